//! Listing, deleting, retention, and copies of a store.

use std::process::Command;

use serde_json::{Value, json};
use tonic::Code;

use crate::support::books::{append, quote_of, store};
use crate::support::process::{BINARY, Server, assert_refused, complaint, serve_command};
use crate::support::{items, merged};

/// One field of every entry, read in pages of two.
fn paged(list: impl Fn(Value) -> Result<Value, tonic::Status>, request: Value, entries: &str, field: &str) -> Value {
    let mut found = Vec::new();
    let mut token = json!("");
    loop {
        let mut page = list(merged(&request, json!({"page_size": 2, "page_token": token}))).unwrap();
        found.extend(items(&page[entries]).iter().map(|entry| entry[field].clone()));
        token = page["next_page_token"].take();
        if token == "" {
            return found.into();
        }
    }
}

#[test]
fn names_and_kept_versions_come_in_pages() {
    let server = Server::with_settings(&[("GARCHD_VERSIONS_KEPT", "5")]);
    ["b'; DROP TABLE closes; --", "a", "bé", "c", "b%"].into_iter().for_each(|name| drop(store(&server, name)));
    let names = |prefix| paged(|page| server.list_underlyings(page), json!({"prefix": prefix}), "underlyings", "name");
    assert_eq!(names(""), json!(["a", "b%", "b'; DROP TABLE closes; --", "bé", "c"]));
    assert_eq!((items(&names("b")).len(), names("b%")), (3, json!(["b%"])));

    let closes = store(&server, "a");
    closes[200..207].iter().for_each(|close| drop(append(&server, "a", close).unwrap()));
    assert_eq!(
        paged(|page| server.list_versions(page), json!({"name": "a"}), "versions", "version"),
        json!([8, 7, 6, 5, 4])
    );
    let at = |version: u64| server.price(quote_of(json!({"underlying": "a", "version": version})));
    assert_eq!(at(4).unwrap()["version"], 4);
    assert_refused(at(3), Code::NotFound, "source.version: \"a\" no longer keeps version 3");
    // The history outlives the versions that brought it.
    assert_eq!(
        server.calibrate(json!({"underlying": "a", "family": "FAMILY_CONSTANT"})).unwrap()["diagnostics"]["return_count"],
        206
    );
    assert_refused(server.list_underlyings(json!({"page_size": 1001})), Code::InvalidArgument, "page_size");
    assert_refused(server.list_versions(json!({"name": "a", "page_token": "x"})), Code::InvalidArgument, "page_token");
    assert_refused(server.get_underlying(json!({"name": "a\u{0}"})), Code::NotFound, "name");
    assert_eq!(server.run("list b", &[]).lines().count(), 4);
}

#[test]
fn a_deleted_name_frees_its_place_and_never_reuses_a_version() {
    let mut server = Server::with_settings(&[("GARCHD_MAX_UNDERLYINGS", "2")]);
    let closes = store(&server, "A");
    store(&server, "B");
    assert_refused(
        append(&server, "C", &closes[0]),
        Code::FailedPrecondition,
        "underlying: the store holds its limit of 2",
    );
    assert_refused(
        server.delete_underlying(json!({"name": "A", "expected_version": 7})),
        Code::Aborted,
        "expected_version",
    );
    server.run("delete A --expected-version 1", &[]);
    server.restart(&[]);
    assert_refused(server.delete_underlying(json!({"name": "A"})), Code::NotFound, "name");
    let again = server.filter(json!({"underlying": "A", "observations": closes[5..8], "expected_version": 0})).unwrap();
    assert_eq!((&again["underlying"]["version"], &again["underlying"]["observation_count"]), (&json!(3), &json!(3)));
    assert_refused(server.get_underlying(json!({"name": "A", "version": 1})), Code::NotFound, "version");
    assert_eq!(append(&server, "A", &closes[8]).unwrap()["underlying"]["observation_count"], 4);
}

#[test]
fn a_backup_of_a_running_server_restores_every_version() {
    let server = Server::start();
    let closes = store(&server, "A");
    append(&server, "A", &closes[200]).unwrap();
    let correction = merged(&closes[199], json!({"close": 77}));
    server.filter(json!({"underlying": "A", "observations": [correction], "allow_corrections": true})).unwrap();
    let copy = |from: &str, to: &str| {
        Command::new(BINARY).args(["copy-store", from, to]).current_dir(&server.directory).output().unwrap()
    };
    assert!(copy(server.database().unwrap_or("data"), "backup/data").status.success());
    assert!(complaint(copy(server.database().unwrap_or("data"), "backup/data")).contains("already holds"));
    complaint(copy("nowhere", "other"));

    // On PostgreSQL the backup goes back into a new database.
    let target = server.database().map(crate::support::postgres::new_database);
    assert!(target.iter().all(|url| copy("backup/data", url).status.success()));
    let restored = Server::start_with(|_| {
        let mut command = serve_command(&server.directory.path().join("backup"));
        command.envs(target.map(|url| ("GARCHD_DATABASE_URL", url)));
        command
    });
    let everything = |server: &Server| {
        let quotes =
            [1, 2, 3].map(|version| server.price(quote_of(json!({"underlying": "A", "version": version}))).unwrap());
        (quotes, server.filter(json!({"underlying": "A", "include_path": true})).unwrap())
    };
    assert_eq!(everything(&restored), everything(&server));
}

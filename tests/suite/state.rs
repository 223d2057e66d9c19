//! Stored underlyings: versions, retries, corrections and durability.

use std::process::Command;

use serde_json::{Value, json};
use tonic::Code;

use crate::support::models::ngarch_json;
use crate::support::process::{BINARY, Server, assert_refused};
use crate::support::{assert_near, items, merged, number, simulated_closes, warns};

fn stored(server: &Server, name: &str) -> Value {
    server.get_underlying(json!({"name": name})).unwrap()["underlying"].take()
}

fn quote(server: &Server, source: Value) -> Value {
    server
        .price(json!({"source": source, "contracts": [{"type": "OPTION_TYPE_PUT", "strike": 90, "trading_days": 5}]}))
        .unwrap()
}

#[test]
fn closes_sent_one_by_one_or_at_once_give_the_same_bits() {
    let mut server = Server::start();
    let closes = simulated_closes(300, 1);
    let lag = json!({"alpha": 1.5e-6, "beta": 0.3, "gamma": 80});
    let models = [
        ngarch_json(),
        json!({"egarch": {"omega": -0.17, "alpha": 0.11, "beta": 0.98, "gamma": -0.04}, "constant_mean": 3e-4, "ged_shape": 1.4}),
        json!({"figarch": {"omega": 9.58e-6, "phi": 0.4, "beta": 0.65, "d": 0.35, "truncation": 250}}),
        json!({"heston_nandi": {"omega": 3e-5, "alpha": 2e-6, "beta": 0.15, "gamma": 250, "further_lags": [lag, lag]}}),
        json!({"ngarch_component": {"sigma2": 2e-4, "alpha": 0.037, "beta": 0.85, "gamma1": 1.6, "phi": 0.03, "rho": 0.995, "gamma2": 0.4}}),
    ];
    for (i, model) in models.iter().enumerate() {
        let [slow, fast] = [format!("slow{i}"), format!("fast{i}")];
        for name in [&slow, &fast] {
            server
                .filter(json!({"underlying": name, "observations": closes[..280], "model": model, "rate": 0.03}))
                .unwrap();
        }
        let at_once = server.filter(json!({"underlying": fast, "observations": closes})).unwrap();
        server.restart(&[]);
        let one_by_one = closes[280..]
            .iter()
            .map(|close| server.filter(json!({"underlying": slow, "observations": [close]})).unwrap())
            .reduce(|_, last| last)
            .unwrap();
        let initial_variance = &at_once["underlying"]["initial_variance"];
        let unstored = server
            .filter(json!({"observations": closes, "model": model, "rate": 0.03, "initial_variance": initial_variance}))
            .unwrap();
        for other in [&one_by_one, &unstored] {
            assert_eq!(
                (&other["underlying"]["state"], &other["log_likelihood"]),
                (&at_once["underlying"]["state"], &at_once["log_likelihood"]),
                "{model}"
            );
        }
        assert_eq!((&at_once["underlying"]["version"], &one_by_one["underlying"]["version"]), (&json!(2), &json!(21)));
    }
}

#[test]
fn a_retry_changes_nothing_and_a_correction_needs_leave() {
    let server = Server::start();
    let closes = simulated_closes(100, 2);
    let with_gap = [&closes[..40], &closes[41..]].concat();
    let load = json!({"underlying": "X", "observations": with_gap, "model": ngarch_json(), "rate": 0.02, "initial_variance": 2e-4, "calendar": "xnys"});
    let first = server.filter(load.clone()).unwrap()["underlying"].take();
    let first_quote = quote(&server, json!({"underlying": "X"}));
    assert_eq!(server.filter(load.clone()).unwrap()["underlying"], first);

    let revised = merged(&closes[70], json!({"close": 123.0}));
    for change in [&closes[40], &revised] {
        assert_refused(
            server.filter(json!({"underlying": "X", "observations": [change]})),
            Code::FailedPrecondition,
            "observations[0]: 2001-",
        );
    }
    let correction = json!({"underlying": "X", "observations": [closes[40], revised], "allow_corrections": true});
    assert_refused(
        server.filter(merged(&correction, json!({"expected_version": 2}))),
        Code::Aborted,
        "expected_version",
    );
    assert_eq!(stored(&server, "X"), first);

    let corrected = server.filter(merged(&correction, json!({"expected_version": 1}))).unwrap()["underlying"].take();
    let right = [&closes[..70], &[revised], &closes[71..]].concat();
    let fresh =
        server.filter(merged(&load, json!({"underlying": "Y", "observations": right, "expected_version": 0}))).unwrap();
    assert_eq!(corrected, merged(&fresh["underlying"], json!({"name": "X", "version": 2})));
    assert_eq!(server.filter(correction).unwrap()["underlying"], corrected);

    assert_eq!(server.get_underlying(json!({"name": "X", "version": 1})).unwrap()["underlying"], first);
    assert_eq!(quote(&server, json!({"underlying": "X", "version": 1})), first_quote);
    assert_refused(server.get_underlying(json!({"name": "X", "version": 3})), Code::NotFound, "version");
    assert_refused(server.get_underlying(json!({"name": "Z"})), Code::NotFound, "name");
}

#[test]
fn dividends_and_splits_count_in_the_return() {
    let observations =
        json!([{"close": 100}, {"close": 48, "split": 2, "dividend": 5}, {"close": 47, "dividend": 0.5}]);
    let model = json!({"constant": {"omega": 1e-4}, "constant_mean": 0});
    let request = json!({"observations": observations, "model": model, "initial_variance": 1e-4, "include_path": true});
    let response = Server::start().filter(request).unwrap();
    assert_near!(number(&response["path"][0]["shock"]), 100.0 * 1.01_f64.ln(), 1e-12);
    assert_near!(number(&response["path"][1]["shock"]), 100.0 * (47.5_f64 / 48.0).ln(), 1e-12);
    assert!(items(&response["warnings"]).is_empty());
}

#[test]
fn closes_are_stored_before_there_is_a_model_and_a_fit_is_published_once() {
    let server = Server::start();
    server.filter(json!({"underlying": "X", "observations": simulated_closes(1500, 3), "rate": 0.03})).unwrap();
    assert!(stored(&server, "X")["model"].is_null());
    assert_refused(server.price(json!({"source": {"underlying": "X"}})), Code::FailedPrecondition, "source.underlying");

    let request = json!({"underlying": "X", "family": "FAMILY_NGARCH"});
    assert_eq!(server.calibrate(request.clone()).unwrap()["version"], 0);
    let fit = server.calibrate(merged(&request, json!({"publish": true}))).unwrap();
    let underlying = stored(&server, "X");
    assert_eq!(
        (&fit["version"], &fit["model"], &fit["state"]),
        (&json!(2), &underlying["model"], &underlying["state"])
    );
    assert_eq!(server.calibrate(merged(&request, json!({"publish": true}))).unwrap()["version"], 2);
}

#[test]
fn a_fit_that_does_not_converge_is_not_published() {
    let server = Server::start();
    // The likelihood grows without bound as the variance of the frozen days goes to zero.
    let closes = simulated_closes(300, 1);
    let frozen: Vec<Value> = closes
        .iter()
        .enumerate()
        .map(|(i, close)| merged(close, json!({"close": closes[i.min(100)]["close"]})))
        .collect();
    server.filter(json!({"underlying": "X", "observations": frozen})).unwrap();
    let fit =
        server.calibrate(json!({"underlying": "X", "family": "FAMILY_NGARCH_COMPONENT", "publish": true})).unwrap();
    assert!(fit["converged"] == false && fit["version"] == 0 && warns(&fit, "not published"), "{fit}");
    assert!(stored(&server, "X")["model"].is_null());
}

#[test]
fn missing_closes_are_noticed_on_an_exchange_calendar() {
    let observations = json!([{"date": "2024-07-02", "close": 100}, {"date": "2024-07-04", "close": 101}]);
    let response =
        Server::start().filter(json!({"underlying": "X", "observations": observations, "calendar": "XNYS"})).unwrap();
    assert!(warns(&response, "no close on 2024-07-03") && warns(&response, "a close on 2024-07-04"), "{response}");
}

#[test]
fn of_racing_writers_one_wins_and_quotes_match_their_version() {
    let server = Server::start();
    let closes = simulated_closes(140, 4);
    server.filter(json!({"underlying": "X", "observations": closes[..100], "model": ngarch_json()})).unwrap();
    let write = || {
        let attempts = closes[100..].iter().zip(1..).map(|(close, version)| {
            server.filter(json!({"underlying": "X", "observations": [close], "expected_version": version}))
        });
        attempts
            .filter(|reply| reply.as_ref().map_err(|status| assert_eq!(status.code(), Code::Aborted)).is_ok())
            .count()
    };
    let (wins, quotes) = std::thread::scope(|scope| {
        let writers = [(); 3].map(|()| scope.spawn(write));
        let quotes: Vec<Value> = (0..40).map(|_| quote(&server, json!({"underlying": "X"}))).collect();
        (writers.into_iter().map(|writer| writer.join().unwrap()).sum::<usize>(), quotes)
    });
    assert_eq!((wins, &stored(&server, "X")["observation_count"]), (40, &json!(140)));
    for seen in quotes {
        assert_eq!(quote(&server, json!({"underlying": "X", "version": seen["version"]})), seen);
    }
}

#[test]
#[cfg(unix)]
fn a_write_that_finds_no_room_loses_nothing() {
    let mut server = Server::start_with(|directory| {
        let mut command = Command::new("sh");
        let script = r#"trap '' XFSZ; ulimit -f 300; exec "$0" serve --listen 127.0.0.1:0 --data-dir "$1""#;
        command.args(["-c", script, BINARY]).arg(directory.join("data")).env("GARCHD_LOG", "off");
        command
    });
    let closes = simulated_closes(7500, 5);
    let before = server
        .filter(json!({"underlying": "X", "observations": closes[..100], "model": ngarch_json()}))
        .unwrap()["underlying"]
        .take();
    assert_refused(
        server.filter(json!({"underlying": "X", "observations": closes})),
        Code::Unavailable,
        "the store failed",
    );
    assert_eq!(stored(&server, "X"), before);
    server.restart(&[]);
    assert_eq!(stored(&server, "X"), before);
    assert_eq!(server.filter(json!({"underlying": "X", "observations": closes})).unwrap()["underlying"]["version"], 2);
}

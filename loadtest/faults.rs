//! Writes: at full speed, cut short by `kill -9`, and with no room. PostgreSQL's binaries must be on `PATH`.

use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::models::ngarch_json;
use crate::support::postgres::Cluster;
use crate::support::process::{Server, eventually};
use crate::support::{number, simulated_closes};

const ROUNDS: u64 = 100;
const WRITERS: usize = 4;
/// Closes in one write. A torn write would leave a count that this does not divide.
const BATCH: usize = 5;

fn on_each_store(scenario: impl Fn(&str, Server) -> bool) -> bool {
    let cluster = Cluster::new();
    scenario("SQLite", Server::start())
        & scenario("PostgreSQL", Server::with_settings(&[("GARCHD_DATABASE_URL", &cluster.url())]))
}

/// Appends batches from `count` on while `goes_on`, or until one fails, and gives the count acknowledged.
fn write(server: &Server, writer: usize, closes: &[Value], mut count: usize, goes_on: impl Fn() -> bool) -> usize {
    let request = |count: usize| json!({"underlying": format!("U{writer}"), "observations": closes[count..count + BATCH], "model": ngarch_json(), "initial_variance": 2e-4});
    while goes_on() && count + BATCH <= closes.len() && server.filter(request(count)).is_ok() {
        count += BATCH;
    }
    count
}

/// The closes that are stored, if they hold all those acknowledged and the state is the one that they filter to.
fn audit(server: &Server, writer: usize, acknowledged: usize) -> Option<usize> {
    let name = format!("U{writer}");
    let Ok(stored) = server.get_underlying(json!({"name": name})) else { return (acknowledged == 0).then_some(0) };
    let count = number(&stored["underlying"]["observation_count"]) as usize;
    let request = json!({"underlying": name, "family": "FAMILY_NGARCH", "fixed": {"risk_premium": 0.05, "omega": 4.96e-6, "alpha": 0.048, "beta": 0.92, "gamma": 0.5}, "initial_variance": 2e-4});
    let is_whole = count < 35
        || server.calibrate(request).is_ok_and(|refiltered| refiltered["state"] == stored["underlying"]["state"]);
    // The last write may land in the database after its server has died.
    let has_moved = || server.get_underlying(json!({"name": name})).is_ok_and(|later| later != stored);
    if !is_whole && has_moved() {
        return audit(server, writer, acknowledged);
    }
    (is_whole && count >= acknowledged && count.is_multiple_of(BATCH)).then_some(count)
}

pub fn writes() -> bool {
    let closes = simulated_closes(7500, 1);
    on_each_store(|store, server| {
        let start = Instant::now();
        let server = &server;
        let closes = &closes;
        let writer = |i| move || write(server, i, closes, 0, || start.elapsed().as_secs() < 3);
        let counts = std::thread::scope(|scope| {
            std::array::from_fn::<_, WRITERS, _>(|i| scope.spawn(writer(i))).map(|each| each.join().unwrap())
        });
        let rate = (counts.iter().sum::<usize>() / BATCH) as f64 / start.elapsed().as_secs_f64();
        println!("  {store}: {rate:.0} writes a second from {WRITERS} writers");
        counts.iter().enumerate().all(|(i, &count)| audit(server, i, count) == Some(count))
    })
}

pub fn kill() -> bool {
    let closes = simulated_closes(7500, 1);
    on_each_store(|store, mut server| {
        let mut counts = [0; WRITERS];
        let mut total = 0;
        for round in 0..ROUNDS {
            // New names now and then keep the histories within the closes at hand.
            let first = round as usize / 10 * WRITERS;
            counts = if round % 10 == 0 { [0; WRITERS] } else { counts };
            let acknowledged = std::thread::scope(|scope| {
                let server = &server;
                let closes = &closes;
                let writers: [_; WRITERS] =
                    std::array::from_fn(|i| scope.spawn(move || write(server, first + i, closes, counts[i], || true)));
                std::thread::sleep(Duration::from_millis(10 + round * 7 % 50));
                assert!(
                    Command::new("sh")
                        .args(["-c", r#"kill -9 "$0""#, &server.process.id().to_string()])
                        .status()
                        .unwrap()
                        .success()
                );
                writers.map(|writer| writer.join().unwrap())
            });
            server.restart(&[]);
            for i in 0..WRITERS {
                total += (acknowledged[i] - counts[i]) / BATCH;
                let Some(stored) = audit(&server, first + i, acknowledged[i]) else { return false };
                counts[i] = stored;
            }
        }
        println!("  {store}: {ROUNDS} kills, {total} writes acknowledged, none lost or torn");
        true
    })
}

pub fn no_room() -> bool {
    let closes = simulated_closes(7500, 1);
    let limit = |process: u32, bytes: &str| {
        assert!(
            Command::new("prlimit")
                .args([format!("--pid={process}"), format!("--fsize={bytes}:")])
                .status()
                .unwrap()
                .success()
        );
    };
    let judge = |store: &str, server: &Server, set_limit: &dyn Fn(&str)| {
        let before = write(server, 0, &closes[..50], 0, || true);
        set_limit("400000");
        let acknowledged = write(server, 0, &closes, before, || true);
        let can_quote = server.price(crate::support::books::quote_of(json!({"underlying": "U0"}))).is_ok();
        set_limit("unlimited");
        let after = eventually(|| {
            Some(write(server, 0, &closes[..acknowledged + BATCH], acknowledged, || true))
                .filter(|&after| after > acknowledged)
        });
        println!("  {store}: writes failed after {acknowledged} closes, and went on once there was room");
        acknowledged < closes.len() && can_quote && audit(server, 0, after) == Some(after)
    };
    let embedded = Server::start();
    let cluster = Cluster::new();
    let shared = Server::with_settings(&[("GARCHD_DATABASE_URL", &cluster.url())]);
    let limit_postgres = |bytes: &str| {
        if bytes == "unlimited" {
            // PostgreSQL stops when it cannot write its log, and has to be started again.
            cluster.stop();
            return cluster.start("");
        }
        let file = std::fs::read_to_string(cluster.directory.path().join("data/postmaster.pid")).unwrap();
        let parent = file.lines().next().unwrap();
        let children = String::from_utf8(Command::new("pgrep").args(["-P", parent]).output().unwrap().stdout).unwrap();
        // A child may have gone by now.
        for process in children.lines().chain([parent]) {
            let mut command = crate::support::postgres::unprivileged("prlimit", cluster.directory.path());
            command.args([format!("--pid={process}"), format!("--fsize={bytes}:")]).output().unwrap();
        }
    };
    judge("SQLite", &embedded, &|bytes| limit(embedded.process.id(), bytes))
        & judge("PostgreSQL", &shared, &limit_postgres)
}

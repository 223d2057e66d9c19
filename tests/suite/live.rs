//! Live quotes: the stream of ticks, its command, and chains that are rebuilt ahead.

use std::io::Write;
use std::process::{Command, Stdio};

use garchd_api::rpc::from_json;
use serde_json::{Value, json};
use tonic::Code;

use crate::stored_market::{chain, stored};
use crate::support::books::{append, put, revalue};
use crate::support::live::Live;
use crate::support::process::{BINARY, RUNTIME, Server, eventually};
use crate::support::{items, merged, number};

fn server(settings: &[(&str, &str)]) -> Server {
    let server = Server::with_settings(&[settings, &[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0")]].concat());
    stored(&server, "A");
    let market = json!({"dividends": {"dividends": [{"ex_date": "2024-04-05", "amount": 0.6}]}});
    server.set_market(json!({"underlying": "A", "market": market})).unwrap();
    server
}

fn setup() -> Value {
    json!({"underlying": "A", "contracts": chain(), "greeks": true})
}

fn greeks(server: &Server, market: Value) -> Value {
    server.greeks(json!({"source": {"underlying": "A"}, "market": market, "contracts": chain()})).unwrap()
}

fn at(spot: f64, remaining: f64) -> Value {
    json!({"spot": spot, "intraday": {"remaining": remaining}})
}

#[test]
fn a_stream_values_each_tick_as_a_request_would_and_follows_versions() {
    let server = server(&[]);
    let mut live = Live::open(&server, json!({"setup": setup()})).unwrap();
    assert_eq!(live.reply()["values"], greeks(&server, json!({})));
    live.send(json!({"spot": 101.5, "remaining": 0.4, "sequence": 7}));
    let reply = live.reply();
    assert_eq!((&reply["values"], &reply["tick"]["sequence"]), (&greeks(&server, at(101.5, 0.4)), &json!(7)));

    // A bad tick is answered, and the last good one stands.
    for (tick, field) in [(json!({"spot": -1}), "tick.spot: "), (json!({"spot": 100, "time": "soon"}), "tick.time: ")] {
        live.send(tick);
        assert!(live.reply()["error"]["message"].as_str().unwrap().starts_with(field));
    }
    server.filter(json!({"underlying": "A", "rate": 0.04})).unwrap();
    assert_eq!(live.reply()["values"], greeks(&server, at(101.5, 0.4)));
    // But not past its day's close.
    append(&server, "A", &json!({"date": "2024-03-05", "close": 102})).unwrap();
    let reply = live.reply();
    assert!(reply["tick"].is_null() && reply["values"] == greeks(&server, json!({})) && reply["last_close"] == 102.0);
    server.delete_underlying(json!({"name": "A"})).unwrap();
    assert_eq!(live.receive().unwrap_err().code(), Code::NotFound);
}

#[test]
fn stale_ticks_are_skipped_and_the_last_is_always_answered() {
    const TICKS: u64 = 5000;
    let server = server(&[]);
    let mut live = Live::open(&server, json!({"setup": setup(), "tick": {"spot": 100, "remaining": 0.5}})).unwrap();
    (1..TICKS).for_each(|sequence| {
        live.send(json!({"spot": 100.0 + 1e-4 * sequence as f64, "remaining": 0.5, "sequence": sequence}))
    });
    live.requests = None;
    let replies = Vec::from_iter(std::iter::from_fn(|| live.receive().unwrap()));
    let sequences = Vec::from_iter(replies.iter().map(|reply| reply.tick.as_ref().unwrap().sequence));
    assert!(sequences.is_sorted_by(|a, b| a < b) && sequences.last() == Some(&(TICKS - 1)), "{sequences:?}");
    let skipped: u64 = replies.iter().map(|reply| reply.skipped).sum();
    assert!(skipped > 0 && skipped + replies.len() as u64 == TICKS, "{skipped} {}", replies.len());
}

#[test]
fn a_bad_setup_ends_the_stream_with_its_field() {
    let server = server(&[]);
    let with = |changes| json!({"setup": merged(&setup(), changes), "tick": {"spot": 100}});
    for (first, code, start) in [
        (json!({"tick": {"spot": 100}}), Code::InvalidArgument, "setup: "),
        (with(json!({"underlying": "B"})), Code::NotFound, "underlying: "),
        (with(json!({"market": {"rate": 5}})), Code::InvalidArgument, "market.rate: "),
        (with(json!({"contracts": vec![put(100.0, 5); 10_001]})), Code::InvalidArgument, "contracts: "),
    ] {
        let status = Live::open(&server, first).and_then(|mut live| live.receive()).unwrap_err();
        assert!(status.code() == code && status.message().starts_with(start), "{status:?}");
    }
}

#[test]
fn watches_have_an_allowance_of_their_own() {
    let server = server(&[("GARCHD_MAX_STREAMS", "1"), ("GARCHD_MAX_WATCHES", "2")]);
    let live = Live::open(&server, json!({"setup": setup()})).unwrap();
    let watch = || RUNTIME.block_on(server.client().watch(tonic::Request::new(from_json(&setup()).unwrap())));
    let _first = watch().unwrap();
    assert_eq!((watch().unwrap_err().code(), server.metric("garchd_watches")), (Code::ResourceExhausted, Some(2.0)));
    let book = revalue(&server, json!({}), &[json!({"underlying": "A", "contract": put(100.0, 5), "quantity": 1})]);
    assert_eq!(book.unwrap()["summary"]["failed"], 0);
    drop(live);
    eventually(|| watch().ok());
}

#[test]
fn the_first_quote_after_a_close_or_a_new_model_finds_its_sweeps() {
    let server = server(&[]);
    let misses = || server.metric("garchd_cache_misses_total");
    greeks(&server, at(100.3, 0.5));
    let model = json!({"ngarch": {"omega": 5e-6, "alpha": 0.05, "beta": 0.91, "gamma": 0.6}});
    for (rebuilt, change) in
        [(1.0, json!({"observations": [{"date": "2024-03-05", "close": 100.4}]})), (2.0, json!({"model": model}))]
    {
        let before = misses();
        server.filter(merged(&change, json!({"underlying": "A"}))).unwrap();
        eventually(|| (server.metric("garchd_rebuilt_chains_total") == Some(rebuilt)).then_some(()));
        let ahead = misses();
        greeks(&server, at(100.45, 0.7));
        assert!(ahead > before && misses() == ahead, "{before:?} {ahead:?} {:?}", misses());
    }
}

#[test]
fn ticks_on_curves_or_under_forwards_repeat_little_work() {
    let server = server(&[]);
    let misses = || server.metric("garchd_cache_misses_total");
    let curve = json!({"rate_curve": [{"date": "2024-03-22", "rate": 0.05}, {"years": 1, "rate": 0.045}]});
    greeks(&server, merged(&at(100.0, 0.5001), curve.clone()));
    let before = misses();
    greeks(&server, merged(&at(100.1, 0.4999), curve));
    assert_eq!(misses(), before);

    // What an earlier tick left in the cache does not show in the answer.
    let forwards =
        json!({"forwards": [{"expiry": "2024-03-15", "price": 100.1}, {"expiry": "2024-04-19", "price": 99.7}]});
    greeks(&server, merged(&at(100.0, 0.6), forwards.clone()));
    let second = merged(&at(100.05, 0.5), forwards);
    assert_eq!(greeks(&server, second.clone()), greeks(&self::server(&[]), second));
}

#[test]
fn a_book_of_american_options_in_any_order_is_answered_in_that_order() {
    let server = server(&[]);
    stored(&server, "B");
    let position = |i: usize| json!({"id": i.to_string(), "underlying": (["B", "A"][i % 2]), "contract": chain()[i % 3], "quantity": 1});
    let book = revalue(&server, json!({}), &Vec::from_iter((0..6).map(position))).unwrap();
    let of_a = greeks(&server, json!({}));
    for (i, result) in items(&book["results"]).iter().enumerate() {
        let is_of_a = result["values"][0]["price"] == of_a["results"][i % 3]["valuation"]["price"];
        assert_eq!((&result["id"], is_of_a), (&json!(i.to_string()), i % 2 == 1));
    }
}

#[test]
fn the_command_shows_a_chain_for_the_spots_of_its_input_beside_the_files_quotes() {
    let server = server(&[]);
    server.write_file("chain.csv", "expiry,type,strike,bid,ask,spot\n2024-04-19,call,100,3.15,3.35,77\n");
    assert!(
        server
            .run("price A --contracts chain.csv", &[])
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .contains("100 3.15 3.35 ")
    );
    let watch = |more: &str, input: &str| {
        let mut command = Command::new(BINARY);
        command.args(
            format!("watch A --american --contracts chain.csv --server {} {more}", server.url).split_whitespace(),
        );
        let mut child = command
            .current_dir(&server.directory)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        (output.status.success(), String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
    };
    let (is_ok, lines, said) = watch("--json", "100.5\r\n\r\n101 0.9\r\n101.5,12:45\r\n");
    let last: Value = serde_json::from_str(lines.lines().last().unwrap_or_else(|| panic!("{said}"))).unwrap();
    let price = |reply: &Value, i: usize| number(&reply["results"][i]["valuation"]["price"]);
    assert!(is_ok && (price(&last["values"], 0) - price(&greeks(&server, at(101.5, 0.4)), 1)).abs() < 1e-12, "{said}");
    let (is_ok, tables, said) = watch("", "101,5\n102\n");
    assert!(
        !is_ok && said.contains("line 1") && tables.contains("A at 102; version 2") && tables.contains("3.35"),
        "{said} {tables}"
    );
}

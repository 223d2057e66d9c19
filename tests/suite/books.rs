//! `Revalue` and `Watch`.

use garchd_api::rpc::{self, from_json, to_json};
use serde_json::{Value, json};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Code;

use crate::support::books::{append, put, revalue, store};
use crate::support::process::{RUNTIME, Server, assert_refused, complaint};
use crate::support::{assert_near, items, merged, number, warns};

fn position(underlying: &str, contract: Value, quantity: f64) -> Value {
    json!({"underlying": underlying, "contract": contract, "quantity": quantity})
}

#[test]
fn a_scenario_gives_what_greeks_gives_in_the_moved_market() {
    let server = Server::start();
    store(&server, "A");
    let stored = server.get_underlying(json!({"name": "A"})).unwrap()["underlying"].take();
    let spot = number(&stored["last_close"]);
    let variance = number(&stored["state"]["next_variance"]);
    assert_eq!(stored["as_of"], "2001-10-05");
    let dated =
        json!({"type": "OPTION_TYPE_CALL", "strike": spot, "expiry": "2001-11-16", "exercise": "EXERCISE_AMERICAN"});
    let dividends = json!([{"amount": 1, "trading_days": 3}, {"amount": 2, "trading_days": 15}]);
    let scenario = json!({"shift": {"spot": -0.5}, "by_underlying": {"A": {"spot": -0.1, "volatility": 0.5, "rate": 0.01}}, "days_passed": 5});
    let positions = [put(spot, 30), dated.clone(), put(spot, 4)].map(|contract| position("A", contract, -10.0));
    let run =
        revalue(&server, json!({"scenarios": [scenario], "market": {"dividends": dividends}}), &positions).unwrap();

    let source = json!({"model": stored["model"], "state": {"next_variance": 2.25 * variance}});
    let market = json!({"spot": 0.9 * spot, "rate": 0.04, "valuation_date": "2001-10-12", "dividends": [{"amount": 2, "trading_days": 10}]});
    let direct =
        server.greeks(json!({"source": source, "market": market, "contracts": [put(spot, 25), dated]})).unwrap();
    let mut value = -spot;
    let mut cash_delta = 9.0 * spot;
    for (result, direct) in items(&run["results"]).iter().zip(items(&direct["results"])) {
        assert_near!(number(&result["values"][0]["price"]), number(&direct["valuation"]["price"]), 1e-9);
        assert_near!(number(&result["values"][0]["greeks"]["theta"]), number(&direct["greeks"]["theta"]), 1e-9);
        value -= 10.0 * number(&direct["valuation"]["price"]);
        cash_delta -= 10.0 * number(&direct["greeks"]["delta"]) * 0.9 * spot;
    }
    assert_near!(number(&run["summary"]["totals"][0]["value"]), value, 1e-7);
    assert_near!(number(&run["summary"]["totals"][0]["cash_delta"]), cash_delta, 1e-6);
}

#[test]
fn a_bad_position_fails_alone_and_subtotals_add_up() {
    let server = Server::start();
    ["A", "BB"].into_iter().for_each(|name| drop(store(&server, name)));
    server.filter(json!({"underlying": "bare", "observations": [{"date": "2024-01-02", "close": 5}]})).unwrap();
    let good =
        [position("A", put(100.0, 20), 3.0), position("BB", put(90.0, 40), -2.0), position("A", put(80.0, 9), 1.0)];
    let bad = [
        (position("missing", put(100.0, 20), 1.0), "positions[3].underlying: \"missing\" is not stored"),
        (position("bare", put(100.0, 20), 1.0), "positions[4].underlying: \"bare\" has no model"),
        (position("A", put(-1.0, 20), 1.0), "positions[5].contract.strike"),
        (merged(&good[0], json!({"quantity": "NaN"})), "positions[6].quantity"),
        (
            position("A", json!({"type": "OPTION_TYPE_PUT", "strike": 9, "expiry": "2000-01-03"}), 1.0),
            "positions[7].contract.expiry",
        ),
        (json!({}), "positions[8].underlying"),
    ];
    let setup = json!({"scenarios": [{"name": "base"}, {"name": "later", "days_passed": 2}]});
    let clean = revalue(&server, setup.clone(), &good).unwrap();
    let mixed = revalue(&server, setup, &Vec::from_iter(good.into_iter().chain(bad.iter().map(|case| case.0.clone()))))
        .unwrap();
    for (result, (_, start)) in items(&mixed["results"])[3..].iter().zip(bad) {
        assert!(result["error"]["message"].as_str().unwrap().starts_with(start), "{result}");
    }
    assert_eq!((&mixed["summary"]["totals"], &mixed["summary"]["failed"]), (&clean["summary"]["totals"], &json!(6)));
    let parts: f64 = items(&mixed["subtotals"]).iter().map(|subtotal| number(&subtotal["totals"][1]["vega"])).sum();
    assert_near!(number(&mixed["summary"]["totals"][1]["vega"]), parts, 1e-12);
    let boundless =
        revalue(&server, json!({"market": {"spot": "Infinity"}}), &[position("A", put(100.0, 20), 1.0)]).unwrap();
    assert!(items(&boundless["pins"]).is_empty() && boundless["summary"]["failed"] == 1);
    let in_percent = json!({"scenarios": [{"shift": {"spot": -5}}]});
    assert_refused(revalue(&server, in_percent, &[]), Code::InvalidArgument, "setup.scenarios[0].shift.spot");
}

#[test]
fn a_version_stays_pinned_while_the_underlying_moves_or_goes() {
    let server = Server::start();
    let closes = store(&server, "A");
    let (sender, requests) = tokio::sync::mpsc::channel(1);
    let mut replies = RUNTIME.block_on(server.client().revalue(ReceiverStream::new(requests))).unwrap().into_inner();
    let mut exchange = || {
        sender.blocking_send(from_json(&json!({"positions": [position("A", put(100.0, 20), 1.0)]})).unwrap()).unwrap();
        RUNTIME.block_on(replies.message()).unwrap().unwrap()
    };
    let first = exchange();
    assert_eq!(first.pins[0].version, 1);
    append(&server, "A", &closes[200]).unwrap();
    assert_eq!(exchange().results, first.results);
    let earlier = revalue(
        &server,
        json!({"underlyings": [{"underlying": "A", "version": 1}]}),
        &[position("A", put(100.0, 20), 1.0)],
    );
    assert_eq!(earlier.unwrap()["results"], to_json(&first)["results"]);
    server.delete_underlying(json!({"name": "A"})).unwrap();
    assert_eq!(exchange().results, first.results);
}

#[test]
fn the_command_writes_a_file_in_which_no_text_is_a_formula() {
    let server = Server::start();
    store(&server, "=A");
    let book = "id,underlying,quantity,multiplier,type,strike,trading_days\n\
                @SUM(A1),=A,-2,100,put,100,20\nx;=1+1,=A,1,1,call,100,20\n\" +1\",-gone,1,1,put,100,20\n";
    server.write_file("book.csv", book);
    server.write_file("moves.csv", "scenario,spot,days_passed\n-10% crash,-0.1,1\n");
    let output = server.try_run("revalue book.csv --scenarios moves.csv --output out.csv --json", &[]);
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(complaint(output).contains("1 of the 3 positions"));
    let rows: Vec<csv::StringRecord> = csv::Reader::from_path(server.directory.path().join("out.csv"))
        .unwrap()
        .records()
        .map(Result::unwrap)
        .collect();
    for cell in rows.iter().flatten().flat_map(|cell| cell.split(';')) {
        assert!(cell.parse::<f64>().is_ok() || !cell.trim_start().starts_with(['=', '+', '-', '@']), "{cell}");
    }
    let base: f64 = rows.iter().filter(|row| &row[4] == "base").map(|row| row[7].parse::<f64>().unwrap()).sum();
    assert_near!(base, number(&summary["totals"][0]["value"]), 1e-9);
    assert!(rows.len() == 5 && &rows[0][0] == "3" && rows[0][13].starts_with("underlying: "), "{rows:?}");
}

fn watch(server: &Server, contracts: Vec<Value>) -> tonic::Streaming<rpc::WatchResponse> {
    let request: rpc::WatchRequest =
        from_json(&json!({"underlying": "A", "contracts": contracts, "greeks": true})).unwrap();
    // A connection of its own, so that what it leaves unread fills no other's window.
    let client = rpc::garch_service_client::GarchServiceClient::new(crate::support::process::connect(&server.url));
    RUNTIME.block_on(client.max_decoding_message_size(usize::MAX).watch(request)).unwrap().into_inner()
}

#[test]
fn a_watcher_gets_each_change_and_a_slow_one_skips_to_the_latest() {
    let server = Server::start();
    let closes = store(&server, "A");
    let mut quick = watch(&server, vec![put(100.0, 20)]);
    let mut slow = watch(&server, vec![put(100.0, 20); 10_000]);
    for close in &closes[200..260] {
        let values = to_json(&RUNTIME.block_on(quick.message()).unwrap().unwrap().values.unwrap());
        assert_eq!(
            values,
            server.greeks(json!({"source": {"underlying": "A"}, "contracts": [put(100.0, 20)]})).unwrap()
        );
        append(&server, "A", close).unwrap();
    }
    let mut versions = Vec::new();
    while versions.last() != Some(&61) {
        versions.push(RUNTIME.block_on(slow.message()).unwrap().unwrap().values.unwrap().version);
    }
    assert!(versions.len() < 15 && versions.is_sorted(), "{versions:?}");
    server.delete_underlying(json!({"name": "A"})).unwrap();
    assert_eq!(RUNTIME.block_on(slow.message()).unwrap_err().code(), Code::NotFound);
}

#[test]
fn shares_move_with_the_spot_and_keep_their_dividends() {
    let server = Server::start();
    store(&server, "A");
    let shares = json!({"underlying": "A", "is_underlying": true, "quantity": -300});
    let market = json!({"spot": 100, "rate": 0, "dividends": [{"amount": 2, "trading_days": 3}]});
    let scenarios = json!([{}, {"shift": {"spot": -0.1}}, {"days_passed": 5, "ex_dividend": true}]);
    let call = merged(&put(100.0, 20), json!({"type": "OPTION_TYPE_CALL"}));
    let conversion = [shares.clone(), position("A", call, 300.0), position("A", put(100.0, 20), -300.0)];
    let run = revalue(&server, json!({"market": market, "scenarios": scenarios}), &conversion).unwrap();
    let values = Vec::from_iter(items(&run["results"][0]["values"]).iter().map(|value| number(&value["value"])));
    assert_eq!(values, [-30_000.0, -27_000.0, -30_000.0]);
    // By put-call parity the book owes the strike and the dividend, whatever happens.
    for total in items(&run["summary"]["totals"]) {
        assert_near!(number(&total["value"]), -300.0 * 102.0, 1.0);
        assert_near!(number(&total["cash_delta"]), 0.0, 10.0);
    }
    let both = revalue(&server, json!({}), &[merged(&shares, json!({"contract": put(100.0, 20)}))]).unwrap();
    assert!(both["results"][0]["error"]["message"].as_str().unwrap().starts_with("positions[0].is_underlying"));
}

#[test]
fn a_setup_that_does_not_suit_its_book_is_reported() {
    let server = Server::start();
    let closes = store(&server, "A");
    store(&server, "BB");
    let book = ["A", "BB"].map(|name| position(name, put(100.0, 20), 1.0));
    let run = |setup: Value| revalue(&server, setup, &book).unwrap();
    assert_eq!(run(json!({}))["warnings"], json!([]));
    assert!(warns(
        &run(json!({"scenarios": [{"by_underlying": {"a": {"spot": -0.1}}}]})),
        "a scenario moves \"a\", which"
    ));
    assert!(warns(&run(json!({"underlyings": [{"underlying": "C"}]})), "there are terms for \"C\", which"));
    assert!(warns(&run(json!({"market": {"spot": 50}})), "setup.market.spot served all of 2 underlyings"));
    assert!(warns(&run(json!({"scenarios": [{"shift": {"spot": 5}}]})), "moves the spot by 500%"));
    server.filter(json!({"underlying": "A", "observations": closes[200..222]})).unwrap();
    assert!(warns(&run(json!({})), "from 2001-10-05 for \"BB\" to 2001-11-06 for \"A\""));
    assert_eq!(run(json!({"market": {"valuation_date": "2001-10-05", "historical": true}}))["warnings"], json!([]));

    server.write_file("book.csv", "underlying,quantity,type,strike,trading_days\nA,1,put,100,20\nBB,1,put,100,20\n");
    for (flags, advice) in [
        ("--spot 50", "--spot NAME=PRICE"),
        ("--dividend 5=1", "--dividend NAME=WHEN=AMOUNT"),
        ("--spot C=5", "does not hold"),
    ] {
        assert!(complaint(server.try_run(&format!("revalue book.csv {flags}"), &[])).contains(advice), "{flags}");
    }
    let table = server.run("revalue book.csv --spot A=50 --dividend BB=5=1 --rate 0 --output out.csv", &[]);
    let row = Vec::from_iter(table.lines().find(|line| line.starts_with("A ")).unwrap().split_whitespace());
    assert_eq!(row[..4], ["A", "2001-11-06", "50", "50.00"]);

    let names = Vec::from_iter((0..201).map(|name| json!({"underlying": format!("N{name}")})));
    let too_large = revalue(&server, json!({"scenarios": vec![json!({}); 10_000], "underlyings": names}), &[]);
    assert_refused(too_large, Code::InvalidArgument, "setup.underlyings");
}

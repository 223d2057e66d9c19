//! The dividends, curves and forwards that an underlying keeps.

use serde_json::{Value, json};
use tonic::Code;

use crate::support::books::{append, revalue};
use crate::support::models::ngarch_json;
use crate::support::process::{Server, assert_refused, complaint};
use crate::support::{assert_near, items, merged, number, warns};

/// With a last close of 100 on Monday 2024-03-04.
pub fn stored(server: &Server, name: &str) {
    let closes = json!([{"date": "2024-02-29", "close": 99}, {"date": "2024-03-01", "close": 101}, {"date": "2024-03-04", "close": 100}]);
    let request =
        json!({"underlying": name, "observations": closes, "model": ngarch_json(), "rate": 0.03, "calendar": "XNYS"});
    server.filter(request).unwrap();
}

pub fn chain() -> Value {
    let contract = |(side, strike)| json!({"type": side, "exercise": "EXERCISE_AMERICAN", "strike": strike, "expiry": "2024-04-19"});
    [("OPTION_TYPE_CALL", 90), ("OPTION_TYPE_CALL", 100), ("OPTION_TYPE_PUT", 100), ("OPTION_TYPE_PUT", 105)]
        .into_iter()
        .map(contract)
        .collect()
}

fn dividends() -> Value {
    json!([{"ex_date": "2024-03-06", "amount": 0.5}, {"ex_date": "2024-04-05", "amount": 0.6}])
}

fn set(server: &Server, market: Value) -> Result<Value, tonic::Status> {
    server.set_market(json!({"underlying": "A", "market": market}))
}

fn quote(server: &Server, source: Value, market: Value) -> Value {
    server
        .greeks(json!({"source": merged(&json!({"underlying": "A"}), source), "market": market, "contracts": chain()}))
        .unwrap()
}

fn results(server: &Server, market: Value) -> Value {
    quote(server, json!({}), market)["results"].take()
}

/// With nothing but what the request says.
fn explicit(server: &Server, market: Value) -> Value {
    results(server, merged(&market, json!({"ignore_stored_market": true})))
}

#[test]
fn each_part_serves_the_requests_and_books_that_do_not_name_it_and_old_versions_keep_theirs() {
    let mut server = Server::start();
    stored(&server, "A");
    let bare = results(&server, json!({}));
    let rates = json!([{"years": 0.05, "rate": 0.05}, {"years": 1, "rate": 0.04}]);
    let yields = json!([{"date": "2024-03-05", "rate": 0.02}, {"date": "2024-06-21", "rate": 0.004}]);
    let market = json!({"dividends": {"dividends": dividends()}, "rate_curve": {"points": rates}});
    assert_eq!(set(&server, market.clone()).unwrap()["underlying"]["version"], 2);
    assert_eq!(set(&server, market).unwrap()["underlying"]["version"], 2);
    set(&server, json!({"yield_curve": {"points": yields}})).unwrap();
    server.restart(&[]);

    let whole = json!({"dividends": dividends(), "rate_curve": rates, "yield_curve": yields});
    let now = results(&server, json!({}));
    assert!(now == explicit(&server, whole.clone()) && now != bare);
    assert_eq!(explicit(&server, json!({})), bare);
    assert_eq!(quote(&server, json!({"version": 1}), json!({}))["results"], bare);
    assert_eq!(
        results(&server, json!({"rate": 0.01, "dividend_yield": 0})),
        explicit(&server, json!({"rate": 0.01, "dividends": dividends()}))
    );
    let book =
        revalue(&server, json!({}), &[json!({"underlying": "A", "contract": chain()[0], "quantity": 1})]).unwrap();
    assert_eq!(book["results"][0]["values"][0]["price"], now[0]["valuation"]["price"]);

    // A later date is past the first dividend and the yield curve's first point.
    let later = quote(&server, json!({}), json!({"valuation_date": "2024-03-06"}));
    let left = json!({"valuation_date": "2024-03-06", "dividends": [dividends()[1]], "yield_curve": [yields[1]]});
    assert!(later["results"] == explicit(&server, merged(&whole, left)) && !warns(&later, "went ex"));

    let cleared = set(&server, json!({"dividends": {}, "rate_curve": {}, "yield_curve": {}})).unwrap();
    assert!(cleared["underlying"]["market"].is_null() && results(&server, json!({})) == bare);
    assert_eq!(quote(&server, json!({"version": 3}), json!({}))["results"], now);
}

#[test]
fn dividends_drop_off_as_they_go_ex_and_a_split_adjusts_the_rest() {
    let server = Server::start();
    stored(&server, "A");
    set(&server, json!({"dividends": {"dividends": dividends()}})).unwrap();
    let first_day = results(&server, json!({}));
    append(&server, "A", &json!({"date": "2024-03-05", "close": 100.5})).unwrap();
    // On the ex-day itself, the dividend is still needed to measure the day's move.
    let ex_day = json!({"spot": 100, "intraday": {"remaining": 0.5}});
    assert_eq!(results(&server, ex_day.clone()), explicit(&server, merged(&ex_day, json!({"dividends": dividends()}))));

    let paid = append(&server, "A", &json!({"date": "2024-03-06", "close": 100.2, "dividend": 0.5})).unwrap();
    assert_eq!(
        (&paid["underlying"]["market"]["dividends"]["dividends"], &paid["warnings"]),
        (&json!([dividends()[1]]), &json!([]))
    );
    let on_the_day = json!({"spot": 50, "intraday": {"remaining": 0.5, "previous_close": 50.1}});
    assert!(warns(&quote(&server, json!({}), on_the_day), "whose shares the stored dividends are for"));
    let split = json!({"date": "2024-03-07", "close": 50, "split": 2});
    let amount = |reply: &Value| number(&reply["underlying"]["market"]["dividends"]["dividends"][0]["amount"]);
    assert_eq!([(); 2].map(|()| amount(&append(&server, "A", &split).unwrap())), [0.3; 2]);
    // An earlier date has the dividends that were then to come, in the shares of that time.
    assert_eq!(results(&server, json!({"valuation_date": "2024-03-04", "historical": true})), first_day);

    let corrected = json!({"underlying": "A", "observations": [{"date": "2024-03-07", "close": 25, "split": 4}], "allow_corrections": true});
    assert_eq!(amount(&server.filter(corrected).unwrap()), 0.15);
    assert!(warns(
        &append(&server, "A", &json!({"date": "2024-04-05", "close": 25})).unwrap(),
        "but that close has none"
    ));
}

#[test]
fn stored_forwards_hold_at_their_spot_and_move_with_another() {
    let server = Server::start();
    stored(&server, "A");
    let forwards = json!([{"expiry": "2024-03-15", "price": 99.55}, {"expiry": "2024-04-19", "price": 99.1}]);
    set(&server, json!({"dividends": {"dividends": dividends()}, "forwards": {"forwards": forwards}})).unwrap();
    let given = explicit(&server, json!({"dividends": dividends(), "forwards": forwards}));
    for (kept, given) in items(&results(&server, json!({}))).iter().zip(items(&given)) {
        assert_near!(number(&kept["valuation"]["price"]), number(&given["valuation"]["price"]), 2e-4);
        assert_near!(number(&kept["greeks"]["rho"]), number(&given["greeks"]["rho"]), 0.02);
    }
    let parity = |spot: f64| {
        let contracts = ["OPTION_TYPE_CALL", "OPTION_TYPE_PUT"]
            .map(|side| json!({"type": side, "strike": 99.1, "expiry": "2024-04-19"}));
        let reply = server
            .price(json!({"source": {"underlying": "A"}, "market": {"spot": spot}, "contracts": contracts}))
            .unwrap();
        number(&reply["results"][0]["valuation"]["price"]) - number(&reply["results"][1]["valuation"]["price"])
    };
    assert_near!(parity(100.0), 0.0, 2e-4);
    assert_near!(parity(102.0), 2.0, 0.01);
    assert!(warns(&set(&server, json!({"dividends": {}})).unwrap(), "send them again"));
}

#[test]
fn a_fit_takes_the_stored_dividends() {
    let server = Server::start();
    stored(&server, "A");
    set(&server, json!({"dividends": {"dividends": dividends()}})).unwrap();
    let priced = results(&server, json!({}));
    let quote =
        |(contract, result): (&Value, &Value)| json!({"contract": contract, "price": result["valuation"]["price"]});
    let quotes = Vec::from_iter(items(&chain()).iter().zip(items(&priced)).map(quote));
    for close in
        [json!({"date": "2024-03-05", "close": 100.5}), json!({"date": "2024-03-06", "close": 100.2, "dividend": 0.5})]
    {
        append(&server, "A", &close).unwrap();
    }
    let error = |ignores: bool| {
        let chains =
            json!([{"market": {"valuation_date": "2024-03-04", "ignore_stored_market": ignores}, "quotes": quotes}]);
        let fit = server
            .calibrate(json!({"underlying": "A", "objective": "OBJECTIVE_SPOT_VARIANCE", "chains": chains}))
            .unwrap();
        number(&fit["quote_rmse"])
    };
    assert!(error(false) < 2e-3 && error(true) > 0.1, "{} {}", error(false), error(true));
}

#[test]
fn a_bad_market_is_refused_by_field_and_changes_nothing() {
    let server = Server::start();
    stored(&server, "A");
    let forward = json!([{"expiry": "2024-03-15", "price": 100}]);
    let point = json!({"years": 1, "rate": 0.03});
    for (market, start) in [
        (json!({}), "market: "),
        (
            json!({"dividends": {"dividends": [{"ex_date": "2024-04-05", "amount": -1}]}}),
            "market.dividends[0].amount: ",
        ),
        (json!({"dividends": {"dividends": [{"amount": 1}]}}), "market.dividends[0].ex_day: "),
        (
            json!({"dividends": {"dividends": [{"amount": 1, "trading_days": 4_000_000_000_u32}]}}),
            "market.dividends[0].trading_days: ",
        ),
        (json!({"dividends": {"dividends": vec![dividends()[0].clone(); 401]}}), "market.dividends: "),
        (json!({"rate_curve": {"points": [{"years": 1, "rate": 4.5}]}}), "market.rate_curve[0].rate: "),
        (json!({"rate_curve": {"points": [point, point]}}), "market.rate_curve[1].years: "),
        (json!({"yield_curve": {"points": [{"date": "2024-04-05", "rate": 0}, point]}}), "market.yield_curve: "),
        (json!({"yield_curve": {"points": [point]}, "forwards": {"forwards": forward}}), "market.forwards: "),
        (json!({"forwards": {"forwards": forward, "spot": "NaN"}}), "market.forwards.spot: "),
        (json!({"forwards": {"forwards": forward, "spot": 90}}), "market.forwards[0].price: "),
        (json!({"forwards": {"forwards": forward, "date": "2024-03-01"}}), "market.forwards.date: "),
    ] {
        assert_refused(set(&server, market), Code::InvalidArgument, start);
    }
    let market = json!({"rate_curve": {"points": [point]}});
    assert_refused(server.set_market(json!({"underlying": "B", "market": market})), Code::NotFound, "underlying: ");
    assert_refused(
        server.set_market(json!({"underlying": "A", "market": market, "expected_version": 7})),
        Code::Aborted,
        "expected_version: ",
    );
    assert_eq!(server.get_underlying(json!({"name": "A"})).unwrap()["underlying"]["version"], 1);
}

#[test]
fn files_set_the_markets_of_many_underlyings() {
    let server = Server::start();
    ["A", "B", "C"].into_iter().for_each(|name| stored(&server, name));
    server.write_file("dividends.csv", "Ticker;Ex-Dividend Date;Pay Date;Cash Amount\nA;25.04.2024;02.05.2024;0,60\nB;15.03.2024;22.03.2024;1,25\nA;06.03.2024;13.03.2024;0,50\n");
    server.write_file("rates.csv", "Tenor,Rate (%)\n1Y,4.5\n3 Mo,5.25\n");
    server.write_file("forwards.csv", "underlying,expiry,forward\nC,2024-06-21,101.2\n");
    assert!(
        server
            .run("set-market --dividends dividends.csv --rates rates.csv --forwards forwards.csv", &[])
            .contains("2 to come")
    );
    let market = |name: &str| server.get_underlying(json!({"name": name})).unwrap()["underlying"]["market"].take();
    assert_eq!(
        market("A")["dividends"]["dividends"],
        json!([dividends()[0], {"ex_date": "2024-04-25", "amount": 0.6}])
    );
    assert_eq!(
        market("B")["rate_curve"]["points"],
        json!([{"years": 0.25, "rate": 0.0525}, {"years": 1.0, "rate": 0.045}])
    );
    assert!(server.run("show C", &[]).contains("at a spot of 100 on 2024-03-04"));
    server.run("set-market --all --clear rates", &[]);
    assert!(market("B")["rate_curve"].is_null() && market("B")["dividends"].is_object());

    server.write_file("one.csv", "ex_date,amount\n2024-03-06,0.7\n");
    server.write_file("cents.csv", "ex_date,amount (cents)\n2024-03-06,70\n");
    server.write_file("bare.csv", "tenor,rate\n3,0.05\n");
    for (words, problem) in [
        ("A B --dividends one.csv", "can serve only one"),
        ("--rates rates.csv", "no underlying is named"),
        ("C --dividends dividends.csv", "no file has a row"),
        ("A --dividends cents.csv", "a unit of its own"),
        ("A --rates bare.csv", "line 2, column"),
        ("A Z --rates rates.csv", "1 of the 2 underlyings"),
    ] {
        let said = complaint(server.try_run(&format!("set-market {words}"), &[]));
        assert!(said.contains(problem), "{words}: {said}");
    }
    assert!(market("A")["rate_curve"].is_object());
}

//! What a desk means by an implied volatility, a rho, a theta and a settlement.

use garchd::market::Side::{Call, Put};
use serde_json::{Value, json};
use tonic::Code;

use crate::support::books::{put, store};
use crate::support::chains::{each_quote, panel};
use crate::support::models::ngarch_json;
use crate::support::process::{Server, assert_refused};
use crate::support::{assert_near, black, items, market_file, merged, number, simulated_closes, warns};

fn constant(volatility: f64) -> Value {
    json!({"constant": {"omega": volatility * volatility / 252.0}})
}

fn call(strike: f64, days: u32) -> Value {
    json!({"type": "OPTION_TYPE_CALL", "strike": strike, "trading_days": days})
}

fn american(contract: Value) -> Value {
    merged(&contract, json!({"exercise": "EXERCISE_AMERICAN"}))
}

fn request(model: &Value, market: &Value, contract: &Value) -> Value {
    json!({"source": {"model": model}, "market": market, "contracts": [contract]})
}

/// The one contract's valuation and Greeks, as one object.
fn value(server: &Server, request: Value) -> Value {
    let result = server.greeks(request).unwrap()["results"][0].take();
    assert!(result["valuation"].is_object(), "{result}");
    merged(&result["valuation"], result["greeks"].clone())
}

#[test]
fn an_option_that_is_sure_to_be_exercised_has_no_implied_volatility() {
    let server = Server::start();
    let market = json!({"spot": 100, "rate": 0.04, "dividends": [{"amount": 1, "trading_days": 2}]});
    let implied = |strike| {
        value(&server, request(&constant(0.25), &market, &american(call(strike, 30))))["implied_volatility"].take()
    };
    assert_eq!([70.0, 75.0, 80.0].map(implied), [Value::Null, Value::Null, Value::Null]);
    [95.0, 100.0, 110.0].into_iter().for_each(|strike| assert_near!(number(&implied(strike)), 0.25, 1e-3));
}

#[test]
fn a_morning_settlement_dated_on_a_closed_day_is_at_the_open_before() {
    let server = Server::start();
    let market = json!({"spot": 100, "rate": 0, "valuation_date": "2011-01-24", "calendar": "XNYS"});
    let price = |expiry: &str| {
        let contract =
            json!({"type": "OPTION_TYPE_PUT", "strike": 100, "expiry": expiry, "settlement": "SETTLEMENT_MORNING"});
        number(&value(&server, request(&constant(0.2), &market, &contract))["price"])
    };
    assert_near!(price("2011-02-19"), black(Put, 100.0, 100.0, 18.2 * 0.04 / 252.0), 1e-10);
    // Good Friday.
    assert_eq!(price("2011-04-23"), price("2011-04-21"));
}

#[test]
fn rho_holds_a_forward_that_is_given() {
    let server = Server::start();
    let forwards = json!({"spot": 80, "rate": 0.05, "forwards": [{"price": 80, "trading_days": 126}]});
    let futures = json!({"spot": 80, "rate": 0.05, "futures": true});
    let black_76 = (-0.025_f64).exp() * black(Call, 80.0, 80.0, 0.045);
    for market in [&forwards, &futures] {
        let result = value(&server, request(&constant(0.3), market, &call(80.0, 126)));
        assert_near!(number(&result["price"]), black_76, 1e-10);
        assert_near!(number(&result["rho"]), -0.5 * black_76, 1e-9);
        assert_near!(number(&result["rho"]), -3.295, 5e-4);
        let heston_nandi = json!({"heston_nandi": {"omega": 1e-6, "alpha": 3.6e-6, "beta": 0.76, "gamma": 230}});
        for (model, contract, engine) in [
            (heston_nandi, call(80.0, 126), "ENGINE_FOURIER"),
            (ngarch_json(), call(80.0, 126), "ENGINE_MONTE_CARLO"),
            (ngarch_json(), call(80.0, 126), "ENGINE_GRID"),
            (ngarch_json(), american(put(85.0, 126)), "ENGINE_GRID"),
        ] {
            let at = |rate: f64| {
                let request = request(&model, &merged(market, json!({"rate": rate})), &contract);
                value(&server, merged(&request, json!({"method": {"engine": engine}})))
            };
            let bumped = (number(&at(0.052)["price"]) - number(&at(0.048)["price"])) / 0.004;
            assert_near!(number(&at(0.05)["rho"]), bumped, 0.01 * bumped.abs(), "{engine} {contract} {market}");
        }
    }
    for (change, field) in [
        (json!({"dividend_yield": 0.01}), "market.futures"),
        (json!({"dividends": [{"amount": 1, "trading_days": 2}]}), "market.dividends"),
    ] {
        let reply = server.price(request(&constant(0.3), &merged(&futures, change), &call(80.0, 126)));
        assert_refused(reply, Code::InvalidArgument, field);
    }
}

#[test]
fn theta_on_the_eve_of_a_dividend_lets_the_spot_go_ex() {
    let server = Server::start();
    let eve = json!({"spot": 100, "rate": 0.04, "dividends": [{"amount": 2, "trading_days": 1}]});
    for model in [constant(0.25), ngarch_json()] {
        for contract in [call(100.0, 30), american(put(100.0, 30))] {
            let now = value(&server, request(&model, &eve, &contract));
            let later = merged(&contract, json!({"trading_days": 29}));
            let change = |spot: f64| {
                let price =
                    value(&server, request(&model, &json!({"spot": spot, "rate": 0.04}), &later))["price"].take();
                number(&price) - number(&now["price"])
            };
            assert_near!(number(&now["theta"]), change(100.0), 2e-3, "{contract}");
            assert_near!(number(&now["theta_ex_dividend"]), change(98.0), 2e-3, "{contract}");
        }
    }
    let far = value(&server, request(&ngarch_json(), &json!({"spot": 100, "rate": 0.04}), &call(100.0, 30)));
    assert_eq!(far["theta"], far["theta_ex_dividend"]);
    let table = server.run(
        &format!(
            "greeks --model {} --spot 100 --rate 0.04 --dividend 1=2 --type call --strike 100 --days 30",
            constant(0.25)
        ),
        &[],
    );
    let theta = number(&value(&server, request(&constant(0.25), &eve, &call(100.0, 30)))["theta_ex_dividend"]);
    assert!(theta < 0.0 && table.contains(&format!("{theta:.4}")), "{table}");
}

#[test]
fn a_rate_that_looks_like_a_percentage_brings_a_warning() {
    let server = Server::start();
    let quote = |change: Value| {
        server.price(request(&constant(0.2), &merged(&json!({"spot": 100}), change), &put(100.0, 20))).unwrap()
    };
    assert!(warns(&quote(json!({"rate": -0.55})), "if -0.55% was meant, send the decimal -0.0055"));
    assert!(warns(&quote(json!({"rate": 0.03, "dividend_yield": 0.5})), "dividend_yield is 0.5"));
    assert!(warns(&quote(json!({"rate_curve": [{"years": 0.5, "rate": 0.25}]})), "rate_curve is 0.25"));
    assert_eq!(quote(json!({"rate": -0.0055, "dividend_yield": 0.08}))["warnings"], json!([]));
    store(&server, "A");
    assert!(warns(&server.filter(json!({"underlying": "A", "rate": -0.55})).unwrap(), "-55% a year"));
}

#[test]
fn a_dividend_may_take_all_or_most_of_the_spot() {
    let server = Server::start();
    let market = |amount: f64, rate: f64| json!({"spot": 10, "rate": rate, "dividends": [{"amount": amount, "trading_days": 20}]});
    let on = |engine: &str, market: Value, contract: &Value| {
        value(&server, merged(&request(&constant(0.4), &market, contract), json!({"method": {"engine": engine}})))
    };
    // It is exercised on the eve, or never.
    let discount = (-0.03 * 19.0 / 252.0_f64).exp();
    let on_the_eve = discount * black(Call, 10.0 / discount, 9.0, 19.0 * 0.16 / 252.0);
    assert_near!(on_the_eve, 1.1103, 5e-5);
    for (engine, tolerance) in [("ENGINE_GRID", 2e-4), ("ENGINE_MONTE_CARLO", 0.015)] {
        assert_near!(
            number(&on(engine, market(12.0, 0.03), &american(call(9.0, 42)))["price"]),
            on_the_eve,
            tolerance,
            "{engine}"
        );
    }
    for contract in [call(1.0, 42), put(1.0, 42), american(call(9.0, 42)), american(put(9.0, 42))] {
        for (amount, rate) in [(9.0, 0.02), (9.0, 0.03), (12.0, 0.03), (12.0, 0.04)] {
            let at = |shift: f64| on("ENGINE_GRID", market(amount, rate + shift), &contract);
            let bumped = (number(&at(0.01)["price"]) - number(&at(-0.01)["price"])) / 0.02;
            assert_near!(number(&at(0.0)["rho"]), bumped, 0.01 * bumped.abs() + 1e-3, "{contract} {amount} {rate}");
        }
    }
}

#[test]
fn a_fit_far_from_its_quotes_is_published_only_by_force() {
    let server = Server::start();
    let mut panel = panel(&server, &ngarch_json(), &simulated_closes(400, 1), 1, "EXERCISE_EUROPEAN");
    // No volatility gives one price to the calls of every strike and expiry.
    panel["chains"][0]["quotes"]
        .as_array_mut()
        .unwrap()
        .retain(|quote| quote["contract"]["type"] == "OPTION_TYPE_CALL");
    each_quote(&mut panel, |_, quote| quote["price"] = json!(45.0));
    let request = merged(&panel, json!({"underlying": "A", "family": "FAMILY_CONSTANT", "publish": true}));
    let fit = server.calibrate(request.clone()).unwrap();
    assert!(fit["version"] == 0 && warns(&fit, "far from its quotes") && warns(&fit, "set force"), "{fit}");
    assert_eq!(server.calibrate(merged(&request, json!({"force": true}))).unwrap()["version"], 1);
}

#[test]
fn a_simulation_that_is_too_large_is_refused_before_any_work() {
    let server = Server::with_settings(&[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0")]);
    let contracts = Vec::from_iter((0..40).map(|strike| american(put(80.0 + f64::from(strike), 500))));
    let model = json!({"heston_nandi": {"omega": 1e-6, "alpha": 3e-6, "beta": 0.45, "gamma": 250,
        "further_lags": [{"alpha": 2.5e-6, "beta": 0.3, "gamma": 80}]}});
    let request = json!({"source": {"model": model}, "market": {"spot": 100, "rate": 0.05}, "contracts": contracts});
    assert_refused(
        server.price(merged(&request, json!({"method": {"paths": 2_000_000}}))),
        Code::InvalidArgument,
        "method.paths",
    );
    // Only the model is there. The European parts would have left their coefficients too.
    assert_eq!(server.metric("garchd_cache_entries"), Some(1.0));
}

#[test]
#[ignore = "needs real data"]
fn real_chains_show_their_forwards_and_their_saturdays() {
    let server = Server::start();
    server.run(
        "filter SPX --calendar XNYS --rate 0.023 --from 2017-01-03 --to 2019-06-12",
        &[market_file("closes_sp500.csv").as_ref()],
    );
    let quotes = market_file("quotes_spx_2019.csv");
    let fit = |flags: &str| {
        let words =
            format!("calibrate SPX --family heston-nandi --only date=2019-06-12 --max-days 110 --publish {flags}");
        server.run_json(&words, &["--quotes".as_ref(), quotes.as_ref()])
    };
    let blind = fit("");
    assert!(warns(&blind, "put-call parity contradicts the market's forward"), "{}", blind["warnings"]);
    let september = items(&blind["implied_forwards"]).iter().find(|implied| implied["expiry"] == "2019-09-20").unwrap();
    // The 2880 call is at 89.7 and the put at 85.4.
    assert_near!(number(&september["forward"]), 2880.0 + (89.7 - 85.4) * (0.023 * 100.0 / 365.0_f64).exp(), 0.3);
    let advised = fit("--parity-forwards");
    assert!(!warns(&advised, "contradicts the market's forward") && warns(&advised, "the stored yield of 0"));
    server.run("filter SPX --dividend-yield 0.018", &[]);
    assert!(!warns(&fit(""), "contradicts"));

    let words = format!("price --model {} --rate 0.003 --morning", constant(0.15));
    let prices =
        server.run_json(&words, &["--contracts".as_ref(), market_file("raw/cboe_quotedata_spx_2011.csv").as_ref()]);
    assert_eq!(items(&prices["results"]).iter().filter(|result| result["valuation"].is_object()).count(), 594);
}

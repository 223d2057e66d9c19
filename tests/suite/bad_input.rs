//! Wrong input gets an error that names the field, or a warning, and never changes the store.

use serde_json::{Value, json};
use tonic::Code::{self, InvalidArgument, NotFound};
use tonic_types::StatusExt;

use crate::support::models::ngarch_json;
use crate::support::process::{Server, assert_refused};
use crate::support::{items, merged, number, simulated_closes, warns};

fn put() -> Value {
    json!({"type": "OPTION_TYPE_PUT", "strike": 100, "trading_days": 10})
}

fn pricing(model: Value) -> Value {
    json!({"source": {"model": model}, "market": {"spot": 100}, "contracts": [put()]})
}

#[test]
fn a_wrong_request_names_its_field() {
    let server = Server::start();
    let source = |more: Value| json!({"source": merged(&json!({"model": ngarch_json()}), more)});
    let model = |model: Value| json!({"source": {"model": model}});
    let market = |more: Value| json!({"market": merged(&json!({"spot": 100}), more)});
    let cases: Vec<(Value, Code, &str)> = vec![
        (json!({"source": null}), InvalidArgument, "source"),
        (json!({"source": {"underlying": "nobody"}}), NotFound, "source.underlying"),
        (source(json!({"underlying": "X"})), InvalidArgument, "source.model"),
        (source(json!({"version": 1})), InvalidArgument, "source.version"),
        (source(json!({"state": {"next_variance": 0}})), InvalidArgument, "source.state.next_variance"),
        (
            source(json!({"state": {"next_variance": 1e-4, "next_long_run_variance": 1e-4}})),
            InvalidArgument,
            "source.state.next_long_run_variance",
        ),
        (model(json!({})), InvalidArgument, "source.model.variance"),
        (model(json!({"garch": {"omega": "NaN"}})), InvalidArgument, "source.model.garch.omega"),
        (
            model(json!({"garch": {"omega": 1e-6, "alpha": -0.1, "beta": 0.9}})),
            InvalidArgument,
            "source.model.garch.alpha",
        ),
        (model(json!({"garch": {"omega": 1e-6, "alpha": 8, "beta": 90}})), InvalidArgument, "source.model.garch.alpha"),
        (model(json!({"garch": {"omega": 1e-6, "alpha": 0.1, "beta": 0.9}})), InvalidArgument, "source.state"),
        (
            model(json!({"gjr": {"omega": 1e-6, "alpha": 0.02, "beta": 0.9, "gamma": -0.1}})),
            InvalidArgument,
            "source.model.gjr.gamma",
        ),
        (
            model(json!({"figarch": {"omega": 1e-6, "phi": 0.1, "beta": 0.8, "d": 0.3}})),
            InvalidArgument,
            "source.model.figarch.phi",
        ),
        (
            model(json!({"figarch": {"omega": 1e-6, "d": 0.3, "truncation": 0}})),
            InvalidArgument,
            "source.model.figarch.truncation",
        ),
        (model(merged(&ngarch_json(), json!({"ged_shape": 1}))), InvalidArgument, "source.model.ged_shape"),
        (json!({"market": null}), InvalidArgument, "market.spot"),
        (market(json!({"spot": "Infinity"})), InvalidArgument, "market.spot"),
        (market(json!({"rate": 5})), InvalidArgument, "market.rate"),
        (market(json!({"days_per_year": 0})), InvalidArgument, "market.days_per_year"),
        (market(json!({"valuation_date": "01/02/2026"})), InvalidArgument, "market.valuation_date"),
        (market(json!({"calendar": "MOON"})), InvalidArgument, "market.calendar"),
        (
            market(json!({"dividends": [{"amount": -1, "trading_days": 3}]})),
            InvalidArgument,
            "market.dividends[0].amount",
        ),
        (market(json!({"dividends": [{"amount": 1}]})), InvalidArgument, "market.dividends[0].ex_day"),
        (market(json!({"rate": 0, "rate_curve": [{"years": 1}]})), InvalidArgument, "market.rate_curve"),
        (market(json!({"rate_curve": [{"years": 1}, {"years": 1}]})), InvalidArgument, "market.rate_curve[1].years"),
        (
            market(json!({"dividend_yield": 0, "forwards": [{"trading_days": 5, "price": 100}]})),
            InvalidArgument,
            "market.forwards",
        ),
        (market(json!({"intraday": {"previous_close": 100}})), InvalidArgument, "market.intraday.remaining"),
        (json!({"method": {"engine": 17}}), InvalidArgument, "method.engine"),
        (json!({"method": {"engine": "ENGINE_FOURIER"}}), InvalidArgument, "method.engine"),
        (json!({"method": {"paths": 1_000_000_000}}), InvalidArgument, "method.paths"),
        (json!({"method": {"tolerance": 0}}), InvalidArgument, "method.tolerance"),
        (json!({"contracts": vec![json!({}); 100_001]}), InvalidArgument, "contracts"),
    ];
    for (change, code, field) in cases {
        let reply = server.price(merged(&pricing(ngarch_json()), change));
        let details = reply.as_ref().err().and_then(|status| status.get_details_bad_request());
        assert_refused(reply, code, &format!("{field}: "));
        assert_eq!(details.unwrap().field_violations[0].field, field);
    }
}

#[test]
fn a_bad_contract_fails_alone() {
    let changes = [
        (json!({"strike": -1}), "strike"),
        (json!({"type": 0}), "type"),
        (json!({"exercise": 9}), "exercise"),
        (json!({"trading_days": null}), "maturity"),
        (json!({"trading_days": 4_000_000_000_u32}), "trading_days"),
        (json!({"trading_days": null, "expiry": "2025-12-31"}), "expiry"),
        (json!({"id": "x".repeat(257)}), "id"),
    ];
    let bad = changes.iter().map(|(change, _)| merged(&put(), change.clone()));
    let contracts: Vec<Value> = bad
        .map(|mut contract| {
            contract.as_object_mut().unwrap().retain(|_, value| !value.is_null());
            contract
        })
        .chain([merged(&put(), json!({"id": "good"}))])
        .collect();
    let request = merged(
        &pricing(ngarch_json()),
        json!({"contracts": contracts, "market": {"spot": 100, "valuation_date": "2026-01-02"}}),
    );
    let server = Server::start();
    for response in [server.price(request.clone()).unwrap(), server.greeks(request.clone()).unwrap()] {
        let (good, bad) = items(&response["results"]).split_last().unwrap();
        assert!(good["id"] == "good" && number(&good["valuation"]["implied_volatility"]) > 0.2);
        for (i, (result, (_, field))) in bad.iter().zip(&changes).enumerate() {
            assert_eq!(result["error"]["code"], InvalidArgument as i32);
            assert!(
                result["error"]["message"].as_str().unwrap().starts_with(&format!("contracts[{i}].{field}: ")),
                "{result}"
            );
        }
    }
    let without = server.price(merged(&request, json!({"omit_implied_volatility": true}))).unwrap();
    assert!(without["results"][7]["valuation"]["implied_volatility"].is_null());
}

#[test]
fn suspect_models_are_priced_with_a_warning() {
    let server = Server::start();
    let from_state = |model: Value| {
        server
            .price(merged(&pricing(json!({})), json!({"source": {"model": model, "state": {"next_variance": 1e-4}}})))
            .unwrap()
    };
    assert!(warns(&from_state(json!({"garch": {"omega": 0.0496, "alpha": 0.06, "beta": 0.92}})), "not percent"));
    let stationary_but_explosive =
        json!({"ngarch": {"omega": 1e-6, "alpha": 0.08, "beta": 0.83, "gamma": 1}, "risk_premium": 0.3});
    assert!(warns(&from_state(stationary_but_explosive), "explodes under the pricing measure"));
    let integrated = from_state(json!({"garch": {"omega": 1e-6, "alpha": 0.1, "beta": 0.9}}));
    assert!(
        items(&integrated["warnings"]).is_empty() && number(&integrated["results"][0]["valuation"]["price"]) > 1.0,
        "{integrated}"
    );
    assert!(warns(
        &server.price(merged(&pricing(json!({"constant": {"omega": 1e-4}})), json!({"method": {"seed": 4}}))).unwrap(),
        "seed had no effect"
    ));
}

#[test]
fn bad_closes_leave_the_store_as_it_was() {
    let server = Server::start();
    let closes = simulated_closes(200, 1);
    let before = server
        .filter(json!({"underlying": "X", "observations": closes[..100], "model": ngarch_json()}))
        .unwrap()["underlying"]
        .take();
    let changes = [
        (json!({"close": 0}), "close"),
        (json!({"close": -0.012}), "close"),
        (json!({"close": "NaN"}), "close"),
        (json!({"close": "Infinity"}), "close"),
        (json!({"date": closes[149]["date"]}), "date"),
        (json!({"date": closes[120]["date"]}), "date"),
        (json!({"date": ""}), "date"),
        (json!({"split": 0}), "split"),
        (json!({"dividend": -1}), "dividend"),
    ];
    for (change, field) in changes {
        let mut observations = closes.clone();
        observations[150] = merged(&closes[150], change);
        let start = format!("observations[150].{field}: ");
        assert_refused(
            server.filter(json!({"underlying": "X", "observations": observations})),
            InvalidArgument,
            &start,
        );
        assert_refused(
            server.calibrate(
                json!({"underlying": "X", "observations": observations, "family": "FAMILY_GARCH", "publish": true}),
            ),
            InvalidArgument,
            &start,
        );
    }
    let turns_negative =
        json!({"affine_component": {"sigma2": 1e-5, "alpha": 1e-4, "beta": 0.5, "gamma1": 300, "rho": 0.9}});
    assert_refused(
        server.filter(json!({"underlying": "X", "observations": closes, "model": turns_negative})),
        InvalidArgument,
        "model: ",
    );
    assert_refused(
        server.filter(json!({"underlying": "a\nb", "observations": closes})),
        InvalidArgument,
        r#"underlying: "a\nb""#,
    );
    assert_refused(server.filter(json!({"underlying": "new"})), InvalidArgument, "observations: ");
    assert_eq!(server.get_underlying(json!({"name": "X"})).unwrap()["underlying"], before);
    assert_refused(server.get_underlying(json!({"name": "new"})), NotFound, "name");
}

#[test]
fn suspect_closes_are_taken_with_a_warning() {
    let server = Server::start();
    let closes = simulated_closes(300, 1);
    let filter = |observations: Vec<Value>, model: Value| {
        server.filter(json!({"observations": observations, "model": model})).unwrap()
    };
    let rewritten = |close: &dyn Fn(usize) -> f64| (1..300).map(|i| json!({"close": close(i)})).collect();
    let at = |i: usize| number(&closes[i]["close"]);
    assert!(warns(&filter(rewritten(&|i| at(i) / if i < 200 { 1.0 } else { 2.0 }), ngarch_json()), "split"));
    assert!(warns(&filter(rewritten(&|i| at(i) / at(i - 1)), ngarch_json()), "returns are sent as closes"));
    assert!(warns(
        &filter(closes.clone(), json!({"garch": {"omega": 0.02, "alpha": 0.06, "beta": 0.9}})),
        "not percent"
    ));
    assert!(items(&filter(closes.clone(), ngarch_json())["warnings"]).is_empty());
}

#[test]
fn a_wrong_fit_names_its_field() {
    let server = Server::start();
    let closes = simulated_closes(200, 1);
    let cases = [
        (
            json!({"observations": vec![json!({"close": 50}); 200]}),
            InvalidArgument,
            "observations: the returns are constant",
        ),
        (json!({"observations": closes[..12]}), InvalidArgument, "observations: too few"),
        (json!({"observations": []}), InvalidArgument, "observations: "),
        (json!({"family": 0}), InvalidArgument, "family: "),
        (json!({"fixed": {"delta": 1}}), InvalidArgument, "fixed: \"delta\""),
        (json!({"fixed": {"beta": 1.5}}), InvalidArgument, "fixed.beta: "),
        (json!({"family": "FAMILY_GJR", "fixed": {"alpha": 0.01, "gamma": -0.5}}), InvalidArgument, "fixed: "),
        (json!({"fixed": {"omega": 1e-6}, "variance_targeting": true}), InvalidArgument, "variance_targeting: "),
        (json!({"further_lags": 1}), InvalidArgument, "further_lags: "),
        (json!({"family": "FAMILY_HESTON_NANDI", "further_lags": 30}), InvalidArgument, "further_lags: "),
        (json!({"truncation": 100}), InvalidArgument, "truncation: "),
        (json!({"start": ngarch_json()}), InvalidArgument, "start: "),
        (json!({"publish": true}), InvalidArgument, "underlying: "),
        (json!({"objective": "OBJECTIVE_JOINT"}), InvalidArgument, "chains: "),
        (json!({"loss": "LOSS_PRICE"}), InvalidArgument, "loss: "),
    ];
    for (change, code, start) in cases {
        assert_refused(
            server.calibrate(merged(&json!({"observations": closes, "family": "FAMILY_GARCH"}), change)),
            code,
            start,
        );
    }
}

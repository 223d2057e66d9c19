//! Calibration to option quotes, on simulated chains.

use garchd_api::rpc::{self, calibrate_with_progress_response::Event, from_json};
use serde_json::{Value, json};
use tonic::Code;

use crate::support::chains::{add_noise, chain_at, each_quote, panel};
use crate::support::models::ngarch_json;
use crate::support::process::{RUNTIME, Server, assert_refused};
use crate::support::{assert_near, items, merged, number, simulated_closes, warns};

const EUROPEAN: &str = "EXERCISE_EUROPEAN";

fn heston_nandi() -> Value {
    json!({"heston_nandi": {"omega": 2e-6, "alpha": 5e-6, "beta": 0.76, "gamma": 200.0}})
}

fn family_of(model: &Value) -> (&str, &Value) {
    model.as_object().unwrap().iter().next().map(|(name, values)| (name.as_str(), values)).unwrap()
}

fn fit(server: &Server, panel: &Value, model: &Value, settings: Value) -> Value {
    let family = json!({"family": format!("FAMILY_{}", family_of(model).0.to_uppercase())});
    server.calibrate(merged(&merged(panel, family), settings)).unwrap()
}

fn assert_recovers(fit: &Value, model: &Value, share: f64) {
    let (name, values) = family_of(model);
    assert_eq!(fit["converged"], true, "{fit}");
    for (parameter, value) in values.as_object().unwrap() {
        assert_near!(
            number(&fit["model"][name][parameter]),
            number(value),
            share * number(value).abs(),
            "{parameter}: {}",
            fit["model"]
        );
    }
}

#[test]
fn noise_free_families_are_recovered_from_their_own_prices() {
    let server = Server::start();
    let closes = simulated_closes(450, 3);
    for model in [
        json!({"constant": {"omega": 2e-4}}),
        heston_nandi(),
        json!({"ngarch": {"omega": 5e-6, "alpha": 0.06, "beta": 0.87, "gamma": 0.9}}),
        json!({"garch": {"omega": 5e-6, "alpha": 0.07, "beta": 0.9}, "risk_premium": 0.2}),
        json!({"gjr": {"omega": 5e-6, "alpha": 0.03, "beta": 0.9, "gamma": 0.09}, "risk_premium": 0.05}),
        json!({"egarch": {"omega": -0.25, "alpha": 0.13, "beta": 0.97, "gamma": -0.08}, "risk_premium": 0.05}),
        json!({"ngarch": {"omega": 5e-6, "alpha": 0.06, "beta": 0.87, "gamma": 0.9}, "ged_shape": 1.4}),
    ] {
        let shock = if model["ged_shape"].is_null() { "SHOCK_NORMAL" } else { "SHOCK_GED" };
        let fit = fit(&server, &panel(&server, &model, &closes, 6, EUROPEAN), &model, json!({"shock": shock}));
        assert!(number(&fit["quote_rmse"]) < 2e-4 && fit["quotes_used"] == 84, "{model}: {fit}");
        assert_recovers(&fit, &model, 0.02);
    }
}

#[test]
fn simulated_families_reprice_their_own_quotes() {
    let server = Server::start();
    let closes = simulated_closes(450, 3);
    let component = |alpha: f64, gamma1: f64, phi: f64, gamma2: f64| json!({"sigma2": 2.5e-4, "alpha": alpha, "beta": 0.8, "gamma1": gamma1, "phi": phi, "rho": 0.985, "gamma2": gamma2});
    for (model, settings) in [
        (
            json!({"figarch": {"omega": 1e-5, "phi": 0.3, "beta": 0.6, "d": 0.4, "truncation": 60}}),
            json!({"truncation": 60}),
        ),
        (json!({"ngarch_component": component(0.04, 1.6, 0.03, 0.4)}), json!({})),
        (json!({"affine_component": component(2e-6, 290.0, 1.5e-6, 70.0)}), json!({})),
    ] {
        let fit = fit(&server, &panel(&server, &model, &closes, 4, EUROPEAN), &model, settings);
        assert!(number(&fit["quote_rmse"]) < 2e-3, "{model}: {fit}");
    }
}

#[test]
fn a_fit_to_one_date_keeps_its_filter_stable() {
    let server = Server::start();
    let closes = simulated_closes(450, 3);
    // The most that any day's variance moves when every return is a little larger.
    let elasticity = |model: &Value| {
        let [before, after] = [1.0, 1.0 + 1e-6].map(|power| {
            let raised = |close| merged(close, json!({"close": number(&close["close"]).powf(power)}));
            let closes: Vec<Value> = closes[..=300].iter().map(raised).collect();
            let settings = json!({"model": model, "initial_variance": 2e-4, "rate": 0.03, "include_path": true});
            let filtered = server.filter(merged(&settings, json!({"observations": closes}))).unwrap();
            items(&filtered["path"]).iter().map(|day| number(&day["variance"]).ln()).collect::<Vec<_>>()
        });
        before.iter().zip(after).map(|(before, after)| (after - before).abs() / 1e-6).fold(0.0, f64::max)
    };
    let wild = json!({"heston_nandi": {"omega": 0.0, "alpha": 1e-5, "beta": 0.0, "gamma": 300.0}});
    let mut panel = panel(&server, &wild, &closes, 1, EUROPEAN);
    add_noise(&mut panel, 0.02);
    let fit = fit(&server, &panel, &wild, json!({"start": wild}));
    let before = elasticity(&wild);
    let after = elasticity(&fit["model"]);
    assert!(before > 1000.0 && after < 30.0, "{before}, {after}: {fit}");
}

#[test]
fn every_loss_recovers_the_model_from_american_quotes() {
    let server = Server::start();
    let closes = simulated_closes(450, 4);
    let model = heston_nandi();
    let panel = panel(&server, &model, &closes, 3, "EXERCISE_AMERICAN");
    for loss in ["LOSS_PRICE", "LOSS_RELATIVE_PRICE", "LOSS_IMPLIED_VOLATILITY"] {
        let fit = fit(&server, &panel, &model, json!({"loss": loss}));
        assert!(number(&fit["quote_rmse"]) < 2e-4, "{loss}: {fit}");
        assert_recovers(&fit, &model, 0.05);
    }
}

#[test]
fn each_loss_is_lowest_for_the_fit_that_used_it_and_residuals_are_the_pricers() {
    let server = Server::start();
    let closes = simulated_closes(450, 5);
    let model = heston_nandi();
    let mut panel = panel(&server, &ngarch_json(), &closes, 6, EUROPEAN);
    add_noise(&mut panel, 0.02);
    let losses = ["price", "relative_price", "implied_volatility"];
    let fits = losses.map(|loss| {
        fit(
            &server,
            &panel,
            &model,
            json!({"loss": format!("LOSS_{}", loss.to_uppercase()), "include_residuals": true}),
        )
    });
    for (i, loss) in losses.into_iter().enumerate() {
        let rmse = |fit: &Value| number(&fit["losses"][loss]["rmse"]);
        assert!(fits.iter().enumerate().all(|(j, other)| i == j || rmse(&fits[i]) < rmse(other)), "{loss}");
    }
    assert!(warns(&fits[0], "risk_premium is held at 0"));

    let repriced = chain_at(&server, &fits[0]["model"], &closes, 305, EUROPEAN);
    let residuals = items(&fits[0]["residuals"]);
    for residual in residuals.iter().filter(|residual| residual["chain"] == 1) {
        assert_eq!(residual["model_price"], repriced["quotes"][number(&residual["quote"]) as usize]["price"]);
    }
    let squares: f64 =
        residuals.iter().map(|each| (number(&each["model_price"]) - number(&each["market_price"])).powi(2)).sum();
    assert_near!(number(&fits[0]["quote_rmse"]), (squares / 84.0).sqrt(), 1e-12);
}

#[test]
fn a_joint_fit_separates_leverage_from_the_premium_within_its_errors() {
    let server = Server::start();
    let closes = simulated_closes(3000, 6);
    let model = ngarch_json();
    let mut panel = panel(&server, &model, &closes, 10, EUROPEAN);
    add_noise(&mut panel, 0.005);
    let joint = fit(&server, &panel, &model, json!({"objective": "OBJECTIVE_JOINT"}));
    assert!(joint["converged"] == true && !warns(&joint, "is held"), "{joint}");
    for estimate in items(&joint["estimates"]) {
        let name = estimate["name"].as_str().unwrap();
        let truth = number(model.get(name).unwrap_or(&model["ngarch"][name]));
        assert_near!(number(&estimate["value"]), truth, 4.0 * number(&estimate["standard_error"]), "{name}");
    }
    let of_returns = server
        .calibrate(json!({"observations": closes, "family": "FAMILY_NGARCH", "rate": 0.03, "initial_variance": 2e-4}))
        .unwrap();
    let of_quotes = fit(&server, &panel, &model, json!({}));
    let likelihoods = [&of_quotes, &joint, &of_returns].map(|fit| number(&fit["log_likelihood"]));
    assert!(likelihoods.is_sorted(), "{likelihoods:?}");
}

#[test]
fn spot_variances_are_recovered_with_no_history() {
    let server = Server::start();
    let closes = simulated_closes(450, 7);
    for model in [heston_nandi(), ngarch_json()] {
        let panel = panel(&server, &model, &closes, 4, EUROPEAN);
        let request = json!({"objective": "OBJECTIVE_SPOT_VARIANCE", "start": model, "chains": panel["chains"]});
        let fit = server.calibrate(request).unwrap();
        let path = server.filter(json!({"observations": closes, "model": model, "initial_variance": 2e-4, "rate": 0.03, "include_path": true})).unwrap();
        for (i, date) in items(&fit["dates"]).iter().enumerate() {
            assert_near!(number(&date["variance"]) / number(&path["path"][300 + 5 * i]["variance"]), 1.0, 1e-4);
        }
        assert_eq!(fit["state"]["next_variance"], fit["dates"][3]["variance"]);
    }
}

#[test]
fn later_closes_change_no_estimate_and_a_fit_can_be_published() {
    let server = Server::start();
    let closes = simulated_closes(450, 8);
    let model = heston_nandi();
    let mut panel = panel(&server, &ngarch_json(), &closes, 3, EUROPEAN);
    panel["initial_variance"].take();
    let whole = fit(&server, &panel, &model, json!({"underlying": "X", "publish": true}));
    let cut = fit(&server, &panel, &model, json!({"observations": closes[..=310]}));
    assert_eq!((&whole["model"], &whole["dates"]), (&cut["model"], &cut["dates"]));
    let stored = server.get_underlying(json!({"name": "X"})).unwrap()["underlying"].take();
    assert_eq!((&stored["model"], &stored["state"]), (&whole["model"], &whole["state"]));
}

#[test]
fn weights_decide_whom_a_fit_believes() {
    let server = Server::start();
    let closes = simulated_closes(450, 9);
    let model = heston_nandi();
    let mut panel = panel(&server, &model, &closes, 4, EUROPEAN);
    let is_wrong = |i: usize| i.is_multiple_of(5);
    each_quote(&mut panel, |i, quote| {
        let price = number(&quote["price"].take());
        let half = if is_wrong(i) { 0.5 } else { 1e-4 };
        let middle = if is_wrong(i) { 1.05 * price } else { price };
        (quote["bid"], quote["ask"]) = (json!(middle * (1.0 - half)), json!(middle * (1.0 + half)));
    });
    let inside =
        |panel: &Value, settings| number(&fit(&server, panel, &model, settings)["losses"]["share_inside_spread"]);
    assert!(inside(&panel, json!({})) < 0.4);
    assert_eq!(inside(&panel, json!({"weight_by_spread": true})), 1.0);
    each_quote(&mut panel, |i, quote| quote["weight"] = json!(if is_wrong(i) { 1e-8 } else { 1.0 }));
    assert_eq!(inside(&panel, json!({})), 1.0);
}

/// Calls and puts at every strike, two cents wide, from a market with a yield of 4% that the chain does not state.
fn two_sided_chain(server: &Server, exercise: &str) -> Value {
    let contracts = Vec::from_iter([30, 90].into_iter().flat_map(|days| {
        let contract =
            move |side, strike| json!({"type": side, "strike": strike, "trading_days": days, "exercise": exercise});
        (90..=110)
            .step_by(2)
            .flat_map(move |strike| ["OPTION_TYPE_CALL", "OPTION_TYPE_PUT"].map(|side| contract(side, strike)))
    }));
    let market = json!({"spot": 100, "rate": 0.06, "dividend_yield": 0.04});
    let prices =
        server.price(json!({"source": {"model": heston_nandi()}, "market": market, "contracts": contracts})).unwrap();
    let quote = |(contract, result): (&Value, &Value)| {
        let price = number(&result["valuation"]["price"]);
        json!({"contract": contract, "bid": price - 0.01, "ask": price + 0.01})
    };
    let quotes: Vec<Value> = contracts.iter().zip(items(&prices["results"])).map(quote).collect();
    json!({"market": {"spot": 100, "rate": 0.06, "valuation_date": "2024-03-01"}, "quotes": quotes})
}

fn screened(server: &Server, chain: &Value, screen: Value) -> Result<Value, tonic::Status> {
    let screen = merged(&screen, json!({"parity_forwards": true}));
    server.calibrate(json!({"objective": "OBJECTIVE_SPOT_VARIANCE", "start": heston_nandi(), "chains": [chain], "screen": screen, "include_residuals": true}))
}

#[test]
fn parity_finds_the_forwards_of_either_exercise() {
    let server = Server::start();
    for (exercise, tolerance) in [(EUROPEAN, 1e-8), ("EXERCISE_AMERICAN", 0.03)] {
        let fit = screened(&server, &two_sided_chain(&server, exercise), json!({})).unwrap();
        for (residual, days) in [(&fit["residuals"][0], 30.0), (&fit["residuals"][43], 90.0)] {
            assert_near!(number(&residual["forward"]), 100.0 * f64::exp(0.02 * days / 252.0), tolerance, "{exercise}");
        }
    }
}

#[test]
fn every_dropped_quote_is_counted_by_its_reason() {
    let server = Server::start();
    let mut chain = two_sided_chain(&server, EUROPEAN);
    let quotes = chain["quotes"].as_array_mut().unwrap();
    let shifted = |quote: &Value, by: f64| {
        merged(quote, json!({"bid": number(&quote["bid"]) + by, "ask": number(&quote["ask"]) + by}))
    };
    quotes[1]["bid"] = json!(0);
    quotes[3]["bid"] = json!(number(&quotes[3]["ask"]) + 0.1);
    quotes[5]["weight"] = json!(0);
    quotes[0] = shifted(&quotes[0], -1.5);
    quotes[26] = shifted(&quotes[26], 0.3);
    quotes.push(quotes[8].clone());
    quotes.push(json!({"contract": {"type": "OPTION_TYPE_PUT", "strike": 100, "expiry": "2024-02-29"}, "price": 1}));
    let counts = |fit: &Value| {
        let entry = |entry: &Value| {
            format!("{} {}", entry["count"], &entry["reason"].as_str().unwrap()["DROP_REASON_".len()..])
        };
        items(&fit["dropped"]).iter().map(entry).collect::<Vec<_>>().join(", ")
    };
    let fit = screened(&server, &chain, json!({})).unwrap();
    assert_eq!(counts(&fit), "1 EXPIRED, 1 ZERO_BID, 1 CROSSED, 1 DUPLICATE, 1 ZERO_WEIGHT, 1 BOUNDS, 1 ARBITRAGE");
    assert!(fit["quotes_used"] == 39 && number(&fit["quote_rmse"]) < 1e-5, "{fit}");

    let filters = json!({"min_days": 60, "max_moneyness": 1.07, "out_of_the_money": true, "min_price": 2.5});
    let fit = screened(&server, &chain, filters).unwrap();
    assert!(counts(&fit).contains("19 MATURITY, 4 MONEYNESS, 9 IN_THE_MONEY") && counts(&fit).ends_with("LOW_PRICE"));
    assert!(items(&fit["residuals"]).iter().all(|residual| number(&residual["market_price"]) >= 2.5));
    assert_eq!(
        items(&fit["dropped"]).iter().map(|entry| number(&entry["count"])).sum::<f64>() + number(&fit["quotes_used"]),
        46.0
    );
    let nothing = screened(&server, &chain, json!({"max_days": 5}));
    assert_refused(
        nothing,
        Code::InvalidArgument,
        "chains: no quote is left after screening: 1 expired, 1 with a zero bid",
    );
}

#[test]
fn a_wrong_request_names_its_field() {
    let server = Server::start();
    let closes = simulated_closes(450, 3);
    let panel =
        merged(&panel(&server, &heston_nandi(), &closes, 2, EUROPEAN), json!({"family": "FAMILY_HESTON_NANDI"}));
    let changed = |pointer: &str, value: Value| {
        let mut request = panel.clone();
        *request.pointer_mut(pointer).unwrap() = value;
        request
    };
    let with = |settings| merged(&panel, settings);
    for (request, field) in [
        (changed("/chains/1/quotes/2/price", json!(null)), "chains[1].quotes[2].price"),
        (changed("/chains/1/quotes/2/price", json!("NaN")), "chains[1].quotes[2].price"),
        (changed("/chains/1/quotes/2/contract/strike", json!(-1)), "chains[1].quotes[2].contract.strike"),
        (changed("/chains/0/market/valuation_date", json!("1999-01-04")), "chains[0].market.valuation_date"),
        (changed("/chains/0/market/rate", json!(3)), "chains[0].market.rate"),
        (
            with(
                json!({"chains": [{"quotes": [{"contract": {"type": "OPTION_TYPE_PUT", "strike": 90, "trading_days": 9}, "price": 1, "weight": -1}]}]}),
            ),
            "chains[0].quotes[0].weight",
        ),
        (with(json!({"chains": [{}]})), "chains: there are no quotes"),
        (with(json!({"observations": []})), "observations"),
        (with(json!({"weight_by_spread": true})), "chains[0].quotes["),
        (with(json!({"screen": {"min_days": 9, "max_days": 8}})), "screen.min_days"),
        (with(json!({"method": {"paths": 1}})), "method.paths"),
        (with(json!({"family": "FAMILY_GJR", "method": {"engine": "ENGINE_FOURIER"}})), "method.engine"),
        (with(json!({"objective": "OBJECTIVE_RETURNS"})), "chains"),
        (with(json!({"objective": "OBJECTIVE_SPOT_VARIANCE"})), "start"),
        (with(json!({"objective": "OBJECTIVE_SPOT_VARIANCE", "publish": true, "underlying": "X"})), "publish"),
    ] {
        assert_refused(server.calibrate(request), Code::InvalidArgument, field);
    }
}

#[test]
fn progress_rises_and_ends_in_the_unary_result() {
    let server = Server::start();
    let closes = simulated_closes(450, 3);
    let request = merged(&panel(&server, &ngarch_json(), &closes, 4, EUROPEAN), json!({"family": "FAMILY_GJR"}));
    let streamed: rpc::CalibrateWithProgressRequest = from_json(&json!({"calibration": request})).unwrap();
    let mut stream = RUNTIME.block_on(server.client().calibrate_with_progress(streamed)).unwrap().into_inner();
    let mut shares = Vec::new();
    let result = loop {
        match RUNTIME.block_on(stream.message()).unwrap().unwrap().event.unwrap() {
            Event::Progress(progress) => shares.push(progress.done),
            Event::Result(result) => break result,
        }
    };
    assert!(!shares.is_empty() && shares.is_sorted() && shares[shares.len() - 1] <= 1.0, "{shares:?}");
    assert_eq!(rpc::to_json(&result), server.calibrate(request).unwrap());
}

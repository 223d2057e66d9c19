//! `Evaluate`, on simulated chains.

use serde_json::{Value, json};
use tonic::Code;

use crate::support::chains::{add_noise, each_quote, evaluate, panel};
use crate::support::models::ngarch_json;
use crate::support::process::{Server, assert_refused};
use crate::support::{assert_near, items, number, simulated_closes};

const EUROPEAN: &str = "EXERCISE_EUROPEAN";

fn score<'a>(evaluation: &'a Value, name: &str) -> &'a Value {
    items(&evaluation["ranking"]).iter().find(|score| score["name"] == name).unwrap()
}

#[test]
fn the_true_model_wins_under_every_scheme() {
    let server = Server::start();
    let closes = simulated_closes(500, 3);
    let model = json!({"heston_nandi": {"omega": 2e-6, "alpha": 5e-6, "beta": 0.76, "gamma": 200.0}});
    let panel = panel(&server, &model, &closes, 12, EUROPEAN);
    let models = json!([{"family": "FAMILY_CONSTANT"}, {"family": "FAMILY_HESTON_NANDI"}]);
    for scheme in ["SCHEME_ROLLING", "SCHEME_FIXED", "SCHEME_EXPANDING"] {
        let result =
            evaluate(&server, &panel, json!({"models": models, "scheme": scheme, "window": 2, "horizon": 2})).unwrap();
        let best = &result["ranking"][0];
        assert!(best["name"] == "heston-nandi" && number(&best["ratio_to_ad_hoc"]) < 0.01, "{scheme}: {best}");
        assert_eq!(best["by_date"][0]["date"], closes[315]["date"]);
        for table in ["by_moneyness", "by_maturity", "by_date"] {
            let counts = items(&best[table]).iter().filter_map(|row| row["losses"]["price"]["count"].as_u64());
            assert_eq!(counts.sum::<u64>(), 9 * 14);
        }
        let test = items(&result["comparisons"])
            .iter()
            .find(|test| test["first"] == "heston-nandi" && test["second"] == "constant");
        assert!(number(&test.unwrap()["statistic"]) < -2.0, "{test:?}");
    }
}

#[test]
fn changing_later_data_changes_no_earlier_result() {
    let server = Server::start();
    let closes = simulated_closes(450, 4);
    let mut before = panel(&server, &ngarch_json(), &closes, 6, EUROPEAN);
    add_noise(&mut before, 0.01);
    before["initial_variance"].take();
    // Everything after the fourth date of quotes, which is the second to be priced.
    let mut after = before.clone();
    each_quote(&mut after, |i, quote| {
        quote["price"] = json!(number(&quote["price"]) * if i < 4 * 14 { 1.0 } else { 1.1 })
    });
    for (i, close) in after["observations"].as_array_mut().unwrap().iter_mut().enumerate().skip(316) {
        close["close"] = json!(number(&close["close"]) * (1.0 + 0.03 * (i as f64).sin()));
    }
    let models = json!([
        {"family": "FAMILY_HESTON_NANDI"},
        {"family": "FAMILY_HESTON_NANDI", "objective": "OBJECTIVE_JOINT", "variance_targeting": true},
        {"family": "FAMILY_GJR", "objective": "OBJECTIVE_RETURNS", "mean": "MEAN_CONSTANT"},
    ]);
    for refit_variance in [false, true] {
        let settings = json!({"models": models, "window": 2, "refit_variance": refit_variance});
        let [old, new] = [&before, &after].map(|panel| evaluate(&server, panel, settings.clone()).unwrap());
        for entry in items(&old["ranking"]) {
            let old = items(&entry["by_date"]);
            let new = items(&score(&new, entry["name"].as_str().unwrap())["by_date"]);
            assert_eq!(old[..2], new[..2], "{}", entry["name"]);
            // The third is priced by a fit that ended before the change.
            assert!(old[2]["model"] == new[2]["model"] && old[2]["losses"] != new[2]["losses"], "{}", entry["name"]);
        }
    }
}

#[test]
fn a_hedge_is_the_one_that_a_desk_would_book() {
    let server = Server::start();
    let closes = simulated_closes(450, 5);
    let model = ngarch_json();
    let panel = panel(&server, &model, &closes, 3, EUROPEAN);
    let mut fixed = model["ngarch"].clone();
    fixed["risk_premium"] = model["risk_premium"].clone();
    let result = evaluate(&server, &panel, json!({"models": [{"family": "FAMILY_NGARCH", "fixed": fixed}]})).unwrap();

    let filter = json!({"observations": closes[..=305], "model": model, "initial_variance": 2e-4, "rate": 0.03});
    let source = json!({"model": model, "state": server.filter(filter).unwrap()["underlying"]["state"]});
    let [opened, closed] = [&panel["chains"][1], &panel["chains"][2]];
    let interest = f64::exp(0.03 * 7.0 / 365.0);
    let later_spot = number(&closed["market"]["spot"]);
    let spot = number(&opened["market"]["spot"]);
    let gain = |quote: &Value| {
        let later = items(&closed["quotes"]).iter().find(|later| later["contract"] == quote["contract"])?;
        let greeks = server
            .greeks(json!({"source": source, "market": opened["market"], "contracts": [quote["contract"]]}))
            .unwrap();
        let delta = number(&greeks["results"][0]["greeks"]["delta"]);
        Some(number(&later["price"]) - delta * later_spot - (number(&quote["price"]) - delta * spot) * interest)
    };
    let gains: Vec<f64> = items(&opened["quotes"]).iter().filter_map(gain).collect();
    let hedge = &score(&result, "ngarch")["by_date"][1]["losses"]["hedge"];
    assert_eq!(hedge["count"], gains.len());
    assert_near!(number(&hedge["bias"]), gains.iter().sum::<f64>() / gains.len() as f64, 1e-6);
}

#[test]
fn refitting_the_variance_repairs_a_wrong_history_and_american_benchmarks_agree_with_the_grid() {
    let server = Server::start();
    let closes = simulated_closes(450, 6);
    let mut wrong = panel(&server, &ngarch_json(), &closes, 3, EUROPEAN);
    wrong["observations"] = json!(simulated_closes(450, 7));
    let mut fixed = ngarch_json()["ngarch"].take();
    fixed["risk_premium"] = json!(0.05);
    let rmse = |refit: bool| {
        let settings = json!({"models": [{"family": "FAMILY_NGARCH", "fixed": fixed}], "refit_variance": refit});
        number(&score(&evaluate(&server, &wrong, settings).unwrap(), "ngarch")["overall"]["price"]["rmse"])
    };
    assert!(rmse(true) < 1e-3 && rmse(false) > 0.02, "{} {}", rmse(true), rmse(false));

    // On Mondays every expiry is a whole number of weeks away, so one volatility prices them all.
    let flat = panel(&server, &json!({"constant": {"omega": 2e-4}}), &closes, 3, "EXERCISE_AMERICAN");
    let result = evaluate(&server, &flat, json!({})).unwrap();
    assert!(number(&score(&result, "black-scholes")["overall"]["price"]["rmse"]) < 1e-3, "{result}");
}

#[test]
fn a_wrong_request_names_its_field() {
    let server = Server::start();
    let closes = simulated_closes(450, 3);
    let panel = panel(&server, &ngarch_json(), &closes, 3, EUROPEAN);
    let garch = json!({"family": "FAMILY_GARCH"});
    for (settings, field) in [
        (json!({"window": 0}), "window"),
        (json!({"window": 3}), "chains: this window and horizon need quotes on 4 dates"),
        (json!({"horizon": u32::MAX}), "chains"),
        (json!({"models": [{}]}), "models[0].family"),
        (json!({"models": [garch, garch]}), "models[1].name"),
        (json!({"models": [{"family": "FAMILY_GARCH", "name": "ad-hoc"}]}), "models[0].name"),
        (json!({"models": [{"family": "FAMILY_GARCH", "fixed": {"gamma": 1}}]}), "models[0].fixed"),
        (json!({"models": vec![garch.clone(); 33]}), "models"),
    ] {
        assert_refused(evaluate(&server, &panel, settings), Code::InvalidArgument, field);
    }
}

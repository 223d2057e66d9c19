//! A published model survives the closes that follow it, and one that does not is marked.

use garchd::calibration::{Specification, fit_returns};
use garchd::model::{Family, Model};
use rayon::prelude::*;
use serde_json::{Value, json};
use tonic::Code;

use crate::support::books::{append, put, quote_of, revalue, store};
use crate::support::models::{self, ngarch_json, simulated_returns};
use crate::support::process::{Server, assert_refused};
use crate::support::{assert_near, items, market_closes, merged, number, simulated_closes, warns};

const TWO_YEARS: usize = 504;

fn root_mean_square(returns: &[f64]) -> f64 {
    (returns.iter().map(|log_return| log_return * log_return).sum::<f64>() / returns.len() as f64).sqrt()
}

fn returns_of(closes: &[Value]) -> Vec<f64> {
    let worth = |close: &Value| {
        number(&close["close"]) * close["split"].as_f64().unwrap_or(1.0) + close["dividend"].as_f64().unwrap_or(0.0)
    };
    closes.windows(2).map(|pair| (worth(&pair[1]) / number(&pair[0]["close"])).ln()).collect()
}

/// The least and the greatest ratio of the filtered volatility to that of the 63 returns before, after the first `fitted`.
fn ratios(model: &Model, returns: &[f64], fitted: usize) -> garchd::Result<(f64, f64)> {
    let start = model.filter(&returns[..fitted], 0.0, None)?.days[0].variance;
    let days = model.filter(returns, 0.0, Some(start))?.days;
    let ratio = |day: usize| days[day].variance.sqrt() / root_mean_square(&returns[day - 63..day]);
    Ok((fitted..returns.len()).map(ratio).fold((f64::MAX, 0.0), |(low, high), ratio| (low.min(ratio), high.max(ratio))))
}

#[test]
#[ignore = "needs real data"]
fn every_family_survives_two_more_years_after_every_window() {
    let series = [
        "closes_sp500.csv",
        "closes_ftse100.csv",
        "closes_ibm_adjusted.csv",
        "closes_tsla.csv",
        "closes_bby_adjusted.csv",
        "closes_aapl_raw.csv",
        "vix.csv",
        "realized_spy.csv",
    ]
    .map(|file| (file, returns_of(&market_closes(file, "0", "9"))));
    let windows = Vec::from_iter(series.iter().flat_map(|(file, returns)| {
        returns.windows(2 * TWO_YEARS).step_by(TWO_YEARS / 2).enumerate().map(move |(year, span)| (file, year, span))
    }));
    assert_eq!(windows.len(), 164);
    for family in models::families().iter().map(Model::family) {
        let follow = |&(file, year, returns): &(_, _, &[f64])| {
            let fit = fit_returns(&Specification::new(family), &returns[..TWO_YEARS]).unwrap();
            (fit.converged && fit.is_safe).then(|| {
                let place = format!("{family:?}, from year {year} of {file}");
                let (low, high) = ratios(&fit.model, returns, TWO_YEARS).expect(&place);
                assert!(low > 0.1 && high < 8.0, "{place}: from {low} to {high} times the realised volatility");
                (low, high, fit.unconstrained_log_likelihood.is_some())
            })
        };
        let published: Vec<(f64, f64, bool)> = windows.par_iter().filter_map(follow).collect();
        let (low, high) = published.iter().fold((f64::MAX, 0.0), |(low, high), one| (one.0.min(low), one.1.max(high)));
        let held_back = published.iter().filter(|one| one.2).count();
        println!("{family:?}: {} publish, {held_back} held back, ratios {low:.2} to {high:.2}", published.len());
        assert!(published.len() as f64 >= 0.95 * windows.len() as f64, "{family:?}");
    }
}

#[test]
#[ignore = "needs real data"]
fn the_free_optimum_breaks_where_the_safe_one_does_not() {
    let server = Server::start();
    for (family, file, first, fitted, last) in [
        ("FAMILY_EGARCH", "closes_bby_adjusted.csv", "2018", "2020-02-28", "2020-12-31"),
        ("FAMILY_NGARCH_COMPONENT", "closes_sp500.csv", "2010", "2019-12-31", "2021-12-31"),
    ] {
        let closes = market_closes(file, first, last);
        let (before, after) = closes.split_at(market_closes(file, first, fitted).len());
        let [(safe, kept), (free, broken)] = [false, true].map(|unconstrained| {
            let name = format!("{family} {unconstrained}");
            let request = json!({"underlying": name, "observations": before, "family": family, "publish": true});
            let fit = server.calibrate(merged(&request, json!({"unconstrained": unconstrained}))).unwrap();
            (fit, Vec::from_iter(after.iter().map(|close| append(&server, &name, close).unwrap())))
        });
        assert!(warns(&safe, "keeping to the safe region cost") && warns(&free, "outside the safe region"), "{safe}");
        assert_eq!(safe["unconstrained_log_likelihood"], free["log_likelihood"]);
        let is_far = |reply: &Value| warns(reply, "far from the recent realised");
        assert!(kept.iter().all(|reply| reply["underlying"]["unusable_since"] == ""), "{family}");
        // The realised volatility remembers a crash for longer than some filters do.
        assert!(50 * kept.iter().filter(|reply| is_far(reply)).count() < kept.len(), "{family}");
        assert!(items(&safe["estimates"]).iter().any(|estimate| estimate["standard_error"].is_number()), "{safe}");
        let breakdown = broken.iter().position(|reply| reply["underlying"]["unusable_since"] != "").expect(family);
        assert!(broken[..breakdown].iter().any(is_far), "{family}");
        assert_eq!(broken.last().unwrap()["underlying"]["observation_count"], closes.len());
    }
}

/// Whatever a short sample suggests, no run of calm, rallies and crashes takes the variance to zero.
#[test]
fn a_default_fit_takes_any_later_returns() {
    let runs: [fn(usize) -> f64; 5] = [
        |_| 0.0,
        |_| 0.012,
        |_| -0.012,
        |day| if day % 40 == 0 { -0.12 } else { 0.002 },
        |day| if day % 7 == 0 { 0.05 } else { -0.001 },
    ];
    let cases =
        Vec::from_iter(models::families().into_iter().flat_map(|model| [1, 2].map(|seed| (model.family(), seed))));
    cases.into_par_iter().filter(|(family, _)| !matches!(family, Family::Figarch { .. })).for_each(|(family, seed)| {
        let sample = simulated_returns(&models::ngarch(), 250, seed);
        let fit = fit_returns(&Specification::new(family), &sample).unwrap();
        assert!(fit.is_safe, "{family:?} {seed}: {:?}", fit.warnings);
        for (i, run) in runs.into_iter().enumerate() {
            let returns = Vec::from_iter(sample.iter().copied().chain((0..120).map(run)).chain(sample.iter().copied()));
            let filtered = fit.model.filter(&returns, 0.0, Some(root_mean_square(&sample).powi(2)));
            assert!(filtered.is_ok(), "run {i}, {:?}: {filtered:?}", fit.model);
        }
    });
}

#[test]
fn a_close_that_breaks_the_model_is_stored_and_quotes_say_so() {
    let mut server = Server::with_settings(&[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0")]);
    let closes = simulated_closes(40, 1);
    // Two rises of 30% take this model's variance to nothing.
    let model = json!({"egarch": {"omega": -0.18, "alpha": -0.1, "beta": 0.98, "gamma": -0.1}});
    let calm = Vec::from_iter(
        closes
            .iter()
            .enumerate()
            .map(|(day, close)| merged(close, json!({"close": if day % 2 == 0 { 100.0 } else { 101.0 }}))),
    );
    server.filter(json!({"underlying": "A", "observations": calm[..30], "model": model})).unwrap();
    assert_eq!(server.metric("garchd_unusable_states"), Some(0.0));
    let wild =
        [130.0, 170.0, 171.0].into_iter().zip(&calm[30..]).map(|(price, close)| merged(close, json!({"close": price})));
    let reply = server.filter(json!({"underlying": "A", "observations": Vec::from_iter(wild)})).unwrap();
    let since = closes[31]["date"].as_str().unwrap();
    assert!(warns(&reply, "the state is unusable") && reply["underlying"]["state"].is_null(), "{reply}");
    assert_eq!(
        (&reply["underlying"]["unusable_since"], &reply["underlying"]["observation_count"]),
        (&json!(since), &json!(33))
    );

    server.restart(&[]);
    append(&server, "A", &calm[33]).unwrap();
    let refusal =
        format!("source.underlying: \"A\" is unusable: its model broke down on the close of {since}; publish");
    assert_refused(server.price(quote_of(json!({"underlying": "A"}))), Code::FailedPrecondition, &refusal);
    assert_refused(
        server.forecast(json!({"source": {"underlying": "A"}, "trading_days": 5})),
        Code::FailedPrecondition,
        &refusal,
    );
    assert!(server.run("list", &[]).contains(since) && server.metric("garchd_unusable_states") == Some(1.0));
    assert!(server.price(quote_of(json!({"underlying": "A", "version": 1}))).is_ok());
    let positions = [
        json!({"underlying": "A", "contract": put(100.0, 5), "quantity": 1}),
        json!({"underlying": "A", "is_underlying": true, "quantity": 2}),
    ];
    let run = revalue(&server, json!({}), &positions).unwrap();
    assert!(run["results"][0]["error"]["message"].as_str().unwrap().contains(since), "{run}");
    assert_eq!(run["summary"]["totals"][0]["value"], 202.0);

    // Each remedy works.
    let corrected =
        server.filter(json!({"underlying": "A", "observations": calm[30..34], "allow_corrections": true})).unwrap();
    assert_eq!(corrected["underlying"]["unusable_since"], "");
    let again =
        [130.0, 170.0].into_iter().zip(&calm[34..]).map(|(price, close)| merged(close, json!({"close": price})));
    assert!(warns(
        &server.filter(json!({"underlying": "A", "observations": Vec::from_iter(again)})).unwrap(),
        "unusable"
    ));
    server.filter(json!({"underlying": "A", "model": ngarch_json()})).unwrap();
    assert!(server.price(quote_of(json!({"underlying": "A"}))).is_ok());
    assert_eq!(server.metric("garchd_unusable_states"), Some(0.0));
}

#[test]
fn a_filter_far_from_the_realised_volatility_is_reported_with_every_quote() {
    let server = Server::with_settings(&[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0")]);
    let closes = store(&server, "A");
    let quote = || server.price(quote_of(json!({"underlying": "A"}))).unwrap();
    assert!(items(&quote()["warnings"]).is_empty() && server.metric("garchd_suspect_states") == Some(0.0));
    let reply = server.filter(json!({"underlying": "A", "model": {"constant": {"omega": 4e-6}}})).unwrap();
    assert!([&reply, &quote()].iter().all(|reply| warns(reply, "far from the recent realised volatility")), "{reply}");
    assert_eq!(server.metric("garchd_suspect_states"), Some(1.0));

    let weighted =
        returns_of(&closes[..200]).into_iter().rev().zip(0..).map(|(log_return, age)| (0.97_f64.powi(age), log_return));
    let (weights, squares) =
        weighted.fold((0.0, 0.0), |(sum, squares), (weight, r)| (sum + weight, squares + weight * r * r));
    assert_near!(number(&reply["underlying"]["realized_variance"]), squares / weights, 1e-15);
}

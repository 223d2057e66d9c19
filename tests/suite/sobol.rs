//! Sobol sampling with control variates, and target errors.

use garchd::market::{CashDividend, Intraday, Maturity, Settlement, Side};
use garchd::pricing::{Engine, Method, Pricer, Sampling};

use crate::support::{Setup, american, assert_near, european, models};

fn sobol(setup: &Setup, paths: u64, seed: u64) -> Setup {
    setup.with(|setup| {
        setup.method = Method::using(Engine::MonteCarlo);
        (setup.method.sampling, setup.method.paths, setup.method.seed) = (Sampling::Sobol, paths, seed);
    })
}

#[test]
fn errors_of_prices_and_greeks_cover_as_claimed() {
    let exact = Setup::new(models::heston_nandi(), 0.15).with(|setup| setup.greeks = true);
    let contracts = [european(Side::Put, 97.0, 21), european(Side::Call, 100.0, 3)];
    let truths = exact.value(&contracts);
    let mut inside = [[0; 5]; 2];
    for seed in 0..600 {
        for ((found, truth), inside) in sobol(&exact, 4096, seed).value(&contracts).iter().zip(&truths).zip(&mut inside)
        {
            let figures = |valuation: &garchd::pricing::Valuation, price, greeks: Option<garchd::pricing::Greeks>| {
                let [delta, _, vega, theta, rho] = greeks.or(valuation.greeks).unwrap().to_array();
                [price, delta, vega, theta, rho]
            };
            let errors = figures(found, found.standard_error.unwrap(), found.greek_errors);
            let found = figures(found, found.price, None);
            let truth = figures(truth, truth.price, None);
            (0..5).for_each(|i| inside[i] += u32::from((found[i] - truth[i]).abs() < 1.96 * errors[i]));
        }
    }
    // With 32 scramblings, 1.96 errors should cover 94%.
    assert!(inside.as_flattened().iter().all(|count| (540..=588).contains(count)), "{inside:?}");
}

#[test]
fn every_model_agrees_with_plain_paths_at_a_far_smaller_error() {
    let contracts = [european(Side::Put, 95.0, 63), european(Side::Call, 102.0, 30).settled_at(Settlement::Morning)];
    for (i, model) in models::combinations().into_iter().enumerate() {
        let plain = Setup::new(model, 0.2).with(|setup| {
            setup.method = Method::using(Engine::MonteCarlo);
            setup.market.dividends =
                Vec::from_iter((i % 2 == 0).then_some(CashDividend { amount: 2.0, ex_day: Maturity::TradingDays(9) }));
            setup.market.intraday =
                (i % 3 == 0).then_some(Intraday { remaining: 0.4, previous_close: 101.0, filter_rate: None });
        });
        for (fast, slow) in sobol(&plain, 102_400, 2).value(&contracts).iter().zip(plain.value(&contracts)) {
            let error = fast.standard_error.unwrap();
            let plain_error = slow.standard_error.unwrap();
            assert_near!(fast.price, slow.price, 4.0 * error.hypot(plain_error), "{plain:?}");
            assert!(error < 0.6 * plain_error, "{error} {plain_error} {plain:?}");
        }
    }
}

#[test]
fn a_target_is_met_whatever_else_is_in_the_batch_or_is_refused() {
    let exact = Setup::new(models::ngarch(), 0.25);
    let targeted = |target: f64| sobol(&exact, 64, 1).with(|setup| setup.method.target_error = Some(target));
    let contracts = [european(Side::Put, 100.0, 126), european(Side::Call, 100.0, 1), american(Side::Put, 100.0, 40)];
    let together = targeted(4e-5).value(&contracts);
    for ((contract, found), truth) in contracts.iter().zip(&together).zip(exact.value(&contracts)) {
        assert!(found.standard_error.unwrap() <= 4e-3 && targeted(4e-5).value(&[*contract])[0] == *found, "{found:?}");
        assert_near!(found.price, truth.price, 0.02);
    }
    assert!(together[0].paths > together[1].paths);
    let refusal =
        Pricer::default().value(&targeted(1e-8).request(&contracts[..1])).unwrap().results.remove(0).unwrap_err();
    assert!(refusal.message().contains("target_error would take"), "{refusal}");
}

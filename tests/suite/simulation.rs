//! Simulated European prices: right on average, honest about their errors, and repeatable.

use garchd::market::Market;
use garchd::market::Side::{Call, Put};
use garchd::model::{Family, Measure, VarianceState};
use garchd::pricing::{Engine, Method, Pricer, Valuation};

use crate::support::models::{self, model};
use crate::support::{Setup, assert_near, european, mean_and_error};

pub fn simulated(setup: &Setup, paths: u64, seed: u64) -> Setup {
    setup.with(|setup| {
        setup.method = Method::using(Engine::MonteCarlo);
        (setup.method.paths, setup.method.seed) = (paths, seed);
    })
}

/// The price and any Greeks, each with its standard error.
pub fn figures(valuation: &Valuation) -> Vec<(f64, f64)> {
    let greeks = valuation
        .greeks
        .into_iter()
        .flat_map(|greeks| greeks.to_array().into_iter().zip(valuation.greek_errors.unwrap_or_default().to_array()));
    [(valuation.price, valuation.standard_error.unwrap_or(0.0))].into_iter().chain(greeks).collect()
}

#[test]
fn simulation_agrees_with_every_closed_form() {
    let contracts = [european(Call, 104.0, 60), european(Put, 90.0, 60), european(Put, 100.0, 2)];
    let mut compared = 0;
    for model in models::families() {
        let setup = Setup::new(model, 0.25).with(|setup| setup.greeks = true);
        let exact = setup.value(&contracts);
        if !matches!(exact[0].engine, Engine::Fourier | Engine::Analytic) {
            continue;
        }
        compared += 1;
        for (exact, noisy) in exact.iter().zip(simulated(&setup, 400_000, 7).value(&contracts)) {
            for ((expected, _), (value, error)) in figures(exact).into_iter().zip(figures(&noisy)) {
                assert_near!(value, expected, 4.0 * error + 1e-6, "{exact:?} {noisy:?} {setup:?}");
            }
        }
    }
    assert_eq!(compared, 4);
}

#[test]
fn standard_errors_cover_the_truth_as_often_as_they_claim() {
    const SEEDS: u64 = 1000;
    let contracts =
        [european(Call, 100.0, 30), european(Put, 94.0, 30), european(Call, 92.0, 30), european(Call, 104.0, 30)];
    let setup = Setup::new(models::heston_nandi(), 0.2).with(|setup| setup.greeks = true);
    let truth: Vec<f64> = setup.value(&contracts).iter().flat_map(figures).map(|figure| figure.0).collect();
    let mut within_one = vec![0.0; truth.len()];
    let mut within_two = vec![0.0; truth.len()];
    let pricer = Pricer::default();
    for seed in 0..SEEDS {
        let estimates = simulated(&setup, 8192, seed).value_on(&pricer, &contracts);
        for (i, (value, error)) in estimates.iter().flat_map(figures).enumerate() {
            within_one[i] += f64::from((value - truth[i]).abs() <= error) / SEEDS as f64;
            within_two[i] += f64::from((value - truth[i]).abs() <= 1.96 * error) / SEEDS as f64;
        }
    }
    println!("within one error: {within_one:.3?}\nwithin 1.96: {within_two:.3?}");
    // Three and a half binomial deviations.
    for (i, (one, two)) in within_one.into_iter().zip(within_two).enumerate() {
        assert_near!(one, 0.683, 0.052, "figure {i}");
        assert_near!(two, 0.95, 0.024, "figure {i}");
    }
}

#[test]
fn the_answer_depends_on_the_seed_alone() {
    let contracts = [european(Put, 95.0, 40), european(Call, 101.0, 7), european(Call, 120.0, 90)];
    for model in models::families() {
        let setup = simulated(&Setup::new(model, 0.2), 5000, 3).with(|setup| setup.greeks = true);
        let on = |threads| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| setup.value(&contracts))
        };
        let together = on(1);
        assert_eq!(together, on(5));
        assert_eq!(together[0], setup.value(&contracts[..1])[0]);
        assert_ne!(together[0].price, setup.with(|setup| setup.method.seed = 4).price(contracts[0]));
    }
}

#[test]
fn every_combination_is_a_martingale_before_any_correction() {
    // High variance and few days make a wrong shift stand out from the noise.
    for model in models::combinations() {
        let paths = models::paths(&model, &VarianceState::new(9e-4), 0.05, Measure::Pricing, 20, 200_000, 5);
        let (mean, error) = mean_and_error(paths.iter().map(|path| path.prices[19] * (-0.05 * 20.0 / 252.0_f64).exp()));
        assert_near!(mean, 100.0, 3.5 * error, "{model:?}");
    }
}

#[test]
fn quantlib_gjr_simulation_rows() {
    let model = model(Family::Gjr, &[2e-6, 0.024, 0.93, 0.059], 0.1);
    let setup = Setup::new(model, 0.2).with(|setup| {
        (setup.state, setup.market) = (VarianceState::new(1.777835e-4), Market::new(50.0, 0.05, 0.0));
        setup.market.days_per_year = 365.0;
    });
    let calls = [35.0, 40.0, 45.0, 50.0, 55.0, 60.0].map(|strike| european(Call, strike, 90));
    for setup in [simulated(&setup, 2_000_000, 1), setup] {
        for (call, expected) in setup.value(&calls).iter().zip([15.4580, 10.6433, 6.2019, 2.7513, 0.8374, 0.1706]) {
            assert_near!(call.price, expected, 0.005 + 3.0 * call.standard_error.unwrap_or(0.0), "{:?}", call.engine);
        }
    }
}

#[test]
fn touching_the_variance_floor_is_reported() {
    let model = model(Family::AffineComponent, &[4e-5, 4e-6, 0.75, 297.0, 3e-6, 0.99, 71.0], 1.0);
    let setup = simulated(&Setup::new(model, 0.08), 10_000, 1);
    let warnings = Pricer::default().value(&setup.request(&[european(Put, 100.0, 100)])).unwrap().warnings;
    assert!(
        warnings.iter().any(|warning| warning.contains("floored at 1e-10") && warning.contains("% of the paths")),
        "{warnings:?}"
    );
}

//! The grid engine, against Fourier inversion, a binomial tree and simulation.

use garchd::ErrorKind;
use garchd::market::Side::{Call, Put};
use garchd::market::{Contract, Market};
use garchd::model::{Family, Mean, Model, Shock};
use garchd::pricing::{Engine, Method, Pricer};
use proptest::prelude::*;

use crate::european::bumped_greeks;
use crate::properties::{any_heston_nandi, any_non_affine, any_setup, seeded};
use crate::simulation::{figures, simulated};
use crate::support::models::{self, model};
use crate::support::tree::{binomial, even_days};
use crate::support::{Setup, american, assert_near, european};

pub fn on_grid(setup: &Setup, tolerance: f64) -> Setup {
    setup.with(|setup| {
        setup.method = Method::using(Engine::Grid);
        setup.method.tolerance = tolerance;
    })
}

/// Strikes at these many deviations from the spot.
fn strikes(setup: &Setup, days: u32, deviations: &[f64]) -> Vec<f64> {
    deviations
        .iter()
        .map(|count| 100.0 * (count * (setup.state.next_variance * f64::from(days)).sqrt().min(0.5)).exp())
        .collect()
}

fn any_days() -> impl Strategy<Value = u32> {
    prop_oneof![1..4_u32, 4..40_u32, 40..505_u32]
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn the_grid_matches_fourier_within_its_own_estimate((setup, ..) in any_setup(any_heston_nandi()), days in any_days()) {
        let strikes = strikes(&setup, days, &[-9.0, -4.0, -1.5, -0.3, 0.0, 0.7, 2.0, 6.0]);
        let contracts: Vec<Contract> = strikes.iter().zip([Put, Call].iter().cycle()).map(|(&strike, &side)| european(side, strike, days)).collect();
        for (grid, exact) in on_grid(&setup, 2e-5).value(&contracts).iter().zip(setup.value(&contracts)) {
            assert!(grid.error_estimate.unwrap() <= 2e-3);
            assert_near!(grid.price, exact.price, grid.error_estimate.unwrap() + 1e-6);
        }
    }

    #[test]
    fn the_grid_matches_simulation((setup, ..) in any_setup(any_non_affine()), days in 1..130_u32) {
        let contracts: Vec<Contract> = strikes(&setup, days, &[-1.5, 0.0, 1.0]).iter().map(|&strike| european(Put, strike, days)).collect();
        for (grid, noisy) in setup.value(&contracts).iter().zip(simulated(&setup, 200_000, 1).value(&contracts)) {
            assert_eq!(grid.engine, Engine::Grid);
            assert_near!(grid.price, noisy.price, 4.0 * noisy.standard_error.unwrap() + grid.error_estimate.unwrap());
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn american_prices_keep_their_bounds_and_their_tolerance((setup, ..) in any_setup(any_non_affine()), days in 1..100_u32, is_call: bool) {
        let side = if is_call { Call } else { Put };
        let strikes = strikes(&setup, days, &[-7.0, -2.0, -1.0, 0.0, 1.0, 2.0, 7.0]);
        let contracts: Vec<Contract> = strikes.iter().map(|&strike| american(side, strike, days)).collect();
        let values = setup.value(&contracts); let finer = on_grid(&setup, 2e-6).value(&contracts[1..6]);
        for (value, &strike) in values.iter().zip(&strikes) {
            let european = setup.price(european(side, strike, days));
            assert!(value.price >= european && value.price >= if is_call { 100.0 - strike } else { strike - 100.0 });
            assert_eq!((value.engine, value.early_exercise_premium), (Engine::Grid, Some(value.price - european)));
        }
        for (value, finer) in values[1..].iter().zip(finer) {
            assert_near!(value.price, finer.price, value.error_estimate.unwrap() + finer.error_estimate.unwrap());
        }
    }
}

#[test]
fn constant_variance_matches_a_binomial_tree_and_implies_its_own_volatility() {
    let cases = [
        (Put, 100.0, 0.25, 126, 0.06, 0.0),
        (Put, 108.0, 0.25, 21, 0.06, 0.0),
        (Put, 101.0, 0.08, 504, 0.05, 0.0),
        (Put, 150.0, 1.0, 252, 0.08, 0.02),
        (Call, 90.0, 0.2, 252, 0.02, 0.06),
        (Call, 52.0, 0.2, 63, 0.04, 0.02),
        (Call, 95.0, 0.15, 126, -0.02, 0.0),
        (Put, 110.0, 0.1, 252, -0.01, -0.04),
        (Put, 100.5, 0.3, 2, 0.1, 0.0),
    ];
    for (side, strike, volatility, days, rate, dividend_yield) in cases {
        let setup = Setup::new(models::constant(volatility), volatility)
            .with(|setup| setup.market = Market::new(100.0, rate, dividend_yield));
        let value = setup.value(&[american(side, strike, days)])[0];
        let tree = |is_american| {
            binomial(side, is_american, strike, volatility, &even_days(days as usize, rate, dividend_yield))
        };
        assert_eq!(value.engine, Engine::Grid);
        assert_near!(value.price, tree(true), 2e-3, "{side:?} {strike}");
        assert_near!(value.early_exercise_premium.unwrap(), tree(true) - tree(false), 3e-4, "{side:?} {strike}");
        assert_near!(
            value.implied_volatility.unwrap(),
            volatility,
            if strike < 60.0 { 2e-3 } else { 2e-4 },
            "{side:?} {strike}"
        );
    }
}

#[test]
fn european_greeks_match_fourier() {
    let setup = Setup::new(models::heston_nandi(), 0.2).with(|setup| setup.greeks = true);
    let contracts = [
        european(Call, 100.0, 1),
        european(Put, 97.0, 9),
        european(Call, 104.0, 33),
        european(Put, 80.0, 300),
        european(Call, 20.0, 5),
    ];
    for (grid, exact) in on_grid(&setup, 2e-5).value(&contracts).iter().zip(setup.value(&contracts)) {
        for ((value, _), (expected, _)) in figures(grid).into_iter().zip(figures(&exact)) {
            assert_near!(value, expected, 1e-3 * expected.abs() + 1e-5, "{grid:?} {exact:?}");
        }
    }
}

#[test]
fn american_greeks_are_the_slopes_of_prices() {
    let gjr = Model::new(Family::Gjr, &[5e-6, 0.03, 0.91, 0.08], Mean::Constant(5e-4), Shock::Ged(1.5)).unwrap();
    for setup in [Setup::new(models::ngarch(), 0.3), Setup::new(gjr, 0.2)] {
        for strike in [95.0, 104.0] {
            let greeks = setup.with(|setup| setup.greeks = true).value(&[american(Put, strike, 40)])[0].greeks.unwrap();
            let expected =
                bumped_greeks(&on_grid(&setup, 3e-6), |setup, days| setup.price(american(Put, strike, days)), 40, 0.03);
            for (greek, expected) in greeks.to_array().into_iter().zip(expected) {
                assert_near!(greek, expected, 4e-3 * expected.abs(), "{strike} {greeks:?} {setup:?}");
            }
        }
    }
}

#[test]
fn american_greeks_are_smooth_across_strikes_up_to_exercise() {
    let setup = Setup::new(models::ngarch(), 0.25).with(|setup| setup.greeks = true);
    let contracts: Vec<Contract> =
        (0..300).map(|i| american(Put, 80.0 + 0.1 * f64::from(i), 63)).chain([american(Put, 140.0, 63)]).collect();
    let values = setup.value(&contracts);
    let (exercised, held) = values.split_last().unwrap();
    assert_eq!((exercised.price, exercised.implied_volatility), (40.0, None));
    assert_eq!(exercised.greeks.unwrap().to_array(), [-1.0, 0.0, 0.0, 0.0, 0.0]);
    for greek in 0..5 {
        let series: Vec<f64> = held.iter().map(|value| value.greeks.unwrap().to_array()[greek]).collect();
        let size = series.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
        let ripple = series.windows(4).map(|w| (w[3] - 3.0 * w[2] + 3.0 * w[1] - w[0]).abs()).fold(0.0, f64::max);
        assert!(ripple < 1e-4 * size, "Greek {greek}: {}", ripple / size);
    }
}

#[test]
fn warm_and_cold_caches_give_the_same_bits_whatever_the_batch() {
    let setup = Setup::new(models::ngarch(), 0.25).with(|setup| setup.greeks = true);
    let contracts: Vec<Contract> = [(100.0, 20), (30.0, 3), (104.0, 31), (95.0, 12), (400.0, 20)]
        .into_iter()
        .flat_map(|(strike, days)| [american(Put, strike, days), european(Call, strike, days)])
        .collect();
    let warm = Pricer::default();
    setup
        .with(|setup| (setup.state.next_variance, setup.market.spot) = (3e-4, 97.0))
        .value_on(&warm, &[american(Put, 90.0, 15), european(Put, 90.0, 25)]);
    let together = std::thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| setup.value_on(&warm, &contracts))).map(|thread| thread.join().unwrap())
    });
    assert!(together[0] == together[1] && together[1] == together[2]);
    for (contract, expected) in contracts.iter().zip(&together[0]) {
        assert_eq!(setup.value_on(&Pricer::new(0), &[*contract])[0], *expected);
    }
}

#[test]
fn a_tolerance_out_of_reach_falls_back_aloud_or_fails_if_the_grid_was_named() {
    // A year of a variance that starts next to nothing needs more nodes than there are.
    let setup =
        Setup::new(model(Family::Garch, &[2e-5, 0.1, 0.85], 0.0), 0.0002).with(|setup| setup.method.paths = 2048);
    let contracts = [american(Put, 100.0, 252)];
    let fallen = Pricer::default().value(&setup.request(&contracts)).unwrap();
    assert_eq!(fallen.results[0].as_ref().unwrap().engine, Engine::MonteCarlo);
    assert!(
        fallen.warnings.iter().any(|warning| warning.contains("fell back from the Grid engine")),
        "{:?}",
        fallen.warnings
    );
    let refused =
        Pricer::default().value(&on_grid(&setup, 2e-5).request(&contracts)).unwrap().results.remove(0).unwrap_err();
    assert!(refused.kind() == ErrorKind::Numerical && refused.message().contains("tolerance"), "{refused}");
}

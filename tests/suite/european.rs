//! The noise-free European engines, against published figures and plain formulas.

use garchd::market::Side::{Call, Put};
use garchd::market::{Market, Side};
use garchd::model::{Family, Model, VarianceState};
use garchd::pricing::{Engine, Pricer};
use num_complex::Complex64;

use crate::support::models::{self, HESTON_NANDI, model};
use crate::support::{Setup, assert_near, black, european};

fn appendix_a(rate: f64) -> Setup {
    Setup::new(models::heston_nandi(), 0.15).with(|setup| setup.market = Market::new(100.0, rate, 0.0))
}

#[test]
fn heston_and_nandi_appendix_a() {
    // The paper cuts its figures, and does not round them.
    for (days, printed) in [(50, 1.817), (100, 2.481)] {
        assert_near!(appendix_a(0.0).price(european(Call, 100.0, days)), printed + 0.0005, 0.0005);
    }
}

#[test]
fn r_foptions_3042() {
    let model = model(HESTON_NANDI, &[2.3e-6, 2.9e-6, 0.85, 184.25], -0.5);
    let setup = Setup { state: model.stationary_state().unwrap(), model, greeks: true, ..appendix_a(0.05) };
    let values = setup.value(&[european(Call, 100.0, 252), european(Put, 100.0, 252)]);
    assert_near!(values[0].price, 8.99209978, 1e-7);
    assert_near!(values[1].price, 4.11504223, 1e-7);
    assert_near!(values[0].greeks.unwrap().delta, 0.67395339, 1e-7);
    assert_near!(values[0].greeks.unwrap().gamma, 0.02211149, 1e-7);
}

#[test]
fn independently_computed_greeks() {
    let call = appendix_a(0.05).with(|setup| setup.greeks = true).value(&[european(Call, 100.0, 50)])[0];
    assert_near!(call.price, 2.36879591, 1e-8);
    for (greek, expected) in
        call.greeks.unwrap().to_array().into_iter().zip([0.617896, 0.081723, 2.836535, -0.02695721, 11.789845])
    {
        assert_near!(greek, expected, 2e-6);
    }
}

/// `E min(S_T / F, strike)` by the paper's recursion and brute force, sharing nothing with the engine.
fn plain_covered_calls(model: &Model, lambda: f64, variance: f64, days: u32, strikes: &[f64]) -> Vec<f64> {
    let &[omega, alpha, beta, gamma] = model.values() else { panic!("one lag") };
    let gamma = gamma + lambda + 0.5;
    // The poles at u = i/2 leave an error of e^(-pi / step).
    let step = 0.08;
    let mut sums = vec![0.0; strikes.len()];
    for node in 0.. {
        let u = (f64::from(node) + 0.5) * step;
        let p = Complex64::new(0.5, u);
        let mut a = Complex64::ZERO;
        let mut b = Complex64::ZERO;
        for _ in 0..days {
            let denominator = 1.0 - 2.0 * alpha * b;
            a += omega * b - 0.5 * denominator.ln();
            b = p * (gamma - 0.5) - 0.5 * gamma * gamma + beta * b + 0.5 * (p - gamma).powi(2) / denominator;
        }
        let term = (a + b * variance).exp() * step / (std::f64::consts::PI * (u * u + 0.25));
        sums.iter_mut()
            .zip(strikes)
            .for_each(|(sum, strike)| *sum += (term * Complex64::cis(-u * strike.ln())).re * strike.sqrt());
        if term.norm() * u < 1e-15 {
            break;
        }
    }
    sums
}

#[test]
fn fourier_is_within_a_billionth_of_spot_at_the_edges() {
    let strikes = [0.001, 0.05, 0.5, 0.9, 0.99, 1.0, 1.003, 1.1, 2.0, 20.0, 1000.0];
    for volatility in [0.05, 0.3, 1.5] {
        // The same shape of model at each level of volatility.
        let scale = (volatility / 0.17_f64).powi(2);
        for (values, lambda) in [([0.0, 3.6e-6, 0.76, 242.0], 1.2), ([5e-6, 1.3e-6, 0.589, 421.0], -0.5)] {
            let model = model(
                HESTON_NANDI,
                &[values[0] * scale, values[1] * scale, values[2], values[3] / scale.sqrt()],
                lambda / scale.sqrt(),
            );
            for (days, spot_volatility) in
                [(1, 0.05), (1, 1.5), (2, volatility), (7, 0.05), (252, 1.5), (2520, volatility)]
            {
                let setup =
                    Setup::new(model.clone(), spot_volatility).with(|setup| setup.market = Market::new(1.0, 0.0, 0.0));
                let expected =
                    plain_covered_calls(&model, lambda / scale.sqrt(), setup.state.next_variance, days, &strikes);
                let calls = setup.value(&strikes.map(|strike| european(Call, strike, days)));
                for ((call, covered), strike) in calls.iter().zip(expected).zip(strikes) {
                    assert_eq!(call.engine, Engine::Fourier, "{days} days, {setup:?}");
                    assert!(call.price >= (1.0 - strike).max(0.0));
                    assert_near!(call.price, 1.0 - covered, 1e-9, "strike {strike}, {days} days, {setup:?}");
                }
            }
        }
    }
}

#[test]
fn a_variance_that_is_not_random_gives_black_scholes() {
    let still = [
        model(Family::Garch, &[2e-5, 0.0, 0.9], 0.05),
        model(Family::Ngarch, &[2e-5, 0.0, 0.9, 0.7], 0.05),
        model(Family::Gjr, &[2e-5, 0.0, 0.9, 0.0], 0.05),
        model(HESTON_NANDI, &[2e-5, 0.0, 0.9, 200.0], 2.0),
    ];
    for model in still {
        let setup = Setup { state: VarianceState::new(5e-5), ..Setup::new(model, 0.2) };
        let total: f64 = (0..63).map(|day| 2e-4 + (5e-5 - 2e-4) * 0.9_f64.powi(day)).sum();
        let put = setup.value(&[european(Put, 97.0, 63)])[0];
        assert_eq!(put.engine, Engine::Analytic);
        assert_near!(
            put.price,
            (-0.05_f64 / 4.0).exp() * black(Put, 100.0 * 0.01_f64.exp(), 97.0, total),
            1e-11,
            "{setup:?}"
        );
        assert_near!(put.implied_volatility.unwrap(), (4.0 * total).sqrt(), 1e-11);
    }
}

/// Each Greek by its definition, from prices alone.
pub fn bumped_greeks(setup: &Setup, price: impl Fn(&Setup, u32) -> f64, days: u32, bump: f64) -> [f64; 5] {
    let at = |change: &dyn Fn(&mut Setup, f64)| {
        [-bump, bump].map(|bump| price(&setup.with(|setup| change(setup, bump)), days))
    };
    let volatility = (252.0 * setup.state.next_variance).sqrt();
    let spots = at(&|setup, bump| setup.market.spot += 10.0 * bump);
    let volatilities = at(&|setup, bump| setup.state.next_variance = (volatility + 0.1 * bump).powi(2) / 252.0);
    let rates = at(&|setup, bump| setup.market.rate = garchd::market::Curve::Flat(0.05 + 0.1 * bump));
    let now = price(setup, days);
    [
        (spots[1] - spots[0]) / (20.0 * bump),
        (spots[1] - 2.0 * now + spots[0]) / (10.0 * bump).powi(2),
        (volatilities[1] - volatilities[0]) / (0.2 * bump),
        price(setup, days - 1) - now,
        (rates[1] - rates[0]) / (0.2 * bump),
    ]
}

#[test]
fn analytic_greeks_are_the_slopes_of_prices() {
    let affine = |model: &Model| {
        matches!(model.family(), Family::Constant | Family::HestonNandi { .. } | Family::AffineComponent)
    };
    for model in models::families().into_iter().filter(affine) {
        let setup = Setup::new(model, 0.22);
        for (side, strike, days) in [(Call, 104.0, 40), (Put, 99.0, 1), (Put, 80.0, 300)] {
            let greeks =
                setup.with(|setup| setup.greeks = true).value(&[european(side, strike, days)])[0].greeks.unwrap();
            let expected = bumped_greeks(&setup, |setup, days| setup.price(european(side, strike, days)), days, 1e-3);
            for (greek, expected) in greeks.to_array().into_iter().zip(expected) {
                assert_near!(
                    greek,
                    expected,
                    2e-5 * (1.0 + expected.abs()),
                    "{side:?} {strike} {days} {greeks:?} {setup:?}"
                );
            }
        }
    }
}

#[test]
fn the_cache_and_the_batch_change_no_bit() {
    let setup = Setup::new(models::heston_nandi(), 0.3).with(|setup| setup.greeks = true);
    let contracts: Vec<_> = [100, 3, 61, 62, 500]
        .into_iter()
        .flat_map(|days| [Side::Call, Put].map(|side| european(side, 97.0, days)))
        .collect();
    let warm = Pricer::default();
    setup.with(|setup| setup.state.next_variance = 2e-5).value_on(&warm, &contracts[2..]);
    let together = setup.value_on(&warm, &contracts);
    for (contract, expected) in contracts.iter().zip(together) {
        assert_eq!(setup.value_on(&Pricer::new(0), &[*contract])[0], expected);
    }
}

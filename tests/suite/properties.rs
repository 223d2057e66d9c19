//! What must hold for any model, on seeded random ones.

use garchd::market::Market;
use garchd::market::Side::{Call, Put};
use garchd::model::{Family, Mean, Model, Shock};
use garchd::pricing::Engine;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::models::{HESTON_NANDI, model};
use crate::support::{Setup, assert_near, black, european};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(2000),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    }
}

prop_compose! {
    pub fn any_heston_nandi()(
        volatility in 0.08..1.0_f64, persistence in 0.6..0.99_f64, leverage in 0.0..0.9_f64, news in 0.1..1.0_f64, sharpe in -0.02..0.06,
    ) -> Model {
        let level = volatility * volatility / 252.0 * (1.0 - persistence);
        let gamma = (persistence * leverage / (news * level)).sqrt();
        model(HESTON_NANDI, &[(1.0 - news) * level, news * level, persistence * (1.0 - leverage), gamma], sharpe * 252f64.sqrt() / volatility)

    }
}

prop_compose! {
    /// The non-affine families of one factor, with either shock and either mean.
    pub fn any_non_affine()(
        family in 0..4, volatility in 0.08..1.0_f64, persistence in 0.85..0.985_f64, news in 0.02..0.1_f64, leverage in 0.0..1.0_f64,
        shape in proptest::option::of(1.2..2.5), constant_mean in any::<bool>(),
    ) -> Model {
        let variance = volatility * volatility / 252.0;
        let omega = variance * (1.0 - persistence);
        let (family, values) = match family {
            0 => (Family::Garch, vec![omega, news, persistence - news]),
            1 => (Family::Ngarch, vec![omega, news, persistence - news * (1.0 + leverage * leverage), leverage]),
            2 => (Family::Gjr, vec![omega, news * (1.0 - leverage), persistence - news, 2.0 * news * leverage]),
            _ => (Family::Egarch, vec![(1.0 - persistence) * variance.ln(), 1.7 * news, persistence, -1.5 * news * leverage]),
        };
        let mean = if constant_mean { Mean::Constant(3e-4) } else { Mean::RiskPremium(0.03) };
        Model::new(family, &values, mean, shape.map_or(Shock::Normal, Shock::Ged)).unwrap()
    }
}

prop_compose! {
    pub fn any_setup(models: impl Strategy<Value = Model>)(
        model in models, ratio in 0.6..1.8, rate in -0.02..0.1, dividend_yield in 0.0..0.06,
    ) -> (Setup, f64, f64) {
        let volatility = ratio * (252.0 * model.stationary_variance().unwrap()).sqrt();
        (Setup::new(model, volatility).with(|setup| setup.market = Market::new(100.0, rate, dividend_yield)), rate, dividend_yield)
    }
}

/// Parity, the bounds, monotony and convexity in strike, and implied volatilities that give the price back.
fn assert_no_arbitrage((setup, rate, dividend_yield): (Setup, f64, f64), days: u32, slack: f64) {
    let years = f64::from(days) / 252.0;
    let discount = (-rate * years).exp();
    let forward = 100.0 * ((rate - dividend_yield) * years).exp();
    let deviation = (setup.state.next_variance * f64::from(days)).sqrt().min(0.4);
    let strikes: Vec<f64> = (-20..=20).map(|i| forward * (0.25 * deviation * f64::from(i)).exp()).collect();
    let [calls, puts] = [Call, Put]
        .map(|side| setup.value(&strikes.iter().map(|&strike| european(side, strike, days)).collect::<Vec<_>>()));
    for ((call, put), &strike) in calls.iter().zip(&puts).zip(&strikes) {
        assert_near!(call.price - put.price, discount * (forward - strike), 1e-9, "parity at {strike}");
        assert!(call.price >= 0.0 && put.price >= 0.0 && call.price <= discount * forward + 1e-9, "bounds at {strike}");
        if let Some(implied) = call.implied_volatility {
            assert_near!(
                discount * black(Call, forward, strike, implied * implied * years),
                call.price,
                1e-9,
                "implied at {strike}"
            );
        }
    }
    assert!(calls[20].implied_volatility.is_some());
    for (price, strike) in calls.windows(3).zip(strikes.windows(3)) {
        let weight = (strike[2] - strike[1]) / (strike[2] - strike[0]);
        assert!(price[1].price <= price[0].price + slack, "monotony at {strike:?}");
        assert!(
            price[1].price <= weight * price[0].price + (1.0 - weight) * price[2].price + slack,
            "convexity at {strike:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn fourier_prices_admit_no_arbitrage(case in any_setup(any_heston_nandi()), days in 1..800_u32) {
        assert_no_arbitrage(case, days, 1e-9);
    }

    #[test]
    fn simulated_prices_admit_no_arbitrage(mut case in any_setup(any_non_affine()), days in 1..130_u32) {
        (case.0.method.engine, case.0.method.paths) = (Some(Engine::MonteCarlo), 4096);
        assert_no_arbitrage(case, days, 1e-9);
    }
}

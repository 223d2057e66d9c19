//! Legal but extreme input: an answer within the no-arbitrage bounds or an error, and never a panic.

use garchd::calibration::{Specification, fit_returns};
use garchd::market::{CashDividend, Contract, Exercise, Intraday, Market, Maturity, Settlement, Side};
use garchd::model::{Family, Mean, Measure, Model, Shock, VarianceState};
use garchd::pricing::{Engine, Pricer, Projection};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::{Setup, assert_near, models};

struct Dice(Xoshiro256PlusPlus);

impl Dice {
    fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.next_u64() as usize % choices.len()].clone()
    }

    /// Mostly the usual value, so that each case tries a few extremes and not all at once.
    fn seldom<T: Clone>(&mut self, usual: T, extremes: &[T]) -> T {
        if self.0.next_u64().is_multiple_of(4) { self.pick(extremes) } else { usual }
    }

    fn model(&mut self) -> Option<Model> {
        let base = self.pick(&models::families());
        let values: Vec<f64> = base
            .values()
            .iter()
            .map(|&value| self.seldom(value, &[0.0, 1.0, -value, 1e-9 * value, 30.0 * value]))
            .collect();
        let mean = self.seldom(
            base.mean(),
            &[Mean::RiskPremium(-10.0), Mean::RiskPremium(3.0), Mean::Constant(0.0), Mean::Constant(0.05)],
        );
        Model::new(
            base.family(),
            &values,
            mean,
            self.seldom(Shock::Normal, &[Shock::Ged(1.0001), Shock::Ged(1.5), Shock::Ged(50.0)]),
        )
        .ok()
    }

    fn market(&mut self) -> (Market, f64, f64) {
        let rate = self.seldom(0.04, &[0.0, -1.0, 1.0, -0.01]);
        let dividend_yield = self.seldom(0.01, &[0.0, -1.0, 1.0]);
        let mut market = Market::new(self.seldom(100.0, &[1e-9, 1e12]), rate, dividend_yield);
        let dividend =
            |share: f64, days| vec![CashDividend { amount: share * market.spot, ex_day: Maturity::TradingDays(days) }];
        market.dividends =
            self.seldom(Vec::new(), &[dividend(1e-9, 1), dividend(0.03, 2), dividend(0.9, 3), dividend(5.0, 1)]);
        let during = |remaining, ratio: f64| {
            Some(Intraday { remaining, previous_close: ratio * market.spot, filter_rate: None })
        };
        market.intraday =
            self.seldom(None, &[during(0.0, 1.0), during(1.0, 1.0), during(1e-9, 1.02), during(0.5, 3.0)]);
        market.overnight_share = self.seldom(0.2, &[0.0, 1.0]);
        (market, rate, dividend_yield)
    }

    fn contract(&mut self, spot: f64) -> (Contract, Side, f64) {
        let side = self.pick(&[Side::Call, Side::Put]);
        let strike = (spot * self.pick(&[1.0, 0.97, 1.1, 0.3, 4.0, 1e-6, 1e6])).clamp(1e-12, 1e15);
        let exercise = self.pick(&[Exercise::European, Exercise::American]);
        let days = self.pick(&[0, 1, 2, 3, 8]);
        let contract = Contract::new(side, exercise, strike, Maturity::TradingDays(days)).unwrap();
        (contract.settled_at(self.seldom(Settlement::Close, &[Settlement::Morning])), side, strike)
    }
}

#[test]
fn valuations_and_forecasts() {
    let mut answered = 0;
    let mut refused = 0;
    let mut forecasts = 0;
    let mut simulations = 0;
    for seed in 0..250 {
        let mut dice = Dice::new(seed);
        let Some(model) = dice.model() else { continue };
        let (market, rate, dividend_yield) = dice.market();
        let state = VarianceState::new(dice.seldom(1e-4, &[1e-16, 1e-8, 0.05, 4.0]));
        let mut setup = Setup { market, state, greeks: true, ..Setup::new(model, 0.2) };
        setup.method.paths = 8192;
        let (contract, side, strike) = dice.contract(setup.market.spot);
        let pricer = Pricer::default();
        let spot = setup.market.spot;
        let [usual, noisy] = [None, Some(Engine::MonteCarlo)].map(|engine| {
            pricer
                .value(&setup.with(|setup| setup.method.engine = engine).request(&[contract]))
                .and_then(|mut answer| answer.results.remove(0))
        });
        let ceiling = if side == Side::Call {
            spot * f64::exp(-dividend_yield / 28.0).max(1.0)
        } else {
            strike * f64::exp(-rate / 28.0).max(1.0)
        };
        for value in [&usual, &noisy].into_iter().flatten() {
            let slack = 4.0 * value.standard_error.unwrap_or(0.0) + 1e-9 * ceiling;
            assert!((0.0..=ceiling + slack).contains(&value.price), "{value:?} {contract:?} {setup:?}");
        }
        match (&usual, &noisy) {
            (Ok(usual), Ok(noisy)) => {
                answered += 1;
                let allowed = 5.0 * noisy.standard_error.unwrap_or(0.0)
                    + 3e-4 * spot
                    + 1e-9 * strike
                    + 0.1 * usual.early_exercise_premium.unwrap_or(0.0);
                assert_near!(usual.price, noisy.price, allowed, "{contract:?} {setup:?}");
            }
            _ => refused += 1,
        }
        let measure = dice.pick(&[Measure::Physical, Measure::Pricing]);
        let projection = Projection {
            model: &setup.model,
            state: &setup.state,
            market: &setup.market,
            measure,
            trading_days: 300,
            paths: 64,
            seed,
        };
        if let Ok(forecast) = pricer.forecast(&projection) {
            forecasts += 1;
            assert!(forecast.horizons.iter().all(|horizon| horizon.variance.is_finite()), "seed {seed}");
            let paths = pricer.simulate(&projection).unwrap().paths(0..64).map_or(Vec::new(), |(paths, _)| paths);
            simulations += usize::from(paths.len() == 64);
            assert!(
                paths.iter().flat_map(|path| &path.prices).all(|price| price.is_finite() && *price >= 0.0),
                "seed {seed}"
            );
        }
    }
    assert!(answered > 4 * refused, "{answered} answered and {refused} refused");
    assert!(answered > 100 && forecasts > 100 && simulations > 100, "{answered}, {forecasts} and {simulations}");
}

#[test]
fn fits_to_odd_series() {
    let usual = models::simulated_returns(&models::ngarch(), 300, 1);
    let with = |change: &dyn Fn(usize, f64) -> f64| {
        usual.iter().enumerate().map(|(day, &value)| change(day, value)).collect::<Vec<f64>>()
    };
    let series = [
        with(&|day, value| if day == 150 { -1.5 } else { value }),
        with(&|day, value| if day % 7 == 0 { value } else { 0.0 }),
        with(&|day, value| if day < 100 { value } else { 0.0 }),
        with(&|day, _| if day % 2 == 0 { 0.01 } else { -0.01 }),
        with(&|_, value| 1e-5 * value),
        with(&|_, value| 60.0 * value),
        with(&|_, value| 0.6 + value),
        with(&|day, value| value * 1.02_f64.powi(day as i32) / 100.0),
    ];
    let families: Vec<Family> = models::families().iter().map(Model::family).collect();
    let mut dice = Dice::new(1);
    let mut fitted = 0;
    let mut converged = 0;
    for (returns, &family) in series.iter().flat_map(|returns| families.iter().map(move |family| (returns, family))) {
        let mut specification = Specification::new(family);
        (specification.shock, specification.mean) = (
            dice.seldom(Shock::Normal, &[Shock::Ged(2.0)]),
            dice.seldom(Mean::RiskPremium(0.0), &[Mean::Constant(0.0)]),
        );
        specification.variance_targeting = dice.seldom(false, &[true]);
        match fit_returns(&specification, returns) {
            Ok(fit) => {
                fitted += 1;
                converged += usize::from(fit.converged);
                assert_eq!(fit.log_likelihood, fit.model.filter(returns, 0.0, None).unwrap().log_likelihood);
                assert!(
                    fit.estimates.iter().all(|estimate| estimate.standard_error.is_none_or(f64::is_finite)),
                    "{fit:?}"
                );
                assert_eq!(fit.converged, !fit.warnings.iter().any(|warning| warning.contains("did not converge")));
            }
            Err(error) => assert_eq!(error.field(), "observations", "{error}"),
        }
    }
    assert!(fitted >= 70 && converged >= 50, "of 80, {fitted} were fitted and {converged} converged");
}

#[test]
fn the_library_refuses_a_state_that_no_filter_could_leave() {
    let model = models::ngarch();
    let usual = VarianceState::new(1e-4);
    let nowhere = vec![garchd::model::PastDay { variance: 1e-4, shock: f64::NAN }];
    let mut cases =
        Vec::from([f64::NAN, 0.0, -1e-4, 1e3].map(|variance| (VarianceState::new(variance), "state.next_variance")));
    cases.push((VarianceState { next_long_run_variance: Some(1e-4), ..usual.clone() }, "state.next_long_run_variance"));
    cases.push((VarianceState { past_days: nowhere, ..usual }, "state.past_days[0].shock"));
    for (state, field) in cases {
        let setup = Setup { state, ..Setup::new(model.clone(), 0.2) };
        let Setup { model, state, market, .. } = &setup;
        let projection =
            Projection { model, state, market, measure: Measure::Physical, trading_days: 5, paths: 64, seed: 1 };
        let pricer = Pricer::default();
        for error in [
            pricer.value(&setup.request(&[])).err(),
            pricer.forecast(&projection).err(),
            pricer.simulate(&projection).err(),
        ] {
            assert_eq!(error.expect(field).field(), field);
        }
    }
}

//! A payoff is a few lines of its own, and simulation then values it. These two have formulas at a constant volatility.

use garchd::market::{CashDividend, Contract, Exercise, Market, Maturity, Side};
use garchd::model::VarianceState;
use garchd::pricing::{Engine, Method, Pricer, Request, Valuation};
use garchd_core::instrument::{Block, Instrument, Payoff};

use crate::support::{assert_near, black, models};

/// Pays one if the price ends above this.
#[derive(Debug)]
struct Digital(f64);

impl Payoff for Digital {
    fn pay(&self, prices: &[Block]) -> Block {
        prices[0].map(|price| f64::from(price > self.0))
    }

    fn needs_path(&self) -> bool {
        false
    }

    fn is_continuous(&self) -> bool {
        false
    }
}

/// A call at this strike on the geometric mean of the closes to come.
#[derive(Debug)]
struct GeometricAsian(f64);

impl Payoff for GeometricAsian {
    fn pay(&self, prices: &[Block]) -> Block {
        let mean_log =
            |path: usize| prices[1..].iter().map(|day| day[path].ln()).sum::<f64>() / (prices.len() - 1) as f64;
        std::array::from_fn(|path| (mean_log(path).exp() - self.0).max(0.0))
    }

    fn needs_path(&self) -> bool {
        true
    }

    fn is_continuous(&self) -> bool {
        true
    }
}

const DAILY: f64 = 0.04 / 252.0;
const MONTH: Maturity = Maturity::TradingDays(21);

/// After a put, so that the results must keep their places.
fn value(market: &Market, instruments: &[Instrument], method: Method) -> Vec<garchd::Result<Valuation>> {
    let model = models::constant(0.2);
    let state = VarianceState::new(DAILY);
    let put = [Contract::new(Side::Put, Exercise::European, 100.0, MONTH).unwrap()];
    let mut request = Request::new(&model, &state, market, &put);
    request.instruments = instruments;
    request.method = method;
    request.greeks = true;
    let mut results = Pricer::default().value(&request).unwrap().results;
    assert!(results.remove(0).unwrap().greeks.unwrap().delta < 0.0);
    results
}

/// The price, delta, gamma and rho against a formula in the spot and the rate.
fn assert_follows(valuation: &Valuation, formula: impl Fn(f64, f64) -> f64) {
    let at = |change: f64| formula(100.0 + change, 0.03);
    let rho = (formula(100.0, 0.031) - formula(100.0, 0.029)) / 0.002;
    let [greeks, errors] = [valuation.greeks, valuation.greek_errors].map(Option::unwrap);
    for (found, error, expected) in [
        (valuation.price, valuation.standard_error.unwrap(), at(0.0)),
        (greeks.delta, errors.delta, (at(0.1) - at(-0.1)) / 0.2),
        (greeks.gamma, errors.gamma, (at(0.1) + at(-0.1) - 2.0 * at(0.0)) / 0.01),
        (greeks.rho, errors.rho, rho),
    ] {
        assert_near!(found, expected, 4.0 * error, "{valuation:?}");
        assert!(error < 0.3 * expected.abs(), "{valuation:?}");
    }
}

#[test]
fn a_payoff_with_a_jump_and_one_with_a_path_follow_their_formulas() {
    let european = |payoff| Instrument::new(payoff, Exercise::European, MONTH);
    let instruments = [european(&Digital(105.0)), european(&GeometricAsian(100.0))];
    let results = value(&Market::new(100.0, 0.03, 0.0), &instruments, Method::default());
    assert_follows(results[0].as_ref().unwrap(), |spot, rate| {
        let call = |strike| black(Side::Call, spot * (rate / 12.0).exp(), strike, 21.0 * DAILY);
        (-rate / 12.0).exp() * (call(104.99) - call(105.01)) / 0.02
    });
    // Kemna and Vorst (1990), for 21 closes.
    assert_follows(results[1].as_ref().unwrap(), |spot, rate| {
        let variance = DAILY * 22.0 * 43.0 / (6.0 * 21.0);
        let forward = spot * (11.0 * (rate / 252.0 - 0.5 * DAILY) + 0.5 * variance).exp();
        (-rate / 12.0).exp() * black(Side::Call, forward, 100.0, variance)
    });
}

#[test]
fn on_the_eve_of_a_dividend_any_payoff_sees_the_spot_go_ex() {
    let mut eve = Market::new(100.0, 0.0, 0.0);
    eve.dividends.push(CashDividend { amount: 1.0, ex_day: Maturity::TradingDays(1) });
    let digital = |days| [Instrument::new(&Digital(100.0), Exercise::European, Maturity::TradingDays(days))];
    let now = value(&eve, &digital(21), Method::default()).remove(0).unwrap();
    let later = value(&Market::new(99.0, 0.0, 0.0), &digital(20), Method::default()).remove(0).unwrap();
    assert!(now.greeks.unwrap().theta > 0.05, "{now:?}");
    assert_near!(now.greeks.unwrap().theta_ex_dividend, later.price - now.price, 0.005);
}

#[test]
fn an_engine_refuses_what_it_does_not_support() {
    for (exercise, method, field) in [
        (Exercise::European, Method::using(Engine::Grid), "payoff"),
        (Exercise::European, Method::using(Engine::Analytic), "payoff"),
        (Exercise::American, Method::default(), "exercise"),
    ] {
        let results =
            value(&Market::new(100.0, 0.03, 0.0), &[Instrument::new(&Digital(100.0), exercise, MONTH)], method);
        assert_eq!(results[0].as_ref().unwrap_err().field(), field);
    }
}

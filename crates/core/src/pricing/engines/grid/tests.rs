//! The shortcuts, against a sweep for each strike that takes every stop on every price.

use jiff::civil::date;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::cancel::Cancel;
use crate::market::{
    Calendar, CashDividend, Forward, Intraday, Market, Maturity, ResolvedMarket, Settlement, Side, Timeline, Vanilla,
};
use crate::model::{Family, Mean, Model, Shock, VarianceState};
use crate::numerics::exp;
use crate::pricing::Request;
use crate::pricing::cache::Cache;

fn any_model(random: &mut Xoshiro256PlusPlus) -> Model {
    let (family, values) = [
        (Family::Ngarch, vec![3e-5, 0.07, 0.7, 1.3]),
        (Family::Gjr, vec![6e-6, 0.03, 0.89, 0.09]),
        (Family::Garch, vec![2e-5, 0.06, 0.91]),
        (Family::Egarch, vec![-0.5, 0.14, 0.94, -0.08]),
    ][random.random_range(0..4)]
    .clone();
    let shock = if random.random_bool(0.25) { Shock::Ged(1.4) } else { Shock::Normal };
    Model::new(family, &values, Mean::RiskPremium(0.05), shock).unwrap()
}

/// Quarterly dividends. In turn the first goes ex tomorrow, the day after, today, or on any day, and in half of the
/// markets they are near a quarter's interest on some strike.
fn any_market(random: &mut Xoshiro256PlusPlus, seed: u64, days: u32) -> Market {
    let rate = [0.003, 0.02, 0.05, 0.09][random.random_range(0..4)];
    let mut market = Market::new(100.0, rate, [0.0, 0.0, 0.001, 0.02, -0.005][random.random_range(0..5)]);
    market.calendar = Calendar::exchange("XNYS").unwrap();
    market.valuation_date = Some(date(2024, 3, 5));
    let amount = if random.random_bool(0.5) {
        25.0 * rate * random.random_range(0.7..1.3)
    } else {
        random.random_range(0.1..2.5)
    };
    let first = [1, 2, 0, random.random_range(3..63)][seed as usize % 4];
    let dividend = |day| CashDividend { amount, ex_day: Maturity::TradingDays(day) };
    market.dividends = (first..=days).step_by(63).map(dividend).collect();
    if first == 0 || random.random_bool(0.4) {
        let remaining = random.random_range(0.0..1.0);
        market.intraday =
            Some(Intraday { remaining, previous_close: random.random_range(98.0..102.0), filter_rate: None });
    }
    if random.random_bool(0.2) {
        let forward = |days, price| Forward { maturity: Maturity::TradingDays(days), price };
        market.forwards =
            vec![forward(4, 100.05 - if (1..=4).contains(&first) { amount } else { 0.0 }), forward(252, 99.0)];
    }
    market
}

/// The largest gap to plain sweeps, as a share of the spot, and as a share of the two estimates.
fn gaps(seed: u64, longest: u32, strikes: usize) -> (f64, f64) {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let days = random.random_range(5..longest);
    let model = any_model(random);
    let inputs = any_market(random, seed, days);
    let state = VarianceState::new(random.random_range(1e-4..8e-4));
    let market = ResolvedMarket::new(&inputs).unwrap();
    let expiry = inputs.calendar.days_after(date(2024, 3, 5)).nth(days as usize - 1).unwrap();
    let timeline = Timeline::new(&market, Maturity::Date(expiry), Settlement::Close).unwrap();
    let cache = Cache::new(1 << 28);
    let context = Context::new(&cache, &Cancel::Never, &Request::new(&model, &state, &inputs, &[]), &market);
    let memo = Memo::new(&cache);
    let mut worst = (0.0_f64, 0.0_f64);
    for (side, is_american) in [(Side::Call, true), (Side::Put, true), (Side::Put, false)] {
        let job = |strike| Job { payoff: Vanilla { side, strike }, is_american, timeline };
        let problem = Problem::new(&job(100.0), is_american);
        let quick = Series::new(&context, &memo, problem);
        let mut plain = Series::new(&context, &memo, problem);
        plain.chooser.is_plain = true;
        for _ in 0..strikes {
            let job = job(100.0 * exp(random.random_range(-0.05..0.04) * f64::from(days + 10).sqrt()));
            let [quick, plain] = [&quick, &plain].map(|series| series.value(&job, false).unwrap());
            let held =
                |value: &Valuation| if is_american { value.price.max(job.payoff.at(100.0)) } else { value.price };
            let gap = (held(&quick) - held(&plain)).abs();
            let estimates = quick.error_estimate.unwrap() + plain.error_estimate.unwrap();
            worst = (worst.0.max(gap / 100.0), worst.1.max(gap / estimates));
        }
    }
    worst
}

fn check(seeds: std::ops::Range<u64>, longest: u32, strikes: usize) {
    let all: Vec<_> = seeds.into_par_iter().map(|seed| (seed, gaps(seed, longest, strikes))).collect();
    println!("largest gap {:e}", all.iter().map(|case| case.1.0).fold(0.0, f64::max));
    let failures = Vec::from_iter(all.iter().filter(|(_, (gap, share))| !(*gap <= 2e-5 && *share <= 1.0)));
    assert!(failures.is_empty(), "{failures:?}");
}

#[test]
fn shared_sweeps_agree_with_a_plain_sweep_for_each_strike() {
    check(0..16, 130, 3);
}

#[test]
#[ignore = "takes minutes"]
fn they_agree_in_hundreds_of_markets() {
    check(16..216, 260, 5);
}

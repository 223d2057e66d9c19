//! The stops at which a sweep must leave frequency for price, and the prices that each one needs.

use std::ops::Range;

use super::kernel::{Geometry, Kernel, Powers};
use super::tails::Tails;
use crate::market::Side;
use crate::numerics::exp;

/// From one stop to the next.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub discount: f64,
    pub growth: f64,
    /// What the price drops by on arriving, in strikes.
    pub dividend: f64,
    /// For the night before a morning settlement, its share of a day's variance.
    pub night: Option<f64>,
    /// Whether it is a half day that weighs less than others.
    pub is_half: bool,
    /// That of an independent normal move on the way, which is no news to the variance.
    pub event_variance: f64,
}

impl Step {
    pub fn even(rate: f64, dividend_yield: f64, night: Option<f64>) -> Self {
        Self {
            discount: exp(-rate),
            growth: exp(rate - dividend_yield),
            dividend: 0.0,
            night,
            is_half: false,
            event_variance: 0.0,
        }
    }

    /// Steps with no dividend between them, as one.
    pub fn merged(steps: &[Self]) -> Self {
        let joined = |earlier: Self, later: Self| Self {
            discount: earlier.discount * later.discount,
            growth: earlier.growth * later.growth,
            event_variance: earlier.event_variance + later.event_variance,
            ..later
        };
        steps.iter().copied().reduce(joined).expect("a leg has a step")
    }
}

/// Steps that a sweep takes at once, since nothing happens between them.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Leg {
    /// Step `i` goes from stop `i` to the next.
    pub steps: Range<usize>,
    /// Whether exercise can pay at the stop where it ends.
    pub may_exercise: bool,
    /// The prices on which to exercise and to pay a dividend there.
    pub prices_at_end: usize,
    /// The prices that resolve the value where it starts.
    pub prices_at_start: usize,
}

impl Leg {
    pub fn takes_powers(&self, geometry: &Geometry) -> bool {
        self.steps.len() >= 4 && self.prices_at_start <= geometry.prices_for(Powers::FEWEST_DAYS as f64)
    }
}

/// What a sweep may leave out. By default, nothing: it takes every stop, on every price.
#[derive(Clone, Copy, Default)]
pub(super) struct Shortcuts {
    /// The error allowed, which says how finely to resolve a slight kink.
    pub tolerance: Option<f64>,
    /// Whether a leg may have several steps.
    pub merges: bool,
    /// A stop that no leg passes over.
    pub kept_stop: usize,
    /// Under a slight yield, a call is exercised between dividends only far in the money. A price that was so high
    /// would have led to exercise before the dividend, so after the first one such stops can be passed over. No bound
    /// proves that, so the check must take them.
    pub passes_far_exercise: bool,
}

/// Exercise that gains the tolerance leaves the value as smooth as a payoff's kink is after so many days.
const DAYS_OF_A_SLIGHT_KINK: f64 = 400.0;
/// In the steps nearest to the valuation, what coarse prices make of a kink is no longer averaged away.
pub(super) const LAST_STEPS: usize = 8;
const DAYS_IN_THE_LAST_STEPS: f64 = 25.0;
/// In strikes.
const FAR_IN_THE_MONEY: f64 = 2.0;
/// Implied yields can make exercise seem to gain this much by rounding alone.
const ROUNDING: f64 = 1e-8;

/// The legs from expiry back to stop 0. The last two start at stops 1 and 0, where surfaces are read.
pub(super) fn legs(kernel: &Kernel, steps: &[Step], side: Side, is_american: bool, shortcuts: Shortcuts) -> Vec<Leg> {
    let Shortcuts { tolerance, merges, kept_stop, passes_far_exercise } = shortcuts;
    let prices_for = |days: f64| kernel.geometry.prices_for(if tolerance.is_some() { days } else { 0.0 });
    let mut legs: Vec<Leg> = Vec::new();
    let first_dividend = steps.iter().position(|step| step.dividend > 0.0).unwrap_or(usize::MAX);
    let mut tails = Tails::of_payoff(side);
    // The days for which the sharpest kink has spread.
    let mut smoothness = 0.0_f64;
    for (index, step) in steps.iter().enumerate().rev() {
        let is_choice = is_american && !legs.is_empty();
        let gain = if is_choice { tails.most_gained(side, kernel.ends) } else { 0.0 };
        let is_passed = passes_far_exercise && index >= first_dividend && tails.is_held_up_to(FAR_IN_THE_MONEY);
        let may_exercise = is_choice && (gain > ROUNDING && !is_passed || tolerance.is_none());
        // A step with a transition of its own is a leg of its own.
        let is_apart = step.is_half || steps.get(index + 1).is_some_and(|later| later.night.is_some() || later.is_half);
        let is_kept = index == 0 || index + 1 == kept_stop || is_apart;
        if legs.is_empty() || !merges || may_exercise || step.dividend > 0.0 || is_kept {
            let prices = prices_for(smoothness);
            legs.push(Leg { steps: index..index + 1, may_exercise, prices_at_end: prices, prices_at_start: prices });
        }
        if may_exercise {
            tails = tails.with_exercise(side, kernel.ends);
            let days = if index < LAST_STEPS { DAYS_IN_THE_LAST_STEPS } else { DAYS_OF_A_SLIGHT_KINK };
            smoothness = smoothness.min(days * tolerance.unwrap_or(0.0) / gain.max(f64::MIN_POSITIVE));
        }
        tails = tails.before_drop(step.dividend, kernel.ends).a_step_earlier(step.discount, step.growth);
        smoothness += step.night.unwrap_or(if step.is_half { 0.0 } else { 1.0 });
        let leg = legs.last_mut().expect("the last step has begun one");
        leg.steps.start = index;
        leg.prices_at_start = prices_for(smoothness);
    }
    // A new kink is sampled as finely as it must be known when it is next used.
    legs.iter_mut().for_each(|leg| leg.prices_at_end = leg.prices_at_end.max(leg.prices_at_start));
    legs
}

/// What exercise on thinned prices can add to a value, as a share of the spot. A check may be blind to it, since it
/// stops growing once prices are too far apart to resolve a day. The factor is the largest seen on random markets.
pub(super) fn unchecked_error(legs: &[Leg], geometry: &Geometry, tolerance: f64) -> f64 {
    let is_thinned = |leg: &&Leg| leg.may_exercise && leg.prices_at_end < geometry.prices.count;
    if legs.iter().filter(is_thinned).count() > LAST_STEPS { 0.4 * tolerance } else { 0.0 }
}

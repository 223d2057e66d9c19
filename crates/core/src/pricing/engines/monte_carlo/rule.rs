//! When to exercise: a fitted value of holding on, against the payoff.
//!
//! The regressors are price and volatility to total order two, one more term that has the shape of a time
//! value, and `q` where the family has one.

use super::price_paths::Moment;
use crate::market::{Side, Stop};
use crate::numerics::{Lanes, Real, Simd};

pub(super) const TERMS: usize = 7;
pub(super) const TERMS_WITH_LONG_RUN: usize = 11;
/// The place of the term that is shaped like a time value.
pub(super) const TIME_VALUE: usize = 6;

/// The rule at one stop.
#[derive(Clone, Copy)]
pub(super) struct Decision {
    pub sign: f64,
    pub strike: f64,
    /// Holding on for one more stop is worth at least `floor.0 * price + floor.1`.
    floor: (f64, f64),
    /// Scales that bring the regressors to about unit size.
    per_volatility: f64,
    pub root_days: f64,
    /// Those of the value of holding on, less the payoff. `None` where exercise never pays.
    pub coefficients: Option<[f64; TERMS_WITH_LONG_RUN]>,
}

impl Decision {
    /// The decision to hold on, ready to be fitted. `volatility` is a usual daily one at this stop.
    pub fn new(side: Side, strike: f64, next: &Stop, volatility: f64, stops_left: usize) -> Self {
        let sign = side.sign();
        let floor = (sign * next.discount * next.growth, -sign * next.discount * (strike + next.dividend));
        Self {
            sign,
            strike,
            floor,
            per_volatility: volatility.recip(),
            root_days: (stops_left as f64).sqrt(),
            coefficients: None,
        }
    }

    /// Negative out of the money.
    #[inline(always)]
    pub fn payoff<S: Simd>(&self, price: Lanes<S>) -> Lanes<S> {
        (price.at_least(0.0) - self.strike) * self.sign
    }

    /// `then` on the paths where exercise is worth considering at all, and zero on the rest.
    #[inline(always)]
    pub fn if_candidate<S: Simd>(&self, price: Lanes<S>, then: Lanes<S>) -> Lanes<S> {
        ((price * self.floor.0 + self.floor.1).at_least(0.0) - self.payoff(price)).if_below(
            0.0,
            then,
            price.constant(0.0),
        )
    }

    #[inline(always)]
    pub fn terms<S: Simd, const N: usize>(&self, moment: Moment<S>) -> [Lanes<S>; N] {
        let price = moment.price.at_least(0.0);
        // Bounded transforms keep a few wild paths from deciding the fit.
        let per_deviation = 2.0 * self.sign * self.per_volatility / self.root_days;
        let depth = ((price - self.strike) / (price + self.strike) * per_deviation).at_least(0.0).at_most(8.0);
        let level = (moment.volatility * self.per_volatility).at_most(6.0) - 1.0;
        let spread = level * 0.5 + 1.0;
        let time_value = spread * (spread / (spread + depth * (depth * 0.15 + 0.3))).square().square();
        let mut terms = [price.constant(1.0); N];
        terms[1..TERMS].copy_from_slice(&[depth, level, depth * depth, depth * level, level * level, time_value]);
        if N > TERMS {
            let long_run = moment.long_run * self.per_volatility.square();
            let long_run = long_run.at_least(0.0).at_most(36.0).sqrt() - 1.0;
            terms[TERMS..].copy_from_slice(&[long_run, long_run * depth, long_run * level, long_run * long_run]);
        }
        terms
    }

    /// Negative where the rule says to exercise.
    #[inline(always)]
    pub fn advantage_of_holding<S: Simd>(&self, price: Lanes<S>, terms: &[Lanes<S>]) -> Lanes<S> {
        let mut fitted = price.constant(0.0);
        if let Some(coefficients) = &self.coefficients {
            for (&term, &coefficient) in terms.iter().zip(coefficients) {
                fitted = fitted + term * coefficient;
            }
        }
        self.if_candidate(price, fitted)
    }
}

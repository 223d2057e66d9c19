//! FIGARCH's far lags at the cost of about thirty, however many there are.
//!
//! The coefficients of `1 - (1 - L)^d` are a mixture of geometric decays:
//! `delta_k = sin(pi d) / pi * integral of (e^s - 1)^d e^(-s k) ds`. Quadrature leaves a few decays, each
//! of which sums its window of history in one step a day. Variances match the plain sum to 1e-10.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::model::parameter::named;
use crate::numerics::{Real, exp};

/// The lags that are left to the plain sum.
pub(super) const NEAR_LAGS: usize = 16;

struct Decay<T> {
    factor: f64,
    /// What is left of a day when it drops out of the window.
    remnant: f64,
    weight: T,
}

struct Coefficients<T> {
    beta: T,
    entering_weight: T,
    leaving_weight: T,
    decays: Vec<Decay<T>>,
    /// Squared innovations before the start, newest first.
    past: Vec<f64>,
}

/// The weighted sum over all lags after [`NEAR_LAGS`].
#[derive(Clone)]
pub(super) struct Tail<T> {
    coefficients: Arc<Coefficients<T>>,
    /// Each decay's sum over its window.
    windows: Vec<T>,
    sum: T,
    days_run: usize,
}

impl<T: Real> Tail<T> {
    /// Places the decays by the trapezoidal rule in `ln s`, and starts their sums from `past`.
    #[inline(always)]
    pub fn new(values: &[T], lag_weights: &[T], past: Vec<f64>) -> Self {
        const STEP: f64 = 0.35;
        let [_, phi, beta, d] = named(values);
        let truncation = lag_weights.len();
        let sine = d.apply(|d| libm::sin(PI * d) / PI, |d| libm::cos(PI * d));

        let mut decays = Vec::new();
        for node in -9.. {
            // The trapezoidal rule in y, where ln s = y - e^-y thins out the rates too slow to matter.
            let y = f64::from(node) * STEP;
            let rate = exp(y - exp(-y)) / truncation as f64;
            if rate * NEAR_LAGS as f64 > 26.0 {
                break;
            }
            let factor = exp(-rate);
            let measure = STEP * rate * (1.0 + exp(-y)) * exp(-rate * (NEAR_LAGS + 1) as f64);
            let weight = sine * (d * libm::log(libm::expm1(rate))).exp() * (-phi + factor) * measure;
            // The floor keeps products clear of subnormal numbers, which are slow.
            let remnant = exp((-rate * (truncation - NEAR_LAGS - 1) as f64).max(-100.0));
            decays.push(Decay { factor, remnant, weight });
        }

        let mut windows = vec![0.0; decays.len()];
        for square in past[NEAR_LAGS + 1..].iter().rev() {
            for (window, decay) in windows.iter_mut().zip(&decays) {
                *window = *window * decay.factor + square;
            }
        }
        let mut sum = d.constant(0.0);
        for (&weight, &square) in lag_weights.iter().zip(&past).skip(NEAR_LAGS) {
            sum = sum + weight * square;
        }
        let entering_weight = lag_weights[NEAR_LAGS];
        let leaving_weight = beta * lag_weights[truncation - 1];
        Self {
            coefficients: Arc::new(Coefficients { beta, entering_weight, leaving_weight, decays, past }),
            windows: windows.iter().map(|&window| d.constant(window)).collect(),
            sum,
            days_run: 0,
        }
    }

    /// Moves on to the day that was just added to `history`, and gives the new sum.
    #[inline(always)]
    pub fn advance(&mut self, history: &[T]) -> T {
        let Coefficients { beta, entering_weight, leaving_weight, decays, past } = &*self.coefficients;
        self.days_run += 1;
        let newest = history.len() - 1;
        let leaving = match past.len().checked_sub(self.days_run) {
            Some(age) => beta.constant(past[age]),
            None => history[newest - past.len()],
        };
        let entering = history[newest - NEAR_LAGS - 1];

        // Each lag's weight is beta times the one before, plus a mixture of the decays.
        let mut change = *entering_weight * history[newest - NEAR_LAGS] - *leaving_weight * leaving;
        for (window, decay) in self.windows.iter_mut().zip(decays) {
            *window = *window * decay.factor + (entering - leaving * decay.remnant);
            change = change + decay.weight * *window;
        }
        self.sum = *beta * self.sum + change;
        self.sum
    }
}

#[cfg(test)]
mod tests {
    use crate::model::recursions::Figarch;
    use crate::model::{Day, Origin, PastDay, Recursion, VarianceState};

    #[test]
    fn compressed_lags_match_the_plain_sum_past_the_truncation() {
        let shock = |day: usize| 1.7 * libm::sin((day * day) as f64);
        let past_days = (0..300).map(|age| PastDay { variance: 2e-4, shock: shock(age) }).collect();
        let state = VarianceState { past_days, ..VarianceState::new(1e-4) };
        for values in [[1e-6, 0.3, 0.6, 0.45], [1e-6, 0.9, 0.88, 0.02], [1e-6, 0.0, 0.9, 0.97], [1e-6, 0.9, 0.8, 0.0]] {
            for truncation in [129, 1000, 10_000] {
                let start = |resumable| {
                    Figarch::new(&values, &Origin { state: &state, mean_absolute_shock: 0.0, resumable }, truncation)
                };
                let mut plain = start(true);
                let mut compressed = start(false);
                for day in 0..2500 {
                    let news = Day::from_shock(1e-4, 1e-2, shock(day));
                    plain.advance(&news);
                    compressed.advance(&news);
                    let error = compressed.variance() / plain.variance() - 1.0;
                    assert!(error.abs() < 1e-10, "{values:?}, {truncation} lags, day {day}: {error}");
                }
            }
        }
    }
}

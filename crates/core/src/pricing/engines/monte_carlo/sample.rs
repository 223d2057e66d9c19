//! Final prices on every path, and estimates from them.
//!
//! Each sample is rescaled so that its mean is exactly the forward: the empirical martingale correction of
//! Duan and Simonato (1998). That couples the paths, so errors come from each path's influence on the estimate,
//! its pull on the rescaling included, averaged over antithetic pairs.

use super::controls::{Controls, Regression};
use super::paths::{GROUP, Row, VECTORS};
use crate::error::{Error, Result};
use crate::market::Side;
use crate::numerics::{Lanes, Real, Simd, vectorized};

/// The final price over its forward, with a mean of one.
pub(super) struct Sample {
    rows: Vec<Row>,
    /// The mean before the correction, and its standard error.
    pub raw_mean: (f64, f64),
}

impl Sample {
    pub fn new(mut rows: Vec<Row>) -> Self {
        let paths = (rows.len() * GROUP) as f64;
        let (mean, squares) = vectorized!(simd => {
            let [mut sum, mut squares] = [Lanes::splat(simd, 0.0); 2];
            for values in rows.as_flattened() {
                sum = sum + Lanes::load(simd, values);
            }
            let mean = sum.sum() / paths;
            for row in &mut rows {
                for i in 0..VECTORS / 2 {
                    let one = Lanes::load(simd, &row[i]) / mean; let other = Lanes::load(simd, &row[i + VECTORS / 2]) / mean;
                    squares = squares + (one + other - 2.0).square();
                    (row[i], row[i + VECTORS / 2]) = (one.to_array(), other.to_array());
                }
            }
            (mean, squares.sum())
        });
        Self { rows, raw_mean: (mean, mean * pair_error(squares, paths)) }
    }
}

/// The standard error of a mean, from the summed squares of the centred totals of antithetic pairs.
pub(crate) fn pair_error(squares: f64, paths: f64) -> f64 {
    (squares.max(0.0) / (paths * (paths - 2.0))).sqrt()
}

/// `weight * E max(side (forward G - strike), 0)`
#[derive(Clone, Copy)]
pub(super) struct Leg<'a> {
    pub sample: &'a Sample,
    pub weight: f64,
    pub side: Side,
    pub forward: f64,
    pub strike: f64,
}

impl Leg<'_> {
    #[inline(always)]
    fn moneyness<S: Simd>(&self, growth: Lanes<S>) -> Lanes<S> {
        growth * (self.side.sign() * self.forward) - self.side.sign() * self.strike
    }

    /// The mean payoff, its slope in the scale of the sample, and the paths in the money.
    fn moments(&self) -> (f64, f64, f64) {
        let paths = (self.sample.rows.len() * GROUP) as f64;
        vectorized!(simd => {
            let zero = Lanes::splat(simd, 0.0);
            let [mut payoffs, mut exposure, mut count] = [zero; 3];
            for values in self.sample.rows.as_flattened() {
                let growth = Lanes::load(simd, values);
                let moneyness = self.moneyness(growth);
                payoffs = payoffs + moneyness.at_least(0.0);
                exposure = exposure + moneyness.if_below(0.0, zero, growth);
                count = count + moneyness.if_below(0.0, zero, zero + 1.0);
            }
            (payoffs.sum() / paths, self.side.sign() * self.forward * exposure.sum() / paths, count.sum())
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub value: f64,
    pub error: f64,
    /// The paths on the rarer side of the first leg's strike.
    pub rare_paths: f64,
}

/// A sum of legs on common random numbers.
pub(super) fn estimate(legs: &[Leg], controls: Option<&Controls>) -> Estimate {
    let mut regression = Regression::default();
    let moments: Vec<_> = legs.iter().map(Leg::moments).collect();
    let groups = legs[0].sample.rows.len();
    let paths = (groups * GROUP) as f64;
    let squares = vectorized!(simd => {
        let mut squares = Lanes::splat(simd, 0.0);
        for group in 0..groups {
            let mut pairs = [Lanes::splat(simd, 0.0); VECTORS / 2];
            for (leg, &(mean, exposure, _)) in legs.iter().zip(&moments) {
                for (i, values) in leg.sample.rows[group].iter().enumerate() {
                    let growth = Lanes::load(simd, values);
                    let influence = leg.moneyness(growth).at_least(0.0) - (growth - 1.0) * exposure - mean;
                    pairs[i % (VECTORS / 2)] = pairs[i % (VECTORS / 2)] + influence * leg.weight;
                }
            }
            for pair in pairs {
                squares = squares + pair.square();
            }
            if let Some(controls) = controls {
                controls.add(simd, &mut regression, group, &pairs);
            }
        }
        squares.sum()
    });
    let (correction, error) =
        controls.map_or((0.0, pair_error(squares, paths)), |controls| controls.correct(&regression));
    Estimate {
        value: legs.iter().zip(&moments).map(|(leg, moments)| leg.weight * moments.0).sum::<f64>() + correction,
        error,
        rare_paths: moments[0].2.min(paths - moments[0].2),
    }
}

/// Refuses paths whose mean, given with its standard error, misses the forward, as it does when variance explodes.
pub(super) fn check_martingale((mean, error): (f64, f64), expected: f64) -> Result<()> {
    let ratio = mean / expected;
    if (ratio - 1.0).abs() <= (6.0 * (error / expected)).clamp(0.01, 0.25) {
        return Ok(());
    }
    Err(Error::numerical(
        "",
        format!(
            "the paths' mean is {ratio:.3} of the forward: the model explodes under the pricing measure, or needs more paths at this maturity"
        ),
    ))
}

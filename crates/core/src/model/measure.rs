//! The change of measure, by one rule for every family and law (Duan, 1995; 1999).
//!
//! A standard normal `z*` is drawn, and the physical recursions run on `z = T(z* - eta(h))`. `T` gives the shock its
//! law, and `eta` makes the discounted price a martingale.

use super::MeanEquation;
use super::shocks::QuantileMap;
use crate::numerics::{LANES, Lanes, Real, Simd, Spline, find_root, ln, normal_pdf, vectorized};

/// The probabilities under which the future is seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Measure {
    /// As the world runs: for risk.
    Physical,
    /// With the discounted price a martingale: for prices.
    Pricing,
}

/// `eta`, as a function of the day's volatility.
#[derive(Debug)]
pub(super) enum ChangeOfMeasure {
    /// The physical measure. It holds the draw from which the law's map is measured.
    None(f64),
    /// With normal shocks, `eta` follows from the mean by a formula.
    Normal(MeanEquation<f64>),
    Tabulated(Spline),
}

impl ChangeOfMeasure {
    pub fn new(measure: Measure, mean: MeanEquation<f64>, quantiles: Option<&QuantileMap>) -> Self {
        match (measure, quantiles) {
            (Measure::Physical, _) => Self::None(quantiles.map_or(0.0, |map| map.draw_at_zero)),
            (Measure::Pricing, None) => Self::Normal(mean),
            (Measure::Pricing, Some(map)) => Self::Tabulated(solve_shift(&mean, map)),
        }
    }

    pub fn shift(&self, volatility: f64) -> f64 {
        match self {
            Self::None(shift) => *shift,
            Self::Normal(mean) => mean.normal_shift(volatility),
            Self::Tabulated(shift) => shift.at(volatility),
        }
    }

    /// [`Self::shift`] in every lane.
    #[inline(always)]
    pub fn shift_lanes<S: Simd>(&self, volatility: Lanes<S>) -> Lanes<S> {
        match self {
            Self::None(shift) => volatility.constant(*shift),
            Self::Normal(mean) => mean.like(volatility).normal_shift(volatility),
            Self::Tabulated(shift) => shift.at_lanes(volatility),
        }
    }
}

/// Solves `E exp(return) = 1` for `eta` at daily volatilities from 0.0008% to 400%.
fn solve_shift(mean: &MeanEquation<f64>, quantiles: &QuantileMap) -> Spline {
    const STEP: f64 = 1.0 / 16.0;
    // The trapezoidal rule from -8 to 12: the exponential leans on the right tail.
    let draws: Vec<f64> = (-128..192).map(|i| f64::from(i) * STEP).collect();
    let weights: Vec<f64> = draws.iter().map(|&draw| STEP * normal_pdf(draw)).collect();
    let mut correction = quantiles.draw_at_zero;
    Spline::new(-17..2, |volatility| {
        let normal = mean.normal_shift(volatility);
        let excess = mean.excess(volatility * volatility, volatility);
        let shortfall = |eta: f64| {
            let growth = vectorized!(simd => mean_growth(simd, &draws, &weights, quantiles, volatility, eta));
            -(ln(growth) + excess) / volatility
        };
        // With no root in the table's reach the day has all but no variance, and eta no effect on it.
        let eta = find_root(shortfall, normal + correction, 1e-3, 1e-9).unwrap_or(normal);
        correction = eta - normal;
        eta
    })
}

#[inline(always)]
fn mean_growth<S: Simd>(
    simd: S,
    draws: &[f64],
    weights: &[f64],
    quantiles: &QuantileMap,
    volatility: f64,
    eta: f64,
) -> f64 {
    let mut sum = Lanes::splat(simd, 0.0);
    for (draw, weight) in draws.as_chunks::<LANES>().0.iter().zip(weights.as_chunks().0) {
        let shock = quantiles.at_lanes(Lanes::load(simd, draw) - eta);
        sum = sum + (shock * volatility).exp() * Lanes::load(simd, weight);
    }
    sum.sum()
}

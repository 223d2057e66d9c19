//! A surface's error, from its difference to a coarser one.

use super::surface::Surface;
use super::tails::Line;
use crate::market::Side;
use crate::numerics::exp;

/// A grid's error is under 0.37 of its check's, so it is under this share of the difference between them.
pub(super) const SHARE_OF_DIFFERENCE: f64 = 0.6;

/// How far a surface is from a coarser, narrower one, as a share of the spot.
pub(super) struct Accuracy {
    core: (f64, f64),
    step: f64,
    /// For each step across the core, the largest difference between there and the strike.
    errors: Vec<f64>,
    /// The error of taking the tail for the value, to the left and to the right of the core.
    beyond: [f64; 2],
}

/// What [`Accuracy`] needs to know of the contract.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub early: Option<Side>,
    /// Whether a value that has reached its tail, or is exercised, stays so further out, on the left and on the right.
    pub keeps_to_tails: [bool; 2],
}

impl Accuracy {
    /// Compares the two at each node of the core, for the lowest, the middle and the highest variance that they serve.
    /// The error is taken to be this `share` of the difference.
    pub fn new(
        fine: &Surface,
        coarse: &Surface,
        share: f64,
        core: (f64, f64),
        variances: [f64; 3],
        shape: Shape,
    ) -> Self {
        let decided = |surface: &Surface, x: f64, price: f64, variance| {
            surface.at(x, variance).max(shape.early.map_or(f64::MIN, |side| Line::exercise(side).at(price)))
        };
        let worst = |x: f64, other: &dyn Fn(f64, f64) -> f64| {
            let price = exp(x);
            let gaps =
                variances.map(|variance| (decided(fine, x, price, variance) - other(price, variance)).abs() / price);
            if fine.is_finite() && coarse.is_finite() { gaps.into_iter().fold(0.0, f64::max) } else { f64::INFINITY }
        };
        let step = fine.prices.step();
        let index = |x: f64| ((x - core.0) / step) as usize;
        let nodes = (0..=index(core.1) + 1).map(|i| core.0 + i as f64 * step);
        let mut errors: Vec<f64> =
            nodes.map(|x| share * worst(x, &|price, variance| decided(coarse, x, price, variance))).collect();

        // Two surfaces cross here and there by luck. Strikes near the money share one figure, and so one level.
        let near = index((core.0 / 3.0).max(-0.3))..=index((core.1 / 3.0).min(0.3));
        let floor = errors[near].iter().copied().fold(0.0, f64::max);
        let (left, right) = errors.split_at_mut(index(0.0));
        let spread = |so_far: f64, error: &mut f64| {
            *error = error.max(so_far);
            *error
        };
        let edge_errors = [left.iter_mut().rev().fold(floor, spread), right.iter_mut().fold(floor, spread)];

        let beyond = [(core.0, edge_errors[0]), (core.1, edge_errors[1])].map(|(x, edge_error)| {
            let exercised = shape.early.filter(|side| side.sign() * x > 0.0 && fine.may_exercise).map(Line::exercise);
            let gap = worst(x, &|price, _| exercised.unwrap_or(fine.tail(x)).at(price));
            // Short of the exercise boundary, a small gap can still grow further out.
            let is_settled = gap == 0.0 || exercised.is_none();
            if shape.keeps_to_tails[usize::from(x > 0.0)] && is_settled { gap + edge_error } else { f64::INFINITY }
        });
        Self { core, step, errors, beyond }
    }

    /// The error at `x`, if that is in the core.
    pub fn within(&self, x: f64) -> Option<f64> {
        let index = ((x - self.core.0) / self.step) as usize;
        (self.core.0..=self.core.1).contains(&x).then(|| self.errors[index].max(self.errors[index + 1]))
    }

    pub fn beyond(&self, x: f64) -> f64 {
        self.beyond[usize::from(x > 0.0)]
    }
}

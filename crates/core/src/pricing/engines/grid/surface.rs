//! The result of a sweep: the value of holding on, at every price and variance.

use std::sync::OnceLock;

use super::axes::{PRICE_POINTS, PriceAxis, VarianceAxis};
use super::kernel::Geometry;
use super::sweep::{Spectrum, Sweep};
use super::tails::{Line, Tails};
use crate::market::Side;
use crate::numerics::exp;
use crate::pricing::cache::Cached;

/// A grid's error is under 0.37 of its check's, so it is under this share of the difference between them.
const SHARE_OF_DIFFERENCE: f64 = 0.6;

pub(super) struct Surface {
    prices: PriceAxis,
    variances: VarianceAxis,
    /// By row and then by price, in strikes.
    values: Vec<f64>,
    tails: Tails,
    /// From which a longer maturity can go on.
    pub spectrum: Option<Spectrum>,
    /// For the lower and the upper half of the states that it serves.
    pub accuracy: [OnceLock<Accuracy>; 2],
}

impl Surface {
    pub fn new(sweep: &mut Sweep, Geometry { prices, variances, .. }: Geometry, is_resumable: bool) -> Self {
        let values = sweep.values();
        let tails = sweep.spectrum.tails;
        Self {
            prices,
            variances,
            values,
            tails,
            spectrum: is_resumable.then(|| sweep.spectrum.clone()),
            accuracy: Default::default(),
        }
    }

    pub fn at(&self, x: f64, variance: f64) -> f64 {
        let (first_node, across) = self.prices.stencil(x);
        if !(0..=(self.prices.count - PRICE_POINTS) as isize).contains(&first_node) {
            return if first_node < 0 { self.tails.left } else { self.tails.right }.at(exp(x));
        }
        let (first_row, down) = self.variances.stencil(variance);
        let mut blend = [0.0; PRICE_POINTS];
        for (row, weight) in (first_row as usize..).zip(down) {
            let values = &self.values[row * self.prices.count + first_node as usize..][..PRICE_POINTS];
            blend.iter_mut().zip(values).for_each(|(blend, value)| *blend += weight * value);
        }
        blend.iter().zip(across).map(|(value, weight)| value * weight).sum()
    }

    /// The line that the value keeps to far out on the side of `x`.
    pub fn tail(&self, x: f64) -> Line {
        if x > 0.0 { self.tails.right } else { self.tails.left }
    }

    /// The value less its tail: what wraps around.
    pub fn time_value(&self, x: f64, variance: f64) -> f64 {
        self.at(x, variance) - self.tails.left.at(exp(x)).max(self.tails.right.at(exp(x)))
    }
}

impl Cached for Surface {
    fn bytes(&self) -> usize {
        size_of_val(&self.values[..]) * (1 + usize::from(self.spectrum.is_some())) + 16 * self.prices.count
    }
}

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
    /// Whether a value that has reached its tail, or is exercised, stays so further out.
    pub keeps_to_tails: bool,
}

impl Accuracy {
    /// Compares the two at each node of the core, for the lowest, the middle and the highest variance that they serve.
    pub fn new(fine: &Surface, coarse: &Surface, core: (f64, f64), variances: [f64; 3], shape: Shape) -> Self {
        let decided = |surface: &Surface, x: f64, price: f64, variance| {
            surface.at(x, variance).max(shape.early.map_or(f64::MIN, |side| Line::exercise(side).at(price)))
        };
        let worst = |x: f64, other: &dyn Fn(f64, f64) -> f64| {
            let price = exp(x);
            let gaps =
                variances.map(|variance| (decided(fine, x, price, variance) - other(price, variance)).abs() / price);
            if fine.values[0].is_finite() && coarse.values[0].is_finite() {
                gaps.into_iter().fold(0.0, f64::max)
            } else {
                f64::INFINITY
            }
        };
        let step = fine.prices.step();
        let index = |x: f64| ((x - core.0) / step) as usize;
        let nodes = (0..=index(core.1) + 1).map(|i| core.0 + i as f64 * step);
        let mut errors: Vec<f64> = nodes
            .map(|x| SHARE_OF_DIFFERENCE * worst(x, &|price, variance| decided(coarse, x, price, variance)))
            .collect();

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
            let exercised = shape.early.filter(|side| side.sign() * x > 0.0).map(Line::exercise);
            let gap = worst(x, &|price, _| exercised.unwrap_or(fine.tail(x)).at(price));
            // Short of the exercise boundary, a small gap can still grow further out.
            let is_settled = gap == 0.0 || exercised.is_none();
            if shape.keeps_to_tails && is_settled { gap + edge_error } else { f64::INFINITY }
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

#[cfg(test)]
mod tests {
    use super::super::kernel::Kernel;
    use super::super::sweep::Step;
    use super::*;
    use crate::cancel::Cancel;
    use crate::model::{Dynamics, Family, Mean, Measure, Model, Shock};
    use crate::pricing::black::time_value;

    #[test]
    fn an_event_on_one_day_adds_its_variance() {
        let model = Model::new(Family::Constant, &[1e-4], Mean::RiskPremium(0.0), Shock::Normal).unwrap();
        let prices = PriceAxis { first: -1.0, period: 2.0, count: 512 };
        let geometry = Geometry { prices, variances: VarianceAxis::new((0.008, 0.012), 0.03, 24), finesse: 1.0 };
        let kernel = Kernel::new(&Dynamics::new(&model, Measure::Pricing, 0.0), geometry, &Cancel::Never);
        let day = Step::even(0.0, 0.0, None);
        let mut sweep = Sweep::from_expiry(&kernel, Side::Put, false, &day);
        [Step { event_variance: 0.004, ..day }, day].iter().for_each(|step| sweep.step_back(step, &Cancel::Never));
        let put = Surface::new(&mut sweep, geometry, false).at(0.0, 1e-4);
        assert!((put - time_value(0.0, 0.0043)).abs() < 1e-8, "{put}");
    }
}

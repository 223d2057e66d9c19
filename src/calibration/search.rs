//! The choice among local optima.

use super::Vector;
use super::optimizer::{Objective, Optimum, descend};

/// A converged optimum is preferred to an unconverged one that is better by no more than this.
const SAME_LIKELIHOOD: f64 = 1e-3;

/// The optima found so far.
pub(super) struct Search<'a, O> {
    objective: &'a O,
    optima: Vec<Optimum>,
}

impl<'a, O: Objective> Search<'a, O> {
    pub fn new(objective: &'a O) -> Self {
        Self { objective, optima: Vec::new() }
    }

    pub fn descend_from(&mut self, starts: impl IntoIterator<Item = Vector>) {
        for start in starts {
            self.optima.extend(descend(self.objective, start, &self.optima));
        }
    }

    /// Whether every descent so far has converged to the same place.
    pub fn is_unanimous(&self) -> bool {
        let agrees =
            |optimum: &Optimum| optimum.converged && (optimum.cost - self.optima[0].cost).abs() < SAME_LIKELIHOOD;
        !self.optima.is_empty() && self.optima.iter().all(agrees)
    }

    pub fn best(&self) -> Option<&Optimum> {
        let rank = |optimum: &Optimum| optimum.cost + if optimum.converged { 0.0 } else { SAME_LIKELIHOOD };
        self.optima.iter().min_by(|a, b| rank(a).total_cmp(&rank(b)))
    }
}

/// The points at which the cost is defined, the cheapest first.
pub(super) fn cheapest_first(points: Vec<Vector>, costs: &[f64]) -> Vec<Vector> {
    let mut ranked: Vec<(Vector, &f64)> = points.into_iter().zip(costs).filter(|(_, cost)| cost.is_finite()).collect();
    ranked.sort_by(|a, b| a.1.total_cmp(b.1));
    ranked.into_iter().map(|(point, _)| point).collect()
}

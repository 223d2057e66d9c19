//! Standard errors for a fit to quotes. Errors on one date move together, so they count as one observation.

use super::objective::{Linearisation, QuoteObjective};
use super::search::Solution;
use crate::calibration::inference::{Inference, infer};
use crate::calibration::optimizer::{Evaluation, Objective, Optimum};
use crate::calibration::space::{ActiveConstraint, Space};
use crate::calibration::{Matrix, Vector};

/// The cost's quadratic model about an optimum.
struct QuadraticModel<'a> {
    space: &'a Space,
    centre: &'a Vector,
    curvature: Matrix,
}

impl Objective for QuadraticModel<'_> {
    fn space(&self) -> &Space {
        self.space
    }

    fn evaluate(&self, point: &Vector, _: bool) -> Option<Evaluation> {
        let gradient = &self.curvature * (point - self.centre);
        Some(Evaluation { cost: 0.0, gradient, curvature: None, is_degenerate: false })
    }
}

/// The sandwich, with scores that are clustered by date or by expiry (Liang and Zeger, 1986).
pub(super) fn infer_at(
    objective: &QuoteObjective,
    solution: &Solution,
    active: &[ActiveConstraint],
) -> Option<Inference> {
    let here = &solution.end;
    let size = solution.end.point.len();
    let surrogate = objective.surrogate_at(&here.point)?;
    let offsets = objective.offsets_to(&solution.prices.values, &surrogate, &here.model)?;
    let Linearisation { slopes, curvature, .. } = objective.linearise(&surrogate, &offsets, here)?;

    // Too few clusters would pass for certainty: expiries stand in for dates, and then the errors count as independent.
    let by_date: Vec<usize> = objective.sessions.iter().map(|session| session.quotes.len()).collect();
    let smiles = objective.sessions.iter().flat_map(|session| session.quotes.chunk_by(|a, b| a.days == b.days));
    let clusters = [by_date, smiles.map(<[_]>::len).collect()].into_iter().find(|clusters| clusters.len() >= 2 * size);
    // Clustering adds to the spread that independent errors would have, so that few clusters cannot shrink it.
    let mut scores = curvature.clone();
    let mut first = 0;
    for length in clusters.unwrap_or_default() {
        let score = slopes.rows(first, length).tr_mul(&here.errors.rows(first, length)) * objective.precision(here);
        scores.ger(1.0, &score, &score, 1.0);
        first += length;
    }
    let optimum = Optimum {
        point: here.point.clone(),
        cost: here.cost,
        gradient: Vector::zeros(size),
        curvature: scores,
        converged: true,
        is_degenerate: false,
    };
    Some(infer(&QuadraticModel { space: objective.space, centre: &here.point, curvature }, &optimum, active, false))
}

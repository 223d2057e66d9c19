//! Standard errors for a fit to quotes. Errors on one date move together, so they count as one observation.

use super::misfit::{Local, Misfit};
use super::search::Solution;
use crate::calibration::inference::{Inference, infer};
use crate::calibration::optimizer::{Evaluation, Objective, Optimum};
use crate::calibration::space::{Contact, Space};
use crate::calibration::{Matrix, Vector};

/// The cost's quadratic model about an optimum.
struct Bowl<'a> {
    space: &'a Space,
    centre: &'a Vector,
    curvature: Matrix,
}

impl Objective for Bowl<'_> {
    fn space(&self) -> &Space {
        self.space
    }

    fn evaluate(&self, point: &Vector, _: bool) -> Option<Evaluation> {
        let gradient = &self.curvature * (point - self.centre);
        Some(Evaluation { cost: 0.0, gradient, curvature: None, is_degenerate: false })
    }
}

pub(super) fn infer_at(misfit: &Misfit, solution: &Solution, contacts: &[Contact]) -> Option<Inference> {
    let (here, size) = (&solution.end, solution.end.point.len());
    let sketch = misfit.lay_out(&here.point)?;
    let offsets = misfit.offsets_to(&solution.prices.values, &sketch, &here.model)?;
    let Local { slopes, curvature, .. } = misfit.linearise(&sketch, &offsets, here)?;

    // Too few clusters would pass for certainty: expiries stand in for dates, and then the errors count as independent.
    let by_date: Vec<usize> = misfit.sessions.iter().map(|session| session.marks.len()).collect();
    let smiles = misfit.sessions.iter().flat_map(|session| session.marks.chunk_by(|a, b| a.days == b.days));
    let clusters = [by_date, smiles.map(<[_]>::len).collect()].into_iter().find(|clusters| clusters.len() >= 2 * size);
    // Clustering adds to the spread that independent errors would have, so that few clusters cannot shrink it.
    let (mut scores, mut first) = (curvature.clone(), 0);
    for length in clusters.unwrap_or_default() {
        let score = slopes.rows(first, length).tr_mul(&here.errors.rows(first, length)) * misfit.precision(here);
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
    Some(infer(&Bowl { space: misfit.space, centre: &here.point, curvature }, &optimum, contacts, false))
}

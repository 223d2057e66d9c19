//! Robust standard errors (Bollerslev and Wooldridge, 1992): the sandwich of the Hessian and the scores.

use nalgebra::DVectorView;

use super::optimizer::{Objective, Optimum};
use super::space::{ActiveConstraint, Space};
use super::{Matrix, Vector};

/// Curvature below this share of the usual is none.
const SINGULAR: f64 = 1e-9;

pub(super) struct Inference {
    /// For each parameter; `None` if it is held, on a bound or not identified.
    pub errors: Vec<Option<f64>>,
    /// The parameters that can move without changing the likelihood.
    pub unidentified: Vec<usize>,
}

impl Inference {
    /// `data` is what was fitted.
    pub fn warning(&self, space: &Space, data: &str) -> Option<String> {
        let names: Vec<&str> = self.unidentified.iter().map(|&i| &*space.parameters[i].name).collect();
        (!names.is_empty())
            .then(|| format!("the information matrix is singular: the {data} do not identify {}", names.join(", ")))
    }
}

/// `has_kinks` asks for differences that are wide enough to step over them.
pub(super) fn infer(
    objective: &impl Objective,
    optimum: &Optimum,
    active: &[ActiveConstraint],
    has_kinks: bool,
) -> Inference {
    let size = optimum.point.len();
    // In these units the information has a unit diagonal, so that one threshold serves every parameter.
    let units = Matrix::from_diagonal(&optimum.curvature.diagonal().map(|entry| entry.max(1e-8).sqrt().recip()));
    let mut blocked = Matrix::zeros(size, size);
    for constraint in active {
        let normal = (&units * &constraint.normal).normalize();
        blocked.ger(1.0, &normal, &normal, 1.0);
    }
    let (_, open) = split(&blocked, SINGULAR);
    let information = &units * &optimum.curvature * &units;
    let (whitening, flat) = split(&(open.transpose() * information * &open), SINGULAR);

    // Along these directions the scores are uncorrelated and of unit variance.
    let directions = &open * whitening;
    let steps = &units * &directions;
    let hessian =
        hessian(objective, optimum, &steps, has_kinks) - constraint_hessian(objective.space(), optimum, active, &steps);
    let (root, unbent) = split(&hessian, 1e-4);
    let spread = &directions * (&root * root.transpose());

    let lost = [&open * flat, &directions * unbent];
    let slopes = objective.space().value_slopes(&optimum.point) * units;
    let mut inference = Inference { errors: vec![None; slopes.nrows()], unidentified: Vec::new() };
    for &i in &objective.space().free {
        let slope = slopes.row(i).transpose();
        let moves = |direction: DVectorView<f64>| direction.dot(&slope).abs() > 0.03 * direction.norm() * slope.norm();
        if lost.iter().any(|directions| directions.column_iter().any(moves)) {
            inference.unidentified.push(i);
        } else if open.tr_mul(&slope).norm() > 1e-6 * slope.norm() {
            inference.errors[i] = Some(spread.tr_mul(&slope).norm());
        }
    }
    inference
}

/// The eigenvectors above a threshold, each over the root of its eigenvalue, and the other eigenvectors.
fn split(symmetric: &Matrix, threshold: f64) -> (Matrix, Matrix) {
    let size = symmetric.nrows();
    let eigen = (size > 0).then(|| symmetric.clone().try_symmetric_eigen(f64::EPSILON, 1000)).flatten();
    let Some(eigen) = eigen else { return (Matrix::zeros(size, 0), Matrix::identity(size, size)) };
    let (above, below): (Vec<usize>, Vec<usize>) = (0..size).partition(|&i| eigen.eigenvalues[i] > threshold);
    let scales = eigen.eigenvalues.select_rows(&above).map(|value| value.sqrt().recip());
    (
        eigen.eigenvectors.select_columns(&above) * Matrix::from_diagonal(&scales),
        eigen.eigenvectors.select_columns(&below),
    )
}

/// The Hessian along these directions, by differences of the exact gradient.
fn hessian(objective: &impl Objective, optimum: &Optimum, directions: &Matrix, has_kinks: bool) -> Matrix {
    let gradient = |offset: Vector| Some(objective.evaluate(&(&optimum.point + offset), false)?.gradient);
    let mut changes = Matrix::zeros(directions.nrows(), directions.ncols());
    for (direction, mut change) in directions.column_iter().zip(changes.column_iter_mut()) {
        // A poorly known direction is long, and a wide step along it would leave the optimum far behind.
        let wide = f64::min(0.25, 0.01 / direction.amax());
        let central = || Some((gradient(direction * wide)? - gradient(direction * -wide)?) / (2.0 * wide));
        let forward = || Some((gradient(direction * (1e-4 * wide))? - &optimum.gradient) / (1e-4 * wide));
        if let Some(found) = has_kinks.then(central).flatten().or_else(forward) {
            change.copy_from(&found);
        }
    }
    directions.tr_mul(&changes).symmetric_part()
}

/// The active constraints' Hessians along these directions, weighted by their multipliers. On a curved constraint it is
/// the Lagrangian that bends upwards, and the objective alone need not (Nocedal and Wright, 2006, section 12.5).
fn constraint_hessian(space: &Space, optimum: &Optimum, active: &[ActiveConstraint], directions: &Matrix) -> Matrix {
    if active.is_empty() {
        return Matrix::zeros(directions.ncols(), directions.ncols());
    }
    let normals = |point: Vector| {
        let half_spaces = space.half_spaces(&point);
        Matrix::from_fn(point.len(), active.len(), |row, column| half_spaces[active[column].index].normal[row])
    };
    let here = normals(optimum.point.clone());
    let (root, _) = split(&here.tr_mul(&here), SINGULAR);
    let multipliers = &root * root.tr_mul(&here.tr_mul(&optimum.gradient));
    let mut changes = Matrix::zeros(directions.nrows(), directions.ncols());
    for (direction, mut change) in directions.column_iter().zip(changes.column_iter_mut()) {
        let step = 1e-4 / direction.amax();
        let [below, above] = [-step, step].map(|step| normals(&optimum.point + direction * step));
        change.copy_from(&((above - below) * &multipliers / (2.0 * step)));
    }
    directions.tr_mul(&changes).symmetric_part()
}

//! Least squares in a few coordinates of about unit size, with no bounds.

use super::{Matrix, Vector};

const MOST_ITERATIONS: usize = 60;
/// The share of the sum of squares below which a gain is not worth having.
const TOLERANCE: f64 = 1e-9;

/// The best point found from `point`, and whether it is an optimum. `step` is that of the differences.
pub(super) fn minimise(
    mut point: Vector,
    step: f64,
    errors_at: impl Fn(&Vector) -> Option<Vector>,
) -> Option<(Vector, bool)> {
    let mut errors = errors_at(&point)?;
    for _ in 0..MOST_ITERATIONS {
        let slope = |i: usize| {
            let mut moved = point.clone();
            moved[i] += step;
            Some((errors_at(&moved)? - &errors) / step)
        };
        let slopes = Matrix::from_columns(&(0..point.len()).map(slope).collect::<Option<Vec<_>>>()?);
        let change = regress(&slopes, &-&errors)?;
        let change = &change / change.amax().max(1.0);
        let squares = errors.norm_squared();
        let is_worth_trying = |change: &Vector| {
            change.amax() > 1e-9 && squares - (&errors + &slopes * change).norm_squared() > TOLERANCE * squares
        };
        let lower = (0..6).map(|cuts| &change / 3_f64.powi(cuts)).take_while(is_worth_trying).find_map(|change| {
            let point = &point + change;
            errors_at(&point).filter(|errors| errors.norm_squared() < squares).map(|errors| (point, errors))
        });
        match lower {
            Some(lower) => (point, errors) = lower,
            None => return Some((point, true)),
        }
    }
    Some((point, false))
}

/// Linear least squares. Directions that the data leave open get no weight.
pub(super) fn regress(terms: &Matrix, values: &Vector) -> Option<Vector> {
    let products = terms.tr_mul(terms);
    let threshold = 1e-12 * products.trace();
    let decomposition = threshold.is_finite().then(|| products.try_svd(true, true, f64::EPSILON, 1000)).flatten()?;
    decomposition.solve(&terms.tr_mul(values), threshold).ok()
}

//! One date's variance from its quotes, with the model's parameters held.

use super::quote_pricer::{QuotePricer, weighted_errors};
use crate::calibration::panel::{Session, median};
use crate::calibration::{Vector, gauss_newton};
use crate::error::{Error, Result};
use crate::model::{Model, VarianceState};
use crate::numerics::{exp, ln};

/// Annual volatilities of 0.16% and 790%.
pub(super) const SPOT_VARIANCES: (f64, f64) = (1e-8, 0.25);

/// The state with its next day's variance fitted, and whether that is an optimum.
pub(in crate::calibration) fn fit_state(
    quote_pricer: &QuotePricer,
    model: &Model,
    filtered: &VarianceState,
    session: &Session,
) -> Result<(VarianceState, bool)> {
    let sessions = std::slice::from_ref(session);
    let root_weights = quote_pricer.root_weights(sessions);
    // The coordinate is the variance in units of the implied one, in which prices are close to linear.
    let implied = session.quotes.iter().map(|quote| quote.volatility.powi(2) * quote.years / f64::from(quote.days));
    let unit = median(implied.collect()).unwrap_or(filtered.next_variance);
    let state = |point: &Vector| {
        filtered.with_next_variance((unit * softened(point[0])).clamp(SPOT_VARIANCES.0, SPOT_VARIANCES.1))
    };
    let prices = |point: &Vector| quote_pricer.prices(model, &[state(point)], sessions);
    let errors = |point: &Vector| {
        Some(weighted_errors(sessions, quote_pricer.criterion.loss, &root_weights, prices(point).ok()?.values))
    };
    let start = Vector::from_element(1, ln((filtered.next_variance / unit).clamp(0.1, 1.0)));
    match gauss_newton::minimise(start.clone(), 1e-3, errors) {
        Some((point, converged)) => Ok((state(&point), converged)),
        None => Err(prices(&start).err().unwrap_or(Error::numerical("chains", "the model cannot price them"))),
    }
}

/// Positive, and a straight line above one.
fn softened(coordinate: f64) -> f64 {
    if coordinate < 0.0 { exp(coordinate) } else { 1.0 + coordinate }
}

//! One version of a stored underlying.

use crate::market::Date;
use crate::model::{Model, VarianceState};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Underlying {
    pub name: String,
    /// From 1; zero for a history that is not stored.
    pub version: u64,
    /// Always known for a stored history.
    pub as_of: Option<Date>,
    pub last_close: f64,
    pub observation_count: usize,
    pub rate: f64,
    pub dividend_yield: f64,
    pub calendar: String,
    pub tracking: Option<Tracking>,
}

/// A model, and what it has made of the history.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tracking {
    pub model: Model,
    pub initial_variance: f64,
    pub state: VarianceState,
    pub log_likelihood: f64,
}

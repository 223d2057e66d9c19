//! What a model knows at a close.

use serde::{Deserialize, Serialize};

use super::{Day, Family};
use crate::error::{Error, Result, at_most, within_range};
use crate::limits;
use crate::numerics::Real;

/// A filtered variance outside this range means that the model has broken down.
pub(super) const FILTERED_VARIANCES: (f64, f64) = (1e-30, 100.0);

/// A day that has passed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PastDay {
    /// The variance of its return, `h`.
    pub variance: f64,
    /// Its standardised return, `z`.
    pub shock: f64,
}

impl PastDay {
    #[inline(always)]
    pub(super) fn as_day<T: Real>(&self, like: T) -> Day<T> {
        Day::from_shock(like.constant(self.variance), like.constant(self.variance.sqrt()), like.constant(self.shock))
    }
}

/// All that a model needs of the past to go on from a close.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VarianceState {
    /// The variance of the next trading day's return.
    pub next_variance: f64,
    /// The next day's `q` in the component families; `next_variance` if `None`.
    pub next_long_run_variance: Option<f64>,
    /// Newest first. A missing day counts at its expected value given `next_variance`.
    pub past_days: Vec<PastDay>,
}

impl VarianceState {
    /// A state that knows only the next day's variance.
    pub fn new(next_variance: f64) -> Self {
        Self { next_variance, next_long_run_variance: None, past_days: Vec::new() }
    }

    pub(crate) fn with_next_variance(&self, next_variance: f64) -> Self {
        Self { next_variance, ..self.clone() }
    }

    /// Checks a state that a caller has typed, in which a variance far from any real one is a mistake of units.
    #[doc(hidden)]
    pub fn check_given(&self, family: Family) -> Result<()> {
        self.check_within(family, limits::VARIANCES, limits::VARIANCES.0, 1e4)
    }

    /// Refuses a state that no filter could have left. A component model's `q` may have dipped below zero.
    pub(crate) fn check(&self, family: Family) -> Result<()> {
        self.check_within(family, FILTERED_VARIANCES, -FILTERED_VARIANCES.1, 1e20)
            .map_err(|error| error.within("state"))
    }

    fn check_within(
        &self,
        family: Family,
        (lowest, highest): (f64, f64),
        lowest_long_run: f64,
        largest_shock: f64,
    ) -> Result<()> {
        within_range("next_variance", self.next_variance, lowest, highest)?;
        if let Some(long_run) = self.next_long_run_variance {
            if !family.has_components() {
                return Err(Error::invalid("next_long_run_variance", "only the component families have one"));
            }
            within_range("next_long_run_variance", long_run, lowest_long_run, highest)?;
        }
        at_most("past_days", self.past_days.len(), limits::TRUNCATION as usize)?;
        for (i, day) in self.past_days.iter().enumerate() {
            within_range("variance", day.variance, lowest, highest)
                .and_then(|_| within_range("shock", day.shock, -largest_shock, largest_shock))
                .map_err(|error| error.within(&format!("past_days[{i}]")))?;
        }
        Ok(())
    }
}

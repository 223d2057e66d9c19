//! Closes, and the returns between them.

use super::Date;
use crate::error::{Error, Result, at_most, within_range};
use crate::limits;
use crate::numerics::ln;

/// One day's close.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    /// Either every observation of a history has one, or none has.
    pub date: Option<Date>,
    /// As traded on the day, not adjusted.
    pub close: f64,
    /// Cash that went ex on this day, per old share.
    pub dividend: f64,
    /// New shares for each old one from this day.
    pub split: f64,
}

impl Observation {
    /// A close with no dividend and no split.
    pub fn new(date: Option<Date>, close: f64) -> Self {
        Self { date, close, dividend: 0.0, split: 1.0 }
    }

    pub(super) fn return_since(&self, previous: &Self) -> f64 {
        ln((self.close * self.split + self.dividend) / previous.close)
    }

    /// Refuses a close that is no price, or that does not come after the one before.
    #[doc(hidden)]
    pub fn check(&self, previous: Option<&Self>) -> Result<()> {
        if self.close <= 0.0 {
            let advice = match previous {
                Some(previous) if previous.close > 1.0 || self.close < -1.0 => {
                    "a price of zero or less has no log return, so leave that day out, or send its true price"
                }
                _ => "send prices, not returns",
            };
            return Err(Error::invalid("close", format!("must be positive, got {:?}; {advice}", self.close)));
        }
        within_range("close", self.close, limits::PRICES.0, limits::PRICES.1)?;
        within_range("dividend", self.dividend, 0.0, limits::PRICES.1)?;
        within_range("split", self.split, 1e-6, 1e6)?;
        match (previous.map(|previous| previous.date), self.date) {
            (Some(Some(before)), Some(date)) if date == before => {
                Err(Error::invalid("date", format!("{date} is repeated")))
            }
            (Some(Some(before)), Some(date)) if date < before => {
                Err(Error::invalid("date", format!("{date} follows {before}; send the oldest first")))
            }
            (Some(before), date) if before.is_some() != date.is_some() => {
                Err(Error::invalid("date", "either every observation has a date, or none has"))
            }
            _ => Ok(()),
        }
    }
}

#[doc(hidden)]
pub fn check_observations(observations: &[Observation]) -> Result<()> {
    at_most("observations", observations.len(), limits::CLOSES)?;
    observations.iter().enumerate().try_for_each(|(i, observation)| {
        let previous = i.checked_sub(1).map(|before| &observations[before]);
        observation.check(previous).map_err(|error| error.within(&format!("observations[{i}]")))
    })
}

/// The log returns between closes, dividends and splits included.
pub fn log_returns(observations: &[Observation]) -> Result<Vec<f64>> {
    check_observations(observations)?;
    Ok(observations.windows(2).map(|pair| pair[1].return_since(&pair[0])).collect())
}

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

    fn return_since(&self, previous: &Self) -> f64 {
        ln((self.close * self.split + self.dividend) / previous.close)
    }

    pub(crate) fn check(&self, previous: Option<&Self>) -> Result<()> {
        if self.close <= 0.0 {
            return Err(Error::invalid(
                "close",
                format!("must be positive, got {:?}; send prices, not returns", self.close),
            ));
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

pub(crate) fn check_observations(observations: &[Observation]) -> Result<()> {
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

/// What is legal in these closes but likely a mistake.
pub(crate) fn history_warnings(observations: &[Observation], returns: &[f64]) -> Vec<String> {
    let day = |i: usize| observations[i].date.map_or_else(|| format!("observation {i}"), |date| date.to_string());
    let mut warnings = Vec::new();

    // A three-for-two split is 0.405, and the crash of 1987 was 0.229.
    let mut jumps = (0..returns.len()).filter(|&i| returns[i].abs() > 0.35);
    if let Some(i) = jumps.next() {
        let (from, to) = (observations[i].close, observations[i + 1].close);
        warnings.push(format!(
            "the close jumps from {from} to {to} on {}{}; if that is a split, record it in `split`",
            day(i + 1),
            others(jumps.count())
        ));
    }

    let is_gap = |pair: &[Observation]| {
        pair[0].date.zip(pair[1].date).is_some_and(|(from, to)| from.duration_until(to).as_hours() > 10 * 24)
    };
    let mut gaps = observations.windows(2).enumerate().filter(|(_, pair)| is_gap(pair));
    if let Some((i, _)) = gaps.next() {
        warnings.push(format!(
            "there is no close between {} and {}{}; that counts as one day",
            day(i),
            day(i + 1),
            others(gaps.count())
        ));
    }

    // Differences of independent numbers have an autocorrelation of -1/2. No traded price comes near it.
    let squares: f64 = returns.iter().map(|r| r * r).sum();
    let products: f64 = returns.windows(2).map(|pair| pair[0] * pair[1]).sum();
    if returns.len() >= 50 && products < -0.4 * squares {
        warnings.push("each move tends to be undone the next day, as when returns are sent as closes".to_owned());
    }
    warnings
}

fn others(count: usize) -> String {
    if count == 0 { String::new() } else { format!(" (and {count} more like it)") }
}

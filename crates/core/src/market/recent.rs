//! What the last months of closes look like, in a few numbers that each close updates.

use serde::{Deserialize, Serialize};

use super::calendar::actual_days;
use super::{Market, Observation};

/// The weight of a close falls by this for each later one: RiskMetrics' (1996) figure for a month ahead.
const DECAY: f64 = 0.97;
/// Fewer returns than this say too little.
const FEWEST_RETURNS: i32 = 10;
/// A longer gap counts as this many days, so that one gap does not pass for a habit.
const LONGEST_GAP: f64 = 7.0;
/// A price that stays put for this many closes is not being traded.
pub(super) const STUCK: u32 = 5;

/// It is stored, so a change to its fields or their meaning is a change of format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recent {
    /// The sum of the weights, and the weighted sums of the squared returns and of the days between closes.
    weight: f64,
    squares: f64,
    days: f64,
    /// The last closes in a row that equal the one before.
    pub(super) unchanged: u32,
}

impl Recent {
    /// `closes` starts with the last one that has been counted. They must have been checked.
    pub fn after(self, closes: &[Observation]) -> Self {
        closes.array_windows().fold(self, |recent, [previous, close]| recent.with(previous, close))
    }

    pub(super) fn with(self, previous: &Observation, close: &Observation) -> Self {
        let gap = previous.date.zip(close.date).map_or(0.0, |(from, to)| actual_days(from, to) as f64);
        Self {
            weight: DECAY * self.weight + 1.0,
            squares: DECAY * self.squares + close.return_since(previous).powi(2),
            days: DECAY * self.days + gap.min(LONGEST_GAP),
            unchanged: if close.close == previous.close { self.unchanged + 1 } else { 0 },
        }
    }

    fn mean(&self, sum: f64) -> Option<f64> {
        (self.weight * (1.0 - DECAY) >= 0.999 - DECAY.powi(FEWEST_RETURNS)).then(|| sum / self.weight)
    }

    /// The realised variance of a day.
    pub fn variance(&self) -> Option<f64> {
        self.mean(self.squares)
    }

    /// Why a model's variance for the next day should not be trusted, if there is a reason.
    pub fn variance_warning(&self, filtered: Option<f64>) -> Option<String> {
        if self.unchanged >= STUCK {
            return Some(stuck_warning(self.unchanged + 1, "at the end of the history"));
        }
        let filtered = filtered?.sqrt();
        let realised = self.variance()?.sqrt();
        (!(1.0 / 3.0..=3.0).contains(&(filtered / realised))).then(|| {
            format!(
                "the filtered volatility is far from the recent realised volatility: {:.2}% a day, against {:.2}%; \
                 check the last closes, and fit the model again",
                100.0 * filtered,
                100.0 * realised
            )
        })
    }

    /// A warning if the market's steps are not as far apart as the closes were.
    pub fn spacing_warning(&self, market: &Market) -> Option<String> {
        let spacing = self.mean(self.days).filter(|&days| days > 0.0)?;
        let of_year = spacing / (365.25 / market.days_per_year).min(LONGEST_GAP);
        let of_week = spacing * market.calendar.days_per_week() / 7.0;
        if (0.78..=1.3).contains(&of_year) && of_week >= 0.78 {
            return None;
        }
        let (habit, remedy) = match spacing {
            ..1.1 => ("on all seven days of the week".to_owned(), "use the calendar 24/7"),
            5.0.. => ("weekly or less often".to_owned(), "store daily closes"),
            _ => (format!("{:.0} times a year", 365.25 / spacing), "check the calendar and days_per_year"),
        };
        Some(format!(
            "the stored closes come {habit}, but each is taken for one trading day of calendar {}, with {} in a year; \
             {remedy}",
            market.calendar.name(),
            market.days_per_year
        ))
    }
}

pub(super) fn stuck_warning(closes: u32, when: &str) -> String {
    format!(
        "{closes} closes in a row are unchanged {when}, as in a halt or from a stuck feed; they count as calm days, \
         and lower the volatility"
    )
}

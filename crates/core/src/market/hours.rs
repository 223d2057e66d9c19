//! When a market opens and closes, and how much of a day's variance is left at a given time.

use jiff::Timestamp;
use jiff::civil::Time;
use jiff::tz::TimeZone;

use super::{Calendar, Date};
use crate::error::{Error, Result, quoted};

/// A calendar's sessions, in local time.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Hours {
    pub zone: TimeZone,
    pub open: Time,
    /// Midnight is the end of the day.
    pub close: Time,
    /// The days that close early, in order, and when.
    pub half_days: Vec<(Date, Time)>,
}

/// A time as a request gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub enum TimeOfDay {
    /// On the exchange's clock, on the valuation date.
    Local(Time),
    Instant(Timestamp),
}

/// Reads `HH:MM`, with seconds if it has them.
#[doc(hidden)]
pub fn parse_time(field: &str, text: &str) -> Result<Time> {
    let is_plain = text.as_bytes().get(2) == Some(&b':') && text.bytes().all(|byte| b"0123456789:.".contains(&byte));
    let time = text.parse().ok().filter(|_| is_plain);
    time.ok_or_else(|| Error::invalid(field, format!("{} is not a time such as 14:30 or 14:30:05", quoted(text))))
}

impl TimeOfDay {
    pub fn parse(text: &str) -> Result<Self> {
        parse_time("", text).map(Self::Local).or_else(|_| text.parse().map(Self::Instant)).map_err(|_| {
            let forms = "the exchange's local time, as in 14:30, nor an instant, as in 2026-03-13T18:30:00Z";
            Error::invalid("", format!("{} is neither {forms}", quoted(text)))
        })
    }
}

impl Hours {
    /// Refuses a session that ends before it starts.
    pub fn check(&self) -> Result<()> {
        if self.close != Time::MIN && self.close <= self.open {
            return Err(Error::invalid("close", "must be after the open"));
        }
        match self.half_days.iter().find(|half| half.1 <= self.open) {
            Some((day, _)) => Err(Error::invalid("half_days", format!("{day} must close after the open"))),
            None => Ok(()),
        }
    }

    /// The open and the close of a trading day.
    pub fn session(&self, day: Date) -> Result<(Timestamp, Timestamp)> {
        let early = self.half_days.binary_search_by_key(&day, |half| half.0).ok().map(|found| self.half_days[found].1);
        let close = early.unwrap_or(self.close);
        let last_day = if close == Time::MIN { day.tomorrow().unwrap_or(day) } else { day };
        Ok((self.instant(day, self.open)?, self.instant(last_day, close)?))
    }

    fn instant(&self, day: Date, time: Time) -> Result<Timestamp> {
        self.zone.to_timestamp(day.to_datetime(time)).map_err(|error| Error::invalid("", error.to_string()))
    }
}

impl Calendar {
    fn known_hours(&self) -> Result<&Hours> {
        self.hours().ok_or_else(|| {
            Error::invalid("", format!("calendar {} has no hours; name an exchange's, or give remaining", self.name()))
        })
    }

    /// The trading day that is under way at an instant. After a close that is the next one, unless the state is still
    /// that of an earlier close, `as_of`.
    #[doc(hidden)]
    pub fn day_at(&self, instant: Timestamp, as_of: Option<Date>) -> Result<Date> {
        let hours = self.known_hours()?;
        let local = hours.zone.to_datetime(instant).date();
        self.check("", local)?;
        if self.is_trading_day(local)
            && (instant <= hours.session(local)?.1 || as_of.is_some_and(|as_of| as_of < local))
        {
            return Ok(local);
        }
        self.days_after(local).next().ok_or_else(|| Error::invalid("", "is beyond the calendar"))
    }

    /// The share of a trading day's variance that is still to come. `overnight_share` of it passes evenly from the close
    /// before to the open, and the rest evenly through the session.
    #[doc(hidden)]
    pub fn remaining(&self, day: Date, time: TimeOfDay, overnight_share: f64) -> Result<f64> {
        let hours = self.known_hours()?;
        self.check("", day)?;
        let (true, Some(before), Some(after)) =
            (self.is_trading_day(day), self.day_before(day), self.days_after(day).next())
        else {
            return Err(Error::invalid("", format!("{day} is not a trading day of calendar {}", self.name())));
        };
        let now = match time {
            TimeOfDay::Local(time) => hours.instant(day, time)?,
            TimeOfDay::Instant(instant) => instant,
        };
        let last_close = hours.session(before)?.1;
        let (open, close) = hours.session(day)?;
        if now < last_close || now > hours.session(after)?.0 {
            return Err(Error::invalid(
                "",
                format!("{now} is not within the trading day of the valuation date, {day}"),
            ));
        }
        let left = |from: Timestamp, to: Timestamp| {
            (now.duration_until(to).as_secs_f64() / from.duration_until(to).as_secs_f64()).clamp(0.0, 1.0)
        };
        if last_close >= open {
            return Ok(left(open, close));
        }
        Ok(overnight_share * left(last_close, open) + (1.0 - overnight_share) * left(open, close))
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    fn remaining(calendar: &Calendar, day: Date, time: &str) -> Result<f64> {
        calendar.remaining(day, TimeOfDay::parse(time)?, 0.2)
    }

    #[test]
    fn a_day_runs_down_through_its_night_and_its_session() {
        let new_york = Calendar::exchange("XNYS").unwrap();
        let cases = [
            (date(2024, 7, 2), "09:30", 0.8),
            (date(2024, 7, 2), "12:45", 0.4),
            (date(2024, 7, 2), "2024-07-02T16:45:00Z", 0.4),
            (date(2024, 1, 9), "2024-01-09T17:45:00Z", 0.4),
            (date(2024, 7, 2), "00:45", 0.9),
            (date(2024, 7, 2), "2024-07-01T16:00:00-04:00", 1.0),
            (date(2024, 7, 2), "16:00:01", 0.0),
            // A half day.
            (date(2024, 7, 3), "11:15", 0.4),
            (date(2024, 7, 3), "13:00", 0.0),
        ];
        for (day, time, expected) in cases {
            assert!((remaining(&new_york, day, time).unwrap() - expected).abs() < 1e-12, "{day} {time}");
        }
        assert_eq!(remaining(&Calendar::every_day(), date(2024, 7, 6), "18:00"), Ok(0.25));
        for time in ["2024-07-01T12:00:00Z", "2024-07-03T15:00:00Z", "2024-07-02T12:00", "9:30", "1430", "25:00", ""] {
            assert!(remaining(&new_york, date(2024, 7, 2), time).is_err(), "{time}");
        }
    }

    #[test]
    fn an_evening_belongs_to_the_next_day_once_its_close_is_known() {
        let new_york = Calendar::exchange("XNYS").unwrap();
        let evening = "2024-07-03T18:00:00Z".parse().unwrap();
        assert_eq!(new_york.day_at(evening, Some(date(2024, 7, 2))), Ok(date(2024, 7, 3)));
        assert_eq!(new_york.day_at(evening, Some(date(2024, 7, 3))), Ok(date(2024, 7, 5)));
    }
}

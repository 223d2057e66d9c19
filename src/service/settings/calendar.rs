//! A calendar from the settings.

use anyhow::{Context, Result, anyhow, ensure};
use garchd_core::error::quoted;
use garchd_core::market::{Calendar, Calendars, Date, Hours, parse_date, parse_time};
use jiff::civil::Weekday;
use jiff::tz::TimeZone;
use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct CalendarSettings {
    /// A built-in calendar to add to.
    base: String,
    weekend: Option<Vec<String>>,
    holidays: Vec<String>,
    time_zone: Option<String>,
    open: Option<String>,
    close: Option<String>,
    /// Each a date and its early close, as in "2026-12-24 13:00".
    half_days: Vec<String>,
}

impl CalendarSettings {
    pub fn build(&self, name: &str) -> Result<Calendar> {
        ensure!(!name.eq_ignore_ascii_case(Calendar::weekdays().name()), "that name is reserved");
        let weekday = |text: &String| {
            let named =
                Weekday::Monday.cycle_forward().take(7).find(|day| format!("{day:?}").eq_ignore_ascii_case(text));
            named.ok_or_else(|| anyhow!("weekend: {} is not a day of the week", quoted(text)))
        };
        let weekend: Option<Vec<Weekday>> =
            self.weekend.as_ref().map(|days| days.iter().map(weekday).collect()).transpose()?;
        let holidays: Vec<Date> =
            self.holidays.iter().map(|text| parse_date("holidays", text)).collect::<Result<_, _>>()?;
        let base = Calendars::default().find(&self.base).map_err(|error| anyhow!("base: {}", error.message()))?;
        let calendar = base.extended(&name.to_ascii_uppercase(), weekend.as_deref(), &holidays)?;
        let has_hours =
            self.time_zone.is_some() || self.open.is_some() || self.close.is_some() || !self.half_days.is_empty();
        if has_hours { Ok(calendar.with_hours(self.hours(base.hours())?)?) } else { Ok(calendar) }
    }

    /// What is not set is the base's.
    fn hours(&self, base: Option<&Hours>) -> Result<Hours> {
        let missing = |field: &str| format!("{field}: is needed, since the base has no hours");
        let time = |field, own: &Option<String>, usual| match own {
            Some(text) => Ok(parse_time(field, text)?),
            None => Option::with_context(usual, || missing(field)),
        };
        let zone = match &self.time_zone {
            Some(name) => {
                TimeZone::get(name).map_err(|_| anyhow!("time_zone: {} is not one such as Asia/Tokyo", quoted(name)))?
            }
            None => base.with_context(|| missing("time_zone"))?.zone.clone(),
        };
        let half_day = |text: &String| {
            let (date, time) = text.split_once(' ').context("half_days: each must be like 2026-12-24 13:00")?;
            Ok((parse_date("half_days", date)?, parse_time("half_days", time)?))
        };
        let mut half_days: Vec<_> = self.half_days.iter().map(half_day).collect::<Result<_>>()?;
        half_days.extend(base.into_iter().flat_map(|base| &base.half_days));
        let open = time("open", &self.open, base.map(|base| base.open))?;
        Ok(Hours { zone, open, close: time("close", &self.close, base.map(|base| base.close))?, half_days })
    }
}

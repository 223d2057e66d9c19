//! `Filter`.

use super::{Desk, wire};
use crate::error::{Error, Result};
use crate::market::{Calendar, Date, Observation};
use crate::rpc;
use crate::store::{Outcome, Update};

impl Desk {
    pub(super) fn filter(&self, request: &rpc::FilterRequest) -> Result<rpc::FilterResponse> {
        let calendar = (!request.calendar.is_empty()).then(|| self.calendars.find(&request.calendar)).transpose()?;
        let update = Update {
            observations: wire::history::decode_observations(&request.observations)?,
            model: request
                .model
                .as_ref()
                .map(wire::model::decode)
                .transpose()
                .map_err(|error| error.within("model"))?,
            rate: request.rate,
            dividend_yield: request.dividend_yield,
            calendar: calendar.map(|calendar| calendar.name().to_owned()),
            initial_variance: request.initial_variance,
            restarts_filter: false,
            allow_corrections: request.allow_corrections,
            expected_version: request.expected_version,
            include_path: request.include_path,
        };
        let before = self.store.latest(&request.underlying)?.and_then(|underlying| underlying.as_of);
        let Outcome { underlying, closes, path, mut warnings } = match request.underlying.as_str() {
            "" => filter_unstored(&update)?,
            name => self.store.write(name, &update)?,
        };
        // With no exchange named, every holiday would look like a missing close.
        if let Ok(calendar) = self.calendars.find(&underlying.calendar)
            && calendar.name() != Calendar::weekdays().name()
        {
            warnings.extend(calendar_warnings(&calendar, before, &closes));
        }
        Ok(rpc::FilterResponse {
            log_likelihood: underlying.tracking.as_ref().map_or(0.0, |tracking| tracking.log_likelihood),
            underlying: Some(wire::history::encode_underlying(&underlying)),
            path: path.into_iter().map(wire::history::encode_step).collect(),
            warnings,
        })
    }
}

fn filter_unstored(update: &Update) -> Result<Outcome> {
    let problems = [
        (update.model.is_none(), "model", "is required when no underlying is named"),
        (update.expected_version.is_some(), "expected_version", "needs an underlying"),
        (update.allow_corrections, "allow_corrections", "needs an underlying"),
    ];
    match problems.into_iter().find(|problem| problem.0) {
        Some((_, field, message)) => Err(Error::invalid(field, message)),
        None => update.apply("", None, |_| Ok(Vec::new())),
    }
}

/// Where the closes added after `before` disagree with the exchange's days.
fn calendar_warnings(calendar: &Calendar, before: Option<Date>, closes: &[Observation]) -> Vec<String> {
    let added = closes.iter().filter(|close| close.date > before).filter_map(|close| close.date);
    let dates: Vec<Date> = before.into_iter().chain(added).filter(|&date| calendar.check("", date).is_ok()).collect();
    let name = calendar.name();
    let closed = dates.iter().find(|&&date| Some(date) != before && !calendar.is_trading_day(date));
    let skipped = dates.windows(2).find_map(|pair| calendar.days_after(pair[0]).next().filter(|&next| next < pair[1]));
    let closed = closed.map(|date| format!("there is a close on {date}, when {name} was shut"));
    closed.into_iter().chain(skipped.map(|date| format!("there is no close on {date}, when {name} was open"))).collect()
}

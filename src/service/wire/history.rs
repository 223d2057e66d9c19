//! Closes, and what is stored of them.

use super::{date_text, each, model, optional_date};
use crate::error::Result;
use crate::limits;
use crate::market::{Calendar, Calendars, Date, Observation};
use crate::model::PastDay;
use crate::rpc;
use crate::store::Underlying;

pub fn decode_observations(observations: &[rpc::Observation]) -> Result<Vec<Observation>> {
    each("observations", observations, limits::CLOSES, |&rpc::Observation { ref date, close, dividend, split }| {
        Ok(Observation { date: optional_date("date", date)?, close, dividend, split: split.unwrap_or(1.0) })
    })
}

pub fn encode_underlying(underlying: &Underlying, calendars: &Calendars) -> rpc::Underlying {
    let tracking = underlying.tracking.as_ref();
    rpc::Underlying {
        name: underlying.name.clone(),
        version: underlying.version,
        as_of: date_text(underlying.as_of),
        last_close: underlying.last_close,
        observation_count: underlying.observation_count as u64,
        model: tracking.map(|tracking| model::encode(&tracking.model)),
        state: underlying.state().map(|(state, _)| model::encode_state(state)),
        rate: underlying.rate,
        dividend_yield: underlying.dividend_yield,
        calendar: underlying.calendar.clone(),
        initial_variance: tracking.map(|tracking| tracking.initial_variance),
        // The settings may have lost its calendar, and that must not hide it.
        days_per_year: calendars.find(&underlying.calendar).unwrap_or_else(|_| Calendar::weekdays()).days_per_year(),
        unusable_since: date_text(underlying.unusable_since()),
        realized_variance: underlying.recent.and_then(|recent| recent.variance()),
    }
}

pub fn encode_step((date, PastDay { variance, shock }): (Option<Date>, PastDay)) -> rpc::filter_response::Step {
    rpc::filter_response::Step { date: date_text(date), variance, shock }
}

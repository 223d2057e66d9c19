//! Closes, and the days filtered from them.

use super::{date_text, each, optional_date};
use crate::rpc;
use garchd_core::error::Result;
use garchd_core::limits;
use garchd_core::market::{Date, Observation};
use garchd_core::model::PastDay;

pub fn decode_observations(observations: &[rpc::Observation]) -> Result<Vec<Observation>> {
    each("observations", observations, limits::CLOSES, |&rpc::Observation { ref date, close, dividend, split }| {
        Ok(Observation { date: optional_date("date", date)?, close, dividend, split: split.unwrap_or(1.0) })
    })
}

pub fn encode_step((date, PastDay { variance, shock }): (Option<Date>, PastDay)) -> rpc::filter_response::Step {
    rpc::filter_response::Step { date: date_text(date), variance, shock }
}

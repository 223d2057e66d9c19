//! How a version is written down. This is the stored format: a change needs a migration.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::database::Failure;
use super::{Tracking, Underlying};
use crate::error::quoted;
use crate::market::Date;
use crate::model::{Family, Mean, Model, Shock, VarianceState};

/// The record of a deletion.
const DELETED: &str = "null";

/// A name at one version.
#[derive(Clone, PartialEq)]
pub(crate) struct Head {
    pub(super) name: String,
    pub(super) version: u64,
    /// `None` if that version deleted it.
    pub underlying: Option<Arc<Underlying>>,
}

impl Head {
    pub(super) fn absent(name: &str) -> Self {
        Self { name: name.to_owned(), version: 0, underlying: None }
    }

    pub(super) fn record(&self) -> String {
        self.underlying.as_deref().map_or_else(|| DELETED.to_owned(), encode)
    }

    pub(super) fn decode(name: String, version: u64, record: &str) -> Result<Self, Failure> {
        let underlying = (record != DELETED).then(|| decode(&name, version, record).map(Arc::new)).transpose()?;
        Ok(Self { name, version, underlying })
    }
}

#[derive(Serialize, Deserialize)]
struct Record {
    as_of: Option<Date>,
    last_close: f64,
    observation_count: usize,
    rate: f64,
    dividend_yield: f64,
    calendar: String,
    tracking: Option<TrackingRecord>,
}

#[derive(Serialize, Deserialize)]
struct TrackingRecord {
    family: Family,
    values: Vec<f64>,
    mean: Mean,
    shock: Shock,
    initial_variance: f64,
    state: VarianceState,
    log_likelihood: f64,
}

fn encode(underlying: &Underlying) -> String {
    let Underlying { as_of, last_close, observation_count, rate, dividend_yield, calendar, tracking, .. } =
        underlying.clone();
    let tracking = tracking.map(|Tracking { model, initial_variance, state, log_likelihood }| TrackingRecord {
        family: model.family(),
        values: model.values().to_vec(),
        mean: model.mean(),
        shock: model.shock(),
        initial_variance,
        state,
        log_likelihood,
    });
    let record = Record { as_of, last_close, observation_count, rate, dividend_yield, calendar, tracking };
    serde_json::to_string(&record).expect("a record has only plain fields")
}

fn decode(name: &str, version: u64, text: &str) -> Result<Underlying, Failure> {
    let damaged =
        |cause: String| Failure::lasting(format!("version {version} of {} is damaged: {cause}", quoted(name)));
    let Record { as_of, last_close, observation_count, rate, dividend_yield, calendar, tracking } =
        serde_json::from_str(text).map_err(|error| damaged(error.to_string()))?;
    let tracking = tracking.map(|TrackingRecord { family, values, mean, shock, initial_variance, state, log_likelihood }| -> Result<Tracking, Failure> {
        let model = Model::new(family, &values, mean, shock).map_err(|error| damaged(error.to_string()))?;
        Ok(Tracking { model, initial_variance, state, log_likelihood })
    });
    let tracking = tracking.transpose()?;
    Ok(Underlying {
        name: name.to_owned(),
        version,
        as_of,
        last_close,
        observation_count,
        rate,
        dividend_yield,
        calendar,
        tracking,
    })
}

//! How a version is written down. This is the stored format: a change needs a migration.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::database::Failure;
use super::{Status, Tracking, Underlying};
use garchd_core::error::quoted;
use garchd_core::market::{Date, Recent};
use garchd_core::model::{Family, Mean, Model, Shock, VarianceState};

/// The record of a deletion.
const DELETED: &str = "null";

/// A name at one version.
#[derive(Clone, PartialEq)]
pub struct Head {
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
    tracking: Option<UsableRecord>,
    /// Apart from `tracking`, so that a replica that is yet to be upgraded sees no model, and gives no quote.
    #[serde(skip_serializing_if = "Option::is_none")]
    unusable: Option<UnusableRecord>,
    recent: Option<Recent>,
}

#[derive(Serialize, Deserialize)]
struct ModelRecord {
    family: Family,
    values: Vec<f64>,
    mean: Mean,
    shock: Shock,
    initial_variance: f64,
}

#[derive(Serialize, Deserialize)]
struct UsableRecord {
    #[serde(flatten)]
    model: ModelRecord,
    state: VarianceState,
    log_likelihood: f64,
}

#[derive(Serialize, Deserialize)]
struct UnusableRecord {
    #[serde(flatten)]
    model: ModelRecord,
    since: Date,
}

fn encode(underlying: &Underlying) -> String {
    let Underlying { as_of, last_close, observation_count, rate, dividend_yield, calendar, tracking, recent, .. } =
        underlying.clone();
    let mut record = Record {
        as_of,
        last_close,
        observation_count,
        rate,
        dividend_yield,
        calendar,
        tracking: None,
        unusable: None,
        recent,
    };
    if let Some(Tracking { model, initial_variance, status }) = tracking {
        let family = model.family();
        let values = model.values().to_vec();
        let mean = model.mean();
        let shock = model.shock();
        let model = ModelRecord { family, values, mean, shock, initial_variance };
        match status {
            Status::Usable { state, log_likelihood } => {
                record.tracking = Some(UsableRecord { model, state, log_likelihood })
            }
            Status::Unusable { since } => record.unusable = Some(UnusableRecord { model, since }),
        }
    }
    serde_json::to_string(&record).expect("a record has only plain fields")
}

fn decode(name: &str, version: u64, text: &str) -> Result<Underlying, Failure> {
    let damaged =
        |cause: String| Failure::lasting(format!("version {version} of {} is damaged: {cause}", quoted(name)));
    let Record { as_of, last_close, observation_count, rate, dividend_yield, calendar, tracking, unusable, recent } =
        serde_json::from_str(text).map_err(|error| damaged(error.to_string()))?;
    let usable =
        tracking.map(|UsableRecord { model, state, log_likelihood }| (model, Status::Usable { state, log_likelihood }));
    let unusable = unusable.map(|UnusableRecord { model, since }| (model, Status::Unusable { since }));
    let tracking =
        usable.or(unusable).map(|(ModelRecord { family, values, mean, shock, initial_variance }, status)| {
            Model::new(family, &values, mean, shock).map(|model| Tracking { model, initial_variance, status })
        });
    let name = name.to_owned();
    let tracking = tracking.transpose().map_err(|error| damaged(error.to_string()))?;
    Ok(Underlying {
        name,
        version,
        as_of,
        last_close,
        observation_count,
        rate,
        dividend_yield,
        calendar,
        tracking,
        recent,
    })
}

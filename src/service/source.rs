//! The model, state and market that a request works from.

use std::sync::Arc;

use super::wire::market::Defaults;
use super::{Desk, cost, wire};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::market::Market;
use crate::model::{Model, VarianceState};
use crate::rpc;
use crate::store::{Tracking, Underlying};

/// One snapshot, which serves the whole request.
pub(super) enum Source {
    Stored(Arc<Underlying>),
    Given(Model, VarianceState),
}

impl Source {
    pub fn model_and_state(&self) -> Result<(&Model, &VarianceState)> {
        match self {
            Self::Given(model, state) => Ok((model, state)),
            Self::Stored(underlying) => match &underlying.tracking {
                Some(Tracking { model, state, .. }) => Ok((model, state)),
                None => {
                    let message =
                        format!("{} has no model: send one with Filter, or publish a fit", quoted(&underlying.name));
                    Err(Error::new(ErrorKind::Precondition, "source.underlying", message))
                }
            },
        }
    }

    pub fn stored(&self) -> Option<&Underlying> {
        match self {
            Self::Stored(underlying) => Some(underlying),
            Self::Given(..) => None,
        }
    }

    /// The estimated seconds of a valuation.
    pub fn cost_of(&self, request: &rpc::PriceRequest, greeks: bool) -> Result<f64> {
        Ok(cost::of_valuation(
            request,
            greeks,
            self.model_and_state()?.0,
            self.stored().and_then(|stored| stored.as_of),
        ))
    }

    pub fn version(&self) -> u64 {
        self.stored().map_or(0, |underlying| underlying.version)
    }
}

impl Desk {
    /// `None` for a stored underlying that only the database can give.
    pub(super) fn source_in_memory(&self, source: &rpc::Source) -> Result<Option<Source>> {
        if !source.underlying.is_empty() {
            return match (&source.model, &source.state) {
                (None, None) => Ok(self.store.peek(&source.underlying, source.version).map(Source::Stored)),
                (Some(_), _) => Err(Error::invalid("model", "give either an underlying or a model, not both")),
                (_, Some(_)) => Err(Error::invalid("state", "goes with a model; a stored underlying has its own")),
            };
        }
        if source.version.is_some() {
            return Err(Error::invalid("version", "needs an underlying"));
        }
        let model = source.model.as_ref().ok_or_else(|| Error::invalid("", "needs an underlying or a model"))?;
        let model = wire::model::decode(model).map_err(|error| error.within("model"))?;
        let state = match &source.state {
            Some(state) => wire::model::decode_state(state, model.family()).map_err(|error| error.within("state"))?,
            None => model.stationary_state()?,
        };
        Ok(Some(Source::Given(model, state)))
    }

    /// The market with the source's defaults filled in, and a warning if its date is not the state's.
    pub(super) fn market(&self, market: Option<&rpc::Market>, source: &Source) -> Result<(Market, Vec<String>)> {
        let market = wire::market::decode(
            market.unwrap_or(&rpc::Market::default()),
            Defaults::of(source.stored()),
            &self.calendars,
        )
        .map_err(|error| error.within("market"))?;
        let warnings =
            source.stored().into_iter().flat_map(|stored| [age_warning(stored, &market), self.outage_warning()]);
        let warnings = warnings.flatten().collect();
        Ok((market, warnings))
    }

    pub(super) fn outage_warning(&self) -> Option<String> {
        self.store.snapshot.outage().map(|_| "the database is unreachable, so a later version may exist".to_owned())
    }
}

fn age_warning(underlying: &Underlying, market: &Market) -> Option<String> {
    let (as_of, date) = underlying.as_of.zip(market.valuation_date)?;
    // During a day, the state of the close before is the right one.
    match market.calendar.count(as_of, date) - i64::from(market.intraday.is_some()) {
        0 => None,
        ..0 => Some(format!("the stored state includes the close of {as_of}, which is after this valuation on {date}")),
        missing => Some(format!(
            "the stored state is stale: it is as of {as_of}, and a valuation on {date} needs {missing} more closes"
        )),
    }
}

//! `Calibrate`.

use super::{Desk, wire};
use crate::api::{self, Objective};
use crate::calibration::{Fit, Specification, fit_returns};
use crate::error::{Error, Result};
use crate::market::{Observation, history_warnings, log_returns};
use crate::store::{Update, check_name};

impl Desk {
    pub(super) fn calibrate(&self, request: &api::CalibrateRequest) -> Result<api::CalibrateResponse> {
        check_objective(request)?;
        let mut specification = wire::calibration::decode_specification(request)?;
        let sent = wire::history::decode_observations(&request.observations)?;
        let name = request.underlying.as_str();
        if request.publish {
            check_name(name)?;
        }
        let stored = match (name, sent.is_empty()) {
            ("", true) => return Err(Error::invalid("observations", "are required when no underlying is named")),
            ("", false) => None,
            (_, false) if request.publish => self.store.latest(name),
            _ => Some(self.store.get(name, None)?),
        };
        specification.rate = request.rate.or(stored.as_ref().map(|stored| stored.rate)).unwrap_or(0.0);
        let history = match &stored {
            Some(stored) if sent.is_empty() => self.store.history(stored)?,
            _ => sent,
        };

        let returns = log_returns(&history)?;
        let mut fit = fit_returns(&specification, &returns)?;
        fit.warnings.splice(..0, history_warnings(&history, &returns));
        let version = match (request.publish, fit.converged) {
            (true, true) => {
                self.publish(name, &specification, &mut fit, if stored.is_none() { history } else { Vec::new() })?
            }
            (true, false) => {
                fit.warnings.push("the model was not published, since the fit did not converge".to_owned());
                0
            }
            (false, _) => 0,
        };
        Ok(wire::calibration::encode_fit(fit, version))
    }

    /// The model is run over the history as it is by now, so a close that arrived during the fit is kept.
    fn publish(
        &self,
        name: &str,
        specification: &Specification,
        fit: &mut Fit,
        observations: Vec<Observation>,
    ) -> Result<u64> {
        let update = Update {
            observations,
            model: Some(fit.model.clone()),
            rate: Some(specification.rate),
            initial_variance: specification.initial_variance,
            restarts_filter: true,
            ..Update::default()
        };
        let outcome = self.store.write(name, &update)?;
        let news: Vec<String> =
            outcome.warnings.into_iter().filter(|warning| !fit.warnings.contains(warning)).collect();
        fit.warnings.extend(news);
        Ok(outcome.underlying.version)
    }
}

fn check_objective(request: &api::CalibrateRequest) -> Result<()> {
    let loss = wire::enumeration::<api::Loss>(request.loss, "loss")?;
    match wire::enumeration(request.objective, "objective")? {
        Objective::Unspecified if !request.chains.is_empty() => {
            Err(Error::unimplemented("chains", Objective::Quotes.as_str_name()))
        }
        Objective::Returns if !request.chains.is_empty() => {
            Err(Error::invalid("chains", "OBJECTIVE_RETURNS does not use quotes"))
        }
        Objective::Unspecified | Objective::Returns if loss == api::Loss::Unspecified => Ok(()),
        Objective::Unspecified | Objective::Returns => Err(Error::unimplemented("loss", loss.as_str_name())),
        objective => Err(Error::unimplemented("objective", objective.as_str_name())),
    }
}

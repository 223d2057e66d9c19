//! `Calibrate` and `Evaluate`.

use std::sync::Arc;

use super::wire::market::Defaults;
use super::{Desk, wire};
use crate::calibration::evaluation::evaluate;
use crate::calibration::{Chain, Monitor, Specification, Target, fit_quotes_with, fit_until};
use crate::error::{Error, Result, at_most};
use crate::limits;
use crate::market::{Observation, check_rate, history_warnings, log_returns};
use crate::model::first_variance;
use crate::rpc::{self, Objective};
use crate::store::{Underlying, Update, check_name};

/// The closes that a request works from.
struct History {
    stored: Option<Arc<Underlying>>,
    closes: Vec<Observation>,
    returns: Vec<f64>,
    /// That of the mean equation, and the default of every chain.
    rate: f64,
}

impl Desk {
    pub(super) fn calibrate(
        &self,
        request: &rpc::CalibrateRequest,
        monitor: Monitor,
    ) -> Result<rpc::CalibrateResponse> {
        let (name, target) = (request.underlying.as_str(), target(request)?);
        if request.publish {
            check_name(name)?;
        }
        let needs_closes = target != Some(Target::SpotVariance);
        let history = self.history(name, &request.observations, request.rate, request.publish, needs_closes)?;
        let tracking = history.stored.as_ref().and_then(|stored| stored.tracking.as_ref()).filter(|_| !needs_closes);
        let tracking = tracking.filter(|_| request.start.is_none());
        let mut specification =
            wire::calibration::decode_specification(request, tracking.map(|tracking| &tracking.model))?;
        specification.rate = history.rate;
        specification.initial_variance =
            request.initial_variance.or(tracking.map(|tracking| tracking.initial_variance));

        let (model, mut response) = match target {
            None => {
                monitor.report("searching", 0.0);
                let fit = fit_until(&specification, &history.returns, monitor.cancel)?;
                let initial_variance = Some(first_variance(&history.returns, specification.initial_variance)?);
                (fit.model.clone(), rpc::CalibrateResponse { initial_variance, ..wire::calibration::encode_fit(fit) })
            }
            Some(target) => {
                let criterion = wire::quotes::decode_criterion(
                    request.loss,
                    request.screen,
                    request.weight_by_spread,
                    request.method,
                )?;
                let chains = self.chains(&request.chains, &history)?;
                let fit = fit_quotes_with(&specification, target, &criterion, &history.closes, &chains, monitor)?;
                specification.initial_variance = fit.initial_variance;
                (fit.model.clone(), wire::calibration::encode_quote_fit(fit, request))
            }
        };
        response.warnings.splice(..0, history_warnings(&history.closes, &history.returns));
        if request.include_path && !history.returns.is_empty() {
            let days = model.filter(&history.returns, history.rate, response.initial_variance)?.days;
            let dates = history.closes[1..].iter().map(|close| close.date);
            response.path = dates.zip(days).map(wire::history::encode_step).collect();
        }
        match (request.publish, response.converged) {
            (true, true) => {
                monitor.report("publishing", 1.0);
                let Specification { rate, initial_variance, .. } = specification;
                let observations = if history.stored.is_none() { history.closes } else { Vec::new() };
                let (model, rate, usual) = (Some(model), Some(rate), Update::default());
                let update = Update { observations, model, rate, initial_variance, restarts_filter: true, ..usual };
                self.publish(name, &update, &mut response)?;
            }
            (true, false) => {
                response.warnings.push("the model was not published, since the fit did not converge".to_owned())
            }
            (false, _) => {}
        }
        Ok(response)
    }

    pub(super) fn evaluate(&self, request: &rpc::EvaluateRequest, monitor: Monitor) -> Result<rpc::Evaluation> {
        let protocol = wire::evaluation::decode_protocol(request)?;
        let history =
            self.history(&request.underlying, &request.observations, request.rate, false, !request.models.is_empty())?;
        let contenders = wire::evaluation::decode_contenders(request, history.rate)?;
        let quotes: usize = request.chains.iter().map(|chain| chain.quotes.len()).sum();
        at_most("models", quotes * contenders.len(), limits::EVALUATED_QUOTES)
            .map_err(|error| Error::invalid("models", format!("times quotes, {}", error.message())))?;
        let chains = self.chains(&request.chains, &history)?;
        let mut evaluation = evaluate(&contenders, &protocol, &history.closes, &chains, monitor)?;
        evaluation.warnings.splice(..0, history_warnings(&history.closes, &history.returns));
        Ok(wire::evaluation::encode(evaluation, request))
    }

    /// The closes sent, or else the stored ones.
    fn history(
        &self,
        name: &str,
        sent: &[rpc::Observation],
        rate: Option<f64>,
        may_be_new: bool,
        needs_closes: bool,
    ) -> Result<History> {
        let sent = wire::history::decode_observations(sent)?;
        let stored = match (name, sent.is_empty()) {
            ("", true) if needs_closes => {
                return Err(Error::invalid("observations", "are required when no underlying is named"));
            }
            ("", _) => None,
            (_, false) if may_be_new => self.store.latest(name)?,
            _ => Some(self.store.get(name, None)?),
        };
        let rate = check_rate("rate", rate.or(stored.as_ref().map(|stored| stored.rate)).unwrap_or(0.0))?;
        let closes = match &stored {
            Some(stored) if sent.is_empty() => self.store.history(stored)?,
            _ => sent,
        };
        Ok(History { returns: log_returns(&closes)?, stored, closes, rate })
    }

    fn chains(&self, chains: &[rpc::Chain], history: &History) -> Result<Vec<Chain>> {
        let defaults = Defaults { rate: Some(history.rate), ..Defaults::of(history.stored.as_deref()) };
        wire::quotes::decode_chains(chains, &history.closes, defaults, &self.calendars)
    }

    /// The model is run over the history as it is by now, so a close that arrived during the fit is kept.
    fn publish(&self, name: &str, update: &Update, response: &mut rpc::CalibrateResponse) -> Result<()> {
        let mut outcome = self.store.write(name, update)?;
        outcome.warnings.retain(|warning| !response.warnings.contains(warning));
        response.warnings.extend(outcome.warnings);
        response.version = outcome.underlying.version;
        Ok(())
    }
}

/// `None` for a fit to returns alone.
fn target(request: &rpc::CalibrateRequest) -> Result<Option<Target>> {
    let target = match wire::enumeration(request.objective, "objective")? {
        Objective::Unspecified => (!request.chains.is_empty()).then_some(Target::Quotes),
        Objective::Returns => None,
        Objective::Quotes => Some(Target::Quotes),
        Objective::Joint => Some(Target::Joint),
        Objective::SpotVariance => Some(Target::SpotVariance),
    };
    let for_quotes = [
        ("chains", !request.chains.is_empty()),
        ("loss", wire::enumeration::<rpc::Loss>(request.loss, "loss")? != rpc::Loss::Unspecified),
        ("screen", request.screen.is_some()),
        ("weight_by_spread", request.weight_by_spread),
        ("method", request.method.is_some()),
        ("include_residuals", request.include_residuals),
    ];
    match (target, for_quotes.into_iter().find(|field| field.1)) {
        (None, Some((field, _))) => Err(Error::invalid(field, "is for quotes, and OBJECTIVE_RETURNS does not use any")),
        (Some(Target::SpotVariance), _) if request.publish => {
            Err(Error::invalid("publish", "a stored state is always filtered; send the fitted one in source.state"))
        }
        _ => Ok(target),
    }
}

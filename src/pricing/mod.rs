//! Prices, Greeks, forecasts and scenarios.

mod american;
mod analytic;
pub(crate) mod black;
mod cache;
mod european;
mod ex_dividend;
mod fourier;
mod grid;
mod job;
mod lattice;
mod monte_carlo;
mod prepared;
mod projection;
mod routing;
pub(crate) mod sketch;
mod valuation;

use std::sync::Arc;

use rayon::prelude::*;

use self::cache::Cache;
use self::job::{Context, Job};
pub(crate) use self::prepared::{explosion_warning, typical_variance};
pub use self::projection::{Forecast, Horizon, Path, Projection, Simulation};
pub use self::valuation::{Engine, Greeks, Method, Request, Sampling, Valuation, Valuations};
use crate::cancel::Cancel;
use crate::error::{Error, Result, at_most};
use crate::limits;
use crate::market::{Contract, Exercise, ResolvedMarket, Settlement, Timeline};

/// Values contracts. It holds only caches, which never change an answer.
pub struct Pricer {
    cache: Arc<Cache>,
    cancel: Cancel,
}

impl Default for Pricer {
    fn default() -> Self {
        Self::new(256 << 20)
    }
}

impl Pricer {
    /// A pricer whose caches keep to about this many bytes.
    pub fn new(cache_bytes: u64) -> Self {
        Self { cache: Arc::new(Cache::new(cache_bytes)), cancel: Cancel::default() }
    }

    /// A pricer with the same caches, whose work stops when it is cancelled.
    pub(crate) fn until(&self, cancel: &Cancel) -> Self {
        Self { cache: self.cache.clone(), cancel: cancel.clone() }
    }

    /// The cache's bytes, its entries, and how many have had to be computed.
    pub(crate) fn cache_usage(&self) -> (u64, usize, u64) {
        self.cache.usage()
    }

    /// Values a batch. Parallel work runs on the current rayon pool.
    pub fn value(&self, request: &Request) -> Result<Valuations> {
        at_most("contracts", request.contracts.len(), limits::CONTRACTS)?;
        request.method.check().map_err(|error| error.within("method"))?;
        let market = ResolvedMarket::new(request.market).map_err(|error| error.within("market"))?;
        let context = Context::new(self, request, &market);
        routing::check_engine(&context)?;

        let (mut jobs, mut refused) = (Vec::with_capacity(request.contracts.len()), Vec::new());
        for (i, contract) in request.contracts.iter().enumerate() {
            resolve(&context, contract).map_or_else(|error| refused.push((i, error)), |job| jobs.push(job));
        }
        let mut results = routing::value(&context, &jobs)?;
        if request.greeks {
            ex_dividend::add_thetas(self, request, &market, &jobs, &mut results)?;
        }
        let finish = |(result, job): (&mut Result<Valuation>, &Job)| {
            self.cancel.checkpoint();
            if let Ok(valuation) = result {
                *result = finish(&context, job, *valuation, request.implied_volatility);
            }
        };
        // An American implied volatility costs far more than a cached price.
        if request.implied_volatility && jobs.iter().any(american::may_exercise_later) {
            self.cancel.before_slow_work();
            results.par_iter_mut().zip(&jobs).for_each(finish);
        } else {
            results.iter_mut().zip(&jobs).for_each(finish);
        }
        let mut warnings =
            [&context.prepared.warnings[..], &request.model.state_warnings(request.state), &market.warnings].concat();
        warnings.extend(context.into_warnings());
        Ok(Valuations { results: interleave(results, refused), warnings })
    }
}

fn resolve<'a>(context: &Context<'a>, contract: &Contract) -> Result<Job<'a>> {
    let timeline = Timeline::new(context.market, contract.maturity, contract.settlement)?;
    check_timeline(&timeline)?;
    if timeline.ends_on_closed_day() {
        let price = if contract.settlement == Settlement::Morning { "open" } else { "close" };
        context.warn(format!(
            "some expiries are not trading days: they settle on the {price} before, with interest up to the expiry"
        ));
    }
    let job = Job {
        side: contract.side,
        strike: contract.strike,
        is_american: contract.exercise == Exercise::American,
        timeline,
    };
    routing::check_contract(context, &job).map(|()| job)
}

fn finish(context: &Context, job: &Job, mut valuation: Valuation, with_implied_volatility: bool) -> Result<Valuation> {
    check_finite(&valuation)?;
    valuation.trading_days = job.timeline.trading_days();
    valuation.implied_volatility = match (with_implied_volatility, job.is_american) {
        (false, _) => None,
        (true, false) => european::implied_volatility(job, valuation.price, noise(job, &valuation)),
        (true, true) => american::implied_volatility(context, job, &valuation, noise(job, &valuation)),
    };
    Ok(valuation)
}

/// Puts the refused contracts back in their places.
fn interleave(results: Vec<Result<Valuation>>, refused: Vec<(usize, Error)>) -> Vec<Result<Valuation>> {
    if refused.is_empty() {
        return results;
    }
    let (mut all, mut results) = (Vec::new(), results.into_iter());
    for (position, error) in refused {
        all.extend(results.by_ref().take(position - all.len()));
        all.push(Err(error));
    }
    all.into_iter().chain(results).collect()
}

fn check_timeline(timeline: &Timeline) -> Result<()> {
    match timeline.has_drops() {
        // A drop stops at zero, so the dividends may be worth more than the spot.
        true => check_curves(timeline, timeline.model_spot() * timeline.growth()),
        false => check_forward(timeline),
    }
}

fn check_forward(timeline: &Timeline) -> Result<()> {
    let forward = timeline.forward();
    if forward <= 0.0 && timeline.growth() > 0.0 {
        return Err(Error::invalid("maturity", "the market's dividends up to it are worth more than the spot"));
    }
    check_curves(timeline, forward)
}

fn check_curves(timeline: &Timeline, forward: f64) -> Result<()> {
    if !((1e-100..1e100).contains(&forward) && (1e-100..1e100).contains(&timeline.discount())) {
        return Err(Error::invalid("maturity", format!("the market's curves give it a forward of {forward:e}")));
    }
    Ok(())
}

/// The time value below which an engine's own error would decide the implied volatility.
fn noise(job: &Job, valuation: &Valuation) -> f64 {
    match valuation.engine {
        Engine::Analytic => 0.0,
        // The premium is learnt with an error of its own, which can pass for time value.
        Engine::MonteCarlo if american::may_exercise_later(job) => {
            3.0 * valuation.standard_error.unwrap_or(0.0) + 1e-10 * job.strike
        }
        Engine::Fourier | Engine::MonteCarlo => {
            1e-10 * job.timeline.discount() * job.timeline.forward().max(job.strike)
        }
        Engine::Grid => valuation.error_estimate.unwrap_or(0.0),
    }
}

/// The last guard against a wrong number passed in silence.
fn check_finite(valuation: &Valuation) -> Result<()> {
    let greeks = [valuation.greeks, valuation.greek_errors].into_iter().flatten().flat_map(Greeks::to_array);
    if greeks.chain([valuation.price]).chain(valuation.standard_error).all(f64::is_finite) {
        return Ok(());
    }
    Err(Error::numerical("", "the value overflows: the model explodes under the pricing measure"))
}

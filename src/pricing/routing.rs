//! Which engine values which contract.

use super::job::{Context, Job};
use super::monte_carlo::paths::check_work;
use super::{Engine, Valuation, analytic, european, fourier, monte_carlo};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Shock;

/// From the most to the least preferred.
const ENGINES: [Engine; 4] = [Engine::Analytic, Engine::Fourier, Engine::Grid, Engine::MonteCarlo];

/// Why an engine cannot serve the model, if it cannot.
fn model_obstacle(context: &Context, engine: Engine) -> Option<&'static str> {
    let prepared = &context.prepared;
    match engine {
        Engine::Analytic if prepared.has_random_variance || prepared.model().shock() != Shock::Normal => {
            Some("Black-Scholes needs normal shocks and a variance that is not random")
        }
        Engine::Fourier if prepared.factors.is_none() => {
            Some("the Fourier engine needs an affine family with normal shocks and a risk-premium mean")
        }
        Engine::Grid => Some("the grid needs a family whose state is the next day's variance alone"),
        _ => None,
    }
}

/// Why an engine cannot serve a European contract, if it cannot.
fn contract_obstacle(engine: Engine, job: &Job) -> Option<&'static str> {
    (matches!(engine, Engine::Analytic | Engine::Fourier) && job.timeline.has_drops())
        .then_some("this engine takes cash dividends only with DIVIDEND_METHOD_PRESENT_VALUE")
}

/// Refuses an engine that was named and can serve no contract.
pub(super) fn check_engine(context: &Context) -> Result<()> {
    match context.method.engine.and_then(|engine| model_obstacle(context, engine)) {
        Some(obstacle) => Err(Error::invalid("method.engine", obstacle)),
        None => Ok(()),
    }
}

/// Values every job as a European option. What one engine cannot do passes to the next, unless it was named.
pub(super) fn value_european(context: &Context, jobs: &[Result<Job>]) -> Result<Vec<Result<Valuation>>> {
    let named = context.method.engine;
    let at_once = |job: &Result<Job>| match job {
        Err(error) => Some(Err(error.clone())),
        Ok(job) => match named.and_then(|engine| contract_obstacle(engine, job)) {
            Some(obstacle) => Some(Err(Error::invalid("", format!("method.engine: {obstacle}")))),
            None => analytic::last_moments(context, job)
                .map(|law| european::value(context, job, Engine::Analytic, |_| Ok(law))),
        },
    };
    let mut results: Vec<Option<Result<Valuation>>> = jobs.iter().map(at_once).collect();

    for engine in ENGINES {
        if named.is_some_and(|named| named != engine) || model_obstacle(context, engine).is_some() {
            continue;
        }
        let open = jobs.iter().enumerate().filter(|&(i, _)| results[i].is_none());
        let servable = open
            .filter_map(|(i, job)| Some((i, *job.as_ref().ok()?)))
            .filter(|(_, job)| contract_obstacle(engine, job).is_none());
        let (positions, batch): (Vec<usize>, Vec<Job>) = servable.unzip();
        if batch.is_empty() {
            continue;
        }
        for (i, result) in positions.into_iter().zip(run(context, engine, &batch)?) {
            match result {
                Err(error)
                    if named.is_none() && engine != Engine::MonteCarlo && error.kind() == ErrorKind::Numerical =>
                {
                    context.warn(format!("some contracts fell back from the {engine:?} engine: {error}"));
                }
                result => results[i] = Some(result),
            }
        }
    }
    Ok(results.into_iter().map(|result| result.expect("simulation serves every contract")).collect())
}

fn run(context: &Context, engine: Engine, jobs: &[Job]) -> Result<Vec<Result<Valuation>>> {
    Ok(match (engine, &context.prepared.factors) {
        (Engine::Analytic, _) => analytic::value(context, jobs),
        (Engine::Fourier, Some(factors)) => fourier::value(context, factors, jobs),
        _ => {
            let longest = jobs.iter().map(|job| job.timeline.trading_days()).max().unwrap_or(0);
            let paths = context.method.paths;
            check_work(paths, longest.into(), "days")
                .and_then(|()| check_work(paths, jobs.len() as u64, "contracts"))
                .map_err(|error| error.within("method"))?;
            monte_carlo::european::value(context, jobs)
        }
    })
}

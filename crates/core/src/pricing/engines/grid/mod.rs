//! Backward induction over log price and variance, for the families whose state is one number:
//!
//! `V(x, h) = max(payoff(x), D E[V(x + R(h, z), h'(h, z))])`, with `x = ln(S / K)`.
//!
//! The expectation is a convolution in `x`, taken by Fourier transform as in Lord, Fang, Bervoets and Oosterlee (2008),
//! with interpolation in `h`. `tests/suite/grid.rs` holds it to a binomial tree, the Fourier engine and simulation.

mod axes;
mod domain;
mod kernel;
mod keys;
mod occupancy;
mod reading;
mod surface;
mod surfaces;
pub(in crate::pricing) mod surrogate;
mod sweep;
mod tails;

use std::collections::BTreeMap;

use rayon::prelude::*;

use self::domain::Sizing;
use self::reading::{Reading, moneyness};
use self::surfaces::{Choice, Problem, Surfaces};
use super::Support;
use crate::error::{Error, Result};
use crate::limits;
use crate::numerics::ln;
use crate::pricing::job::{Context, Job};
use crate::pricing::{Engine, Greeks, Valuation};

pub(in crate::pricing) const SUPPORT: Support = Support {
    model_obstacle: |prepared| {
        (!prepared.model().family().has_one_factor())
            .then_some("the grid needs a family whose state is the next day's variance alone")
    },
    other_payoffs: false,
    paths: false,
    early_exercise: true,
    drops: true,
};

/// Values each contract as held for now: exercise at once is left to the caller.
pub(in crate::pricing) fn value(context: &Context, jobs: &[Job], is_american: bool) -> Result<Vec<Result<Valuation>>> {
    let problem = |i: usize| Problem { job: jobs[i], is_american, prepared: &context.prepared };
    if jobs.len() == 1 {
        return Ok(vec![value_one(context, &Surfaces::new(context), problem(0))]);
    }
    let series = series(context, jobs, is_american)?;
    let value_series = |members: Vec<usize>| {
        let surfaces = Surfaces::new(context);
        members.into_iter().map(move |i| (i, value_one(context, &surfaces, problem(i))))
    };
    let mut results: Vec<_> = match context.cancel.is_impatient() {
        true => series.into_iter().flat_map(value_series).collect(),
        false => series.into_par_iter().flat_map_iter(value_series).collect(),
    };
    results.sort_by_key(|&(i, _)| i);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// The contracts that can share a sweep, and so go to one thread, the shortest first. Too much work is refused.
pub(in crate::pricing) fn series(context: &Context, jobs: &[Job], is_american: bool) -> Result<Vec<Vec<usize>>> {
    let mut series: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (i, &job) in jobs.iter().enumerate() {
        let problem = Problem { job, is_american, prepared: &context.prepared };
        let own_sweep = problem
            .even_steps()
            .is_none()
            .then(|| (job.timeline.identity(), job.timeline.has_drops().then(|| job.payoff.strike.to_bits())));
        series.entry((problem.side(), own_sweep)).or_default().push(i);
    }
    series.values_mut().for_each(|members| members.sort_by_key(|&i| jobs[i].timeline.identity()));
    let days: u64 =
        series.values().flat_map(|members| members.last()).map(|&i| u64::from(jobs[i].timeline.trading_days())).sum();
    if days > limits::SWEPT_DAYS {
        let message = format!(
            "their sweeps add up to {days} days, above the limit of {}; send them in parts",
            limits::SWEPT_DAYS
        );
        return Err(Error::invalid("contracts", message));
    }
    Ok(series.into_values().collect())
}

fn value_one(context: &Context, surfaces: &Surfaces, problem: Problem) -> Result<Valuation> {
    context.cancel.checkpoint();
    let job = problem.job;
    let choose = || surfaces.choose(&problem, sizing(context, &problem), ln(moneyness(&problem, 0.0)));
    let chosen = (job.timeline.trading_days() > 0).then(choose).transpose()?;
    let choice = chosen.as_ref().map(|&(choice, _)| choice);
    let reading = Reading::new(problem, chosen, context.market.today);
    let price = reading.price(0.0, context.state.next_variance);
    let greeks = context.greeks.then(|| greeks(context, surfaces, &reading, choice, price));
    let mut valuation = Valuation::new(Engine::Grid, price.max(job.price_floor()), greeks);
    // Far below the tolerance, a grid and its check share errors that their difference cannot show.
    valuation.error_estimate = Some(
        choice.map_or(0.0, |choice| choice.error).max(0.01 * context.method.tolerance) * error_scale(context, &problem),
    );
    Ok(valuation)
}

/// The price of which a surface's errors are a share.
fn error_scale(context: &Context, problem: &Problem) -> f64 {
    let timeline = &problem.job.timeline;
    if problem.is_in_forward_terms() { timeline.discount() * timeline.forward() } else { context.spot() }
}

/// What the grid must cover: the variance at the coming close, the days to run, and the forward's drift.
fn sizing(context: &Context, problem: &Problem) -> Sizing {
    let timeline = &problem.job.timeline;
    let variance = context.state.next_variance;
    let variance_at_close = context.market.today.map_or(variance, |today| {
        let dynamics = &context.prepared.dynamics;
        let rest = dynamics.rest_of_day(today, variance);
        // Half a deviation more of today's move stands for what is yet to come.
        let shock = |draw: f64| rest.shorten(draw * variance.sqrt()).1;
        0.5 * (dynamics.next_variance(variance, shock(-0.5)) + dynamics.next_variance(variance, shock(0.5)))
    });
    let dividends = if timeline.has_drops() {
        (timeline.model_spot() * timeline.growth() - timeline.forward()) / problem.job.payoff.strike
    } else {
        0.0
    };
    let drift = if problem.is_in_forward_terms() { 0.0 } else { ln(timeline.growth()).abs() + libm::log1p(dividends) };
    Sizing::new(
        variance_at_close.clamp(1e-16, 4.0),
        timeline.whole_days(),
        timeline.last_night(),
        drift,
        context.method.tolerance,
    )
}

/// Finite differences, all on the grid that gave the price, so that its error cancels.
fn greeks(context: &Context, surfaces: &Surfaces, now: &Reading, choice: Option<Choice>, price: f64) -> Greeks {
    const RATE_BUMP: f64 = 5e-4;
    let job = now.problem.job;
    let variance = context.state.next_variance;
    let price_of = |problem: Problem| {
        let on_the_same_grid =
            |choice: Choice| Some((choice, surfaces.surface(&problem, choice.sizing, choice.refinement)?));
        let chosen = choice.filter(|_| problem.job.timeline.trading_days() > 0).and_then(on_the_same_grid);
        Reading::new(problem, chosen, context.market.today).price(0.0, variance)
    };
    let [lower_rate, higher_rate] = [-RATE_BUMP, RATE_BUMP].map(|shift| {
        let shifted = context.prepared_at_rate(shift);
        price_of(Problem {
            job: job.with_rate_shift(shift),
            prepared: shifted.as_deref().unwrap_or(now.problem.prepared),
            ..now.problem
        })
    });
    let later =
        job.a_day_later().map_or_else(|| job.payoff.at(context.spot()), |job| price_of(Problem { job, ..now.problem }));

    // Wide enough to step over the joins of the interpolation, and of fourth order so that the width costs nothing.
    let days = job.timeline.days_of_variance();
    let bump = (0.15 * (variance * days.min(days.sqrt())).sqrt()).clamp(1e-7, 0.02)
        * context.spot()
        * job.timeline.share_after_dividends();
    let [far_down, down, up, far_up] = [-2.0, -1.0, 1.0, 2.0].map(|steps| now.price(steps * bump, variance));
    let [calmer, wilder] = [0.99, 1.01].map(|scale: f64| now.price(0.0, variance * scale * scale));
    Greeks {
        delta: (8.0 * (up - down) - (far_up - far_down)) / (12.0 * bump),
        gamma: ((16.0 * (up + down) - (far_up + far_down) - 30.0 * price) / (12.0 * bump * bump)).max(0.0),
        vega: (wilder - calmer) / (0.04 * variance) * context.variance_by_volatility(),
        theta: later - price,
        rho: (higher_rate - lower_rate) / (2.0 * RATE_BUMP),
        ..Greeks::default()
    }
}

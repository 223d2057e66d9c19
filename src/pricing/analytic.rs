//! Black-Scholes, for models whose variance follows a known path.

use super::european::{self, Exceedance};
use super::job::{Context, Job};
use super::{Engine, Valuation};
use crate::error::Result;
use crate::model::VarianceState;
use crate::numerics::{exp, normal_cdf, normal_pdf};

/// The lognormal law with this total variance, which moves by `sensitivity` for each unit of the next day's.
pub(super) fn black_scholes(log_strike: f64, total_variance: f64, sensitivity: f64) -> Exceedance {
    if total_variance <= 0.0 {
        return Exceedance::certain(log_strike);
    }
    let deviation = total_variance.sqrt();
    let d1 = 0.5 * deviation - log_strike / deviation;
    let side = if log_strike >= 0.0 { 1.0 } else { -1.0 };
    let curvature = normal_pdf(d1) / deviation;
    let strike = exp(log_strike);
    Exceedance {
        time_value: side * (normal_cdf(side * d1) - strike * normal_cdf(side * (d1 - deviation))),
        share_above: normal_cdf(d1),
        curvature,
        by_variance: 0.5 * curvature * sensitivity,
    }
    .within_bounds(strike)
}

/// The variance to come, summed up to each stop, and the variance of the day after each.
struct VariancePath(Vec<(f64, f64)>);

impl VariancePath {
    fn new(context: &Context, state: &VarianceState, whole_days: u32) -> Self {
        let today = context.market.today;
        let days = whole_days as usize + 1 + usize::from(today.is_some());
        let variances = context.prepared.dynamics.expected_variances(state, days).expect("a known path has a formula");
        let (mut total, after_today) = match today {
            Some(today) => (today.remaining * variances[0], &variances[1..]),
            None => (0.0, &variances[..]),
        };
        let stop = |&next: &f64| {
            let so_far = total;
            total += next;
            (so_far, next)
        };
        Self(after_today.iter().map(stop).collect())
    }

    fn total(&self, job: &Job) -> f64 {
        let (so_far, next) = self.0[job.timeline.whole_days() as usize];
        so_far + job.timeline.last_night() * next
    }
}

pub(super) fn value(context: &Context, jobs: &[Job]) -> Vec<Result<Valuation>> {
    const BUMP: f64 = 1e-4;
    let days = jobs.iter().map(|job| job.timeline.whole_days()).max().unwrap_or(0);
    let variance = context.state.next_variance;
    let path = VariancePath::new(context, context.state, days);
    // Exact where the recursion is linear, which leaves only EGARCH with an error, of about 1e-9.
    let bumped = context.greeks.then(|| {
        [-BUMP, BUMP]
            .map(|bump| VariancePath::new(context, &context.state.with_next_variance(variance * (1.0 + bump)), days))
    });
    let law = |job: &Job| {
        let sensitivity =
            bumped.as_ref().map_or(0.0, |[down, up]| (up.total(job) - down.total(job)) / (2.0 * BUMP * variance));
        Ok(black_scholes(european::log_strike(job), path.total(job), sensitivity))
    };
    jobs.iter().map(|job| european::value(context, job, Engine::Analytic, law)).collect()
}

/// The law for an option that needs no model: it has run out, or has only part of a night's normal move left.
pub(super) fn last_moments(context: &Context, job: &Job) -> Option<Exceedance> {
    let has_run_out =
        job.timeline.trading_days() == 0 && context.market.today.is_none_or(|today| today.remaining == 0.0);
    let share = job.timeline.until_todays_open().or(has_run_out.then_some(0.0))?;
    Some(black_scholes(european::log_strike(job), share * context.state.next_variance, share))
}

//! What American options add, whichever engine values them.

use super::job::{Context, Job};
use super::{Greeks, Valuation, european, lattice};
use crate::market::Stop;
use crate::numerics::{exp, find_root};

/// Whether the option can be worth more than a European one if it is not exercised at once.
pub(super) fn may_exercise_later(job: &Job) -> bool {
    job.is_american && job.timeline.trading_days() > 0 && job.timeline.rewards_early_exercise(job.payoff.side)
}

/// What exercise pays now. Under the present-value method the lowered spot counts, but never for less than the real one.
fn intrinsic_value(context: &Context, job: &Job) -> f64 {
    job.payoff.at(context.spot()).max(job.payoff.at(job.timeline.model_spot()))
}

/// What the option is worth with no volatility: the best that exercise pays on any day, along the forwards.
pub(super) fn certain_value(job: &Job, stops: &[Stop]) -> f64 {
    let spot = job.timeline.model_spot();
    let paid = |stop: &Stop| stop.discount * job.payoff.at((stop.growth * (spot - stop.paid)).max(0.0));
    stops.iter().map(paid).fold(0.0, f64::max)
}

/// The better of holding on and exercising at once.
pub(super) fn decide(context: &Context, job: &Job, held: Valuation, european_price: f64) -> Valuation {
    let intrinsic = intrinsic_value(context, job);
    let holding = held.price.max(european_price);
    let mut valuation = held;
    valuation.price = holding.max(intrinsic);
    valuation.early_exercise_premium = Some(valuation.price - european_price);
    if let Some(greeks) = &mut valuation.greeks {
        let intrinsic_later = job.a_day_later().map_or(intrinsic, |later| intrinsic_value(context, &later));
        let theta = (holding + greeks.theta).max(intrinsic_later) - valuation.price;
        if intrinsic > 0.0 && intrinsic >= holding {
            let rho = (intrinsic_value(context, &job.with_rate_shift(1e-6)) - intrinsic) / 1e-6;
            *greeks = Greeks { delta: job.payoff.side.sign(), rho, ..Greeks::default() };
            valuation.greek_errors = valuation.greek_errors.map(|_| Greeks::default());
        }
        greeks.theta = theta;
    }
    valuation
}

/// The constant volatility at which the option, exercised on the same days, has this price.
pub(super) fn implied_volatility(context: &Context, job: &Job, valuation: &Valuation, noise: f64) -> Option<f64> {
    let price = valuation.price;
    if price <= intrinsic_value(context, job) + noise {
        return None;
    }
    if !may_exercise_later(job) {
        return european::implied_volatility(job, price, noise);
    }
    let stops = job.timeline.stops();
    let root_years = job.timeline.years().sqrt();
    // The lattice holds dividends in escrow, which needs something to be left of the spot.
    if price <= certain_value(job, &stops) + noise || job.timeline.forward() <= 0.0 {
        return None;
    }
    let guess = european::implied_volatility(job, price - valuation.early_exercise_premium?, 0.0)
        .unwrap_or_else(|| (context.state.next_variance * job.timeline.days_of_variance()).sqrt() / root_years);
    let shortfall = |log_ratio: f64| lattice::held_value(job, &stops, guess * root_years * exp(log_ratio)) - price;
    // No volatility serves if the search leaves a factor of twenty around the European one.
    let log_ratio =
        find_root(|log_ratio| if log_ratio.abs() < 3.0 { shortfall(log_ratio) } else { f64::NAN }, 0.0, 0.003, 1e-5)?;
    Some(guess * exp(log_ratio))
}

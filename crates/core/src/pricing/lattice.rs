//! American options at a constant volatility, for implied volatilities.
//!
//! A trinomial lattice gives the early-exercise premium, and Black's formula the rest, as in Hull and White (1988).
//! Cash dividends are held in escrow, as they are in a European implied volatility.

use super::european::{black_scholes, log_strike};
use super::job::Job;
use crate::market::Stop;
use crate::numerics::{exp, vectorized};

/// The lattice takes at least this many steps, and reaches this many deviations from the forward.
const FEWEST_STEPS: f64 = 300.0;
const DEVIATIONS: f64 = 5.5;

/// The value if not exercised at once, when the log price has this deviation at expiry.
pub(super) fn held_value(job: &Job, stops: &[Stop], deviation: f64) -> f64 {
    let timeline = &job.timeline;
    let days = timeline.days_of_variance();
    let steps_per_day = (FEWEST_STEPS / days).ceil();
    let day_variance = deviation * deviation / days;
    // At this spacing a full step has the normal law's fourth moment too.
    let spacing = (3.0 * day_variance / steps_per_day).sqrt();
    let reach = ((DEVIATIONS + 0.5 * deviation) * deviation / spacing).min(1e4) as usize + 2;
    let ratio = exp(spacing);
    let growths: Vec<f64> = std::iter::successors(Some(exp(-spacing * reach as f64)), |growth| Some(growth * ratio))
        .take(2 * reach + 1)
        .collect();

    let sign = job.payoff.side.sign();
    let risky = timeline.forward() / timeline.growth();
    // Values are discounted to now. The premium is carried by itself, so the lattice's own error cancels.
    let mut european: Vec<f64> = growths
        .iter()
        .map(|growth| {
            timeline.discount()
                * smoothed(sign * (timeline.forward() * growth - job.payoff.strike), job.payoff.strike * spacing)
        })
        .collect();
    let mut american = european.clone();
    let mut spare = european.clone();
    let mut days_left = days;
    vectorized!(_simd => for (index, stop) in stops.iter().enumerate().rev() {
        // The nodes that the price can reach by then narrow as the square root of time.
        let needed = reach.min((reach as f64 * (days_left / days).max(0.0).sqrt()) as usize + 4);
        let nodes = reach - needed..reach + needed + 1;
        if index + 1 < stops.len() && (index > 0 || timeline.share_of_day(0) > 0.0) {
            let escrow = stops[stops.len() - 1].paid - stop.paid;
            let slope = sign * stop.discount * stop.growth * risky;
            let constant = sign * stop.discount * (stop.growth * escrow - job.payoff.strike);
            exercise(&mut american[nodes.clone()], &growths[nodes.clone()], slope, constant);
        }
        let share = timeline.share_of_day(index);
        let steps = (share * steps_per_day).ceil();
        let down = share * day_variance * ratio / (steps * spacing * spacing * (1.0 + ratio));
        for _ in 0..steps as usize {
            for values in [&mut european, &mut american] {
                diffuse(&values[nodes.clone()], &mut spare[nodes.clone()], down / ratio, down);
                std::mem::swap(values, &mut spare);
            }
        }
        days_left -= share;
    });
    black_scholes(log_strike(job), deviation * deviation, 0.0).price(job) + (american[reach] - european[reach])
}

/// `max(value, 0)` averaged over a cell, so that it matters little where the strike falls between nodes.
fn smoothed(value: f64, cell: f64) -> f64 {
    if value.abs() < 0.5 * cell { (value + 0.5 * cell).powi(2) / (2.0 * cell) } else { value.max(0.0) }
}

#[inline(always)]
fn exercise(values: &mut [f64], growths: &[f64], slope: f64, constant: f64) {
    for (value, growth) in values.iter_mut().zip(growths) {
        *value = value.max(slope * growth + constant);
    }
}

/// One step back. The end nodes keep their values, as a straight line in the price would.
#[inline(always)]
fn diffuse(values: &[f64], earlier: &mut [f64], up: f64, down: f64) {
    let last = values.len() - 1;
    (earlier[0], earlier[last]) = (values[0], values[last]);
    for (earlier, [below, same, above]) in earlier[1..].iter_mut().zip(values.array_windows()) {
        *earlier = down * below + (1.0 - up - down) * same + up * above;
    }
}

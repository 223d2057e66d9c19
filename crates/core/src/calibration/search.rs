//! The choice among local optima.

use super::Vector;
use super::optimizer::{Descent, Objective, Optimum, descend};

/// Optima that differ by no more than this are as good as each other.
const SAME_LIKELIHOOD: f64 = 1e-3;

/// Descends from one start after another, until `quorum` of them have converged to the best optimum so far.
///
/// `given` are tried first and have no vote: a caller's start may add an optimum, but never hides one.
pub(super) fn best_optimum(
    objective: &impl Objective,
    given: Vec<Vector>,
    starts: Vec<Vector>,
    quorum: usize,
) -> Option<Optimum> {
    let rank = |optimum: &Optimum| match optimum {
        Optimum { is_degenerate: true, .. } => f64::MAX,
        Optimum { converged: false, cost, .. } => cost + SAME_LIKELIHOOD,
        Optimum { cost, .. } => *cost,
    };
    let best = |optima: &[Optimum]| optima.iter().min_by(|a, b| rank(a).total_cmp(&rank(b))).cloned();
    let mut optima: Vec<Optimum> = Vec::new();
    let mut votes: Vec<f64> = Vec::new();
    for (start, has_vote) in
        given.into_iter().map(|start| (start, false)).chain(starts.into_iter().map(|start| (start, true)))
    {
        let reached = match descend(objective, start, &optima) {
            None => continue,
            Some(Descent::Joined(index)) => &optima[index],
            Some(Descent::Ended(optimum)) => optima.push_mut(optimum),
        };
        votes.extend((has_vote && reached.converged).then_some(reached.cost));
        let lowest = rank(&best(&optima)?);
        if votes.iter().filter(|&&cost| cost < lowest + SAME_LIKELIHOOD).count() >= quorum {
            break;
        }
    }
    best(&optima)
}

/// The points at which the cost is defined, the cheapest first.
pub(super) fn cheapest_first(points: Vec<Vector>, costs: &[f64]) -> Vec<Vector> {
    let mut ranked: Vec<(Vector, &f64)> = points.into_iter().zip(costs).filter(|(_, cost)| cost.is_finite()).collect();
    ranked.sort_by(|a, b| a.1.total_cmp(b.1));
    ranked.into_iter().map(|(point, _)| point).collect()
}

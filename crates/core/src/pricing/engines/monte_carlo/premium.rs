//! What a rule of exercise adds to a European option, and to its Greeks, on the European option's own paths.
//!
//! A path that is exercised gains the payoff then, and gives up the payoff at expiry. By parity that is a
//! forward, whose value is known, and the opposite option, which seldom pays: so the estimate is a quiet one.

use rayon::prelude::*;

use super::differences::{Case, CasePaths, Differences};
use super::paths::{BLOCK, Row, VECTORS};
use super::price_paths::PricePaths;
use super::rule::{Decision, TERMS, TERMS_WITH_LONG_RUN};
use super::sample::pair_error;
use super::scenario::Scenarios;
use crate::market::Timeline;
use crate::numerics::{LANES, Lanes, Real, Simd, vectorized};
use crate::pricing::job::{Context, Job};

/// What the contracts of one maturity share.
pub(super) struct PremiumEstimator {
    differences: Differences,
    first_decision: usize,
}

/// One case on one group of paths. Money is discounted to now.
#[derive(Clone, Copy, Default)]
struct PathValues {
    /// The stop of exercise, or the last.
    stop: Row,
    premium: Row,
    european: Row,
    /// The European payoff's slope in the scale of the final price.
    exposure: Row,
}

/// Sums over antithetic pairs: of the premium `p`, the European payoff `e`, its exposure and the growth `g`.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums([f64; 7]);

impl Sums {
    pub fn mean(&self, paths: f64) -> f64 {
        self.0[0] / paths
    }

    /// The standard error of the premium plus a European figure that has this error on the same paths.
    pub fn error_with(&self, european_error: f64, paths: f64) -> f64 {
        let [p, e, exposure, g, pp, pe, pg] = self.0;
        let centred = |products: f64, other: f64| products - 2.0 * p * other / paths;
        let own = pair_error(centred(pp, p), paths);
        // The martingale correction takes the exposure times the growth off the European payoff.
        let covariance = (centred(pe, e) - exposure / paths * centred(pg, g)) / (paths * (paths - 2.0));
        let bound = own * european_error;
        (own * own + european_error * european_error + 2.0 * covariance.max(-bound).min(bound)).max(0.0).sqrt()
    }
}

impl PremiumEstimator {
    pub fn new(context: &Context, scenarios: &Scenarios, timeline: &Timeline) -> Self {
        Self { differences: Differences::new(context, scenarios, timeline), first_decision: context.first_decision() }
    }

    /// For each contract the sums of each figure, and the paths that touched the variance floor.
    pub fn simulate(&self, scenarios: &Scenarios, rules: &[(&Job, Vec<Decision>)]) -> (Vec<Vec<Sums>>, f64) {
        let mut totals = vec![vec![Sums::default(); self.differences.figures.len()]; rules.len()];
        let mut floored = 0.0;
        let firsts: Vec<usize> = (0..scenarios.groups()).step_by(BLOCK).collect();
        // A few blocks at a time bounds the memory, and adding them in order fixes the bits.
        for wave in firsts.chunks(256) {
            let blocks: Vec<_> = wave
                .par_iter()
                .map(|&first| self.block(scenarios, rules, first..scenarios.groups().min(first + BLOCK)))
                .collect();
            for (block, touched) in blocks {
                floored += touched;
                let sums = totals.iter_mut().flatten().flat_map(|sums| &mut sums.0);
                sums.zip(block.iter().flatten().flat_map(|more| more.0)).for_each(|(sum, more)| *sum += more);
            }
        }
        (totals, floored)
    }

    /// The same for some of the groups.
    fn block(
        &self,
        scenarios: &Scenarios,
        rules: &[(&Job, Vec<Decision>)],
        groups: std::ops::Range<usize>,
    ) -> (Vec<Vec<Sums>>, f64) {
        let mut sums = vec![vec![Sums::default(); self.differences.figures.len()]; rules.len()];
        let mut paths = CasePaths::default();
        let mut case_values = vec![PathValues::default(); self.differences.cases.len()];
        let mut floored = 0.0;
        for group in groups {
            self.differences.simulate(scenarios, group, &mut paths);
            floored += paths.base().floored;
            let growth = &paths.base().growth[self.differences.last_row()];
            for ((job, decisions), sums) in rules.iter().zip(&mut sums) {
                vectorized!(simd => {
                    for (i, (case, price_paths)) in self.differences.cases.iter().zip(&paths.by_case).enumerate() {
                        let stop = if case.follows == i { self.exercise_stops(simd, price_paths, decisions) } else { case_values[case.follows].stop };
                        case_values[i] = case.path_values(job, price_paths, stop);
                    }
                    for (figure, sums) in self.differences.figures.iter().zip(sums.iter_mut()) {
                        sums.add(simd, figure, &case_values, growth);
                    }
                });
            }
        }
        (sums, floored)
    }

    #[inline(always)]
    fn exercise_stops<S: Simd>(&self, simd: S, price_paths: &PricePaths, decisions: &[Decision]) -> Row {
        let last = price_paths.prices.len() - 1;
        // A day later, each stop has the decision with as many days to run.
        let decisions = &decisions[decisions.len() - last..];
        let mut stops = [[last as f64; LANES]; VECTORS];
        for (stop, decision) in decisions.iter().enumerate().skip(self.first_decision).rev() {
            for (vector, chosen) in stops.iter_mut().enumerate().filter(|_| decision.coefficients.is_some()) {
                let moment = price_paths.at(simd, stop, vector);
                let advantage = match price_paths.long_run.is_empty() {
                    true => decision.advantage_of_holding(moment.price, &decision.terms::<S, TERMS>(moment)),
                    false => {
                        decision.advantage_of_holding(moment.price, &decision.terms::<S, TERMS_WITH_LONG_RUN>(moment))
                    }
                };
                *chosen =
                    advantage.if_below(0.0, Lanes::splat(simd, stop as f64), Lanes::load(simd, chosen)).to_array();
            }
        }
        stops
    }
}

impl Case {
    /// Each path's European payoff, and what exercise at its stop adds to that.
    fn path_values(&self, job: &Job, price_paths: &PricePaths, stop: Row) -> PathValues {
        let sign = job.payoff.side.sign();
        let last = self.stops.len() - 1;
        let end = &self.stops[last];
        let mut path_values = PathValues { stop, ..PathValues::default() };
        for (path, &stop) in stop.as_flattened().iter().enumerate() {
            let stop = stop as usize;
            let final_price = price_paths.prices[last].as_flattened()[path];
            let european = end.discount * job.payoff.at(final_price.max(0.0));
            path_values.european.as_flattened_mut()[path] = european;
            path_values.exposure.as_flattened_mut()[path] =
                if european > 0.0 { end.discount * sign * final_price } else { 0.0 };
            if stop < last {
                let price = price_paths.prices[stop].as_flattened()[path];
                let then = &self.stops[stop];
                let forward = end.growth * (price / then.growth - (end.paid - then.paid));
                let surprise = end.discount * sign * (final_price - forward);
                path_values.premium.as_flattened_mut()[path] =
                    then.discount * sign * (price.max(0.0) - job.payoff.strike) - european + surprise;
            }
        }
        path_values
    }
}

impl Sums {
    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, figure: &[(f64, usize)], case_values: &[PathValues], growth: &Row) {
        let mut totals = [Lanes::splat(simd, 0.0); 7];
        for vector in 0..VECTORS / 2 {
            let [mut p, mut e, mut exposure] = [Lanes::splat(simd, 0.0); 3];
            for &(weight, case) in figure {
                let path_values = &case_values[case];
                p = p + pair_total(simd, &path_values.premium, vector) * weight;
                e = e + pair_total(simd, &path_values.european, vector) * weight;
                exposure = exposure + pair_total(simd, &path_values.exposure, vector) * weight;
            }
            let g = pair_total(simd, growth, vector);
            for (total, term) in totals.iter_mut().zip([p, e, exposure, g, p.square(), p * e, p * g]) {
                *total = *total + term;
            }
        }
        for (sum, total) in self.0.iter_mut().zip(totals) {
            *sum += total.sum();
        }
    }
}

#[inline(always)]
fn pair_total<S: Simd>(simd: S, row: &Row, vector: usize) -> Lanes<S> {
    Lanes::load(simd, &row[vector]) + Lanes::load(simd, &row[vector + VECTORS / 2])
}

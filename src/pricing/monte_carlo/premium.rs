//! What a rule of exercise adds to a European option, and to its Greeks, on the European option's own paths.
//!
//! A path that is exercised gains the payoff then, and gives up the payoff at expiry. By parity that is a
//! forward, whose value is known, and the opposite option, which seldom pays: so the estimate is a quiet one.

use rayon::prelude::*;

use super::paths::{BLOCK, Mark, Row, Tape, VECTORS};
use super::rule::{Decision, TERMS, TERMS_WITH_LONG_RUN};
use super::sample::pair_error;
use super::scenario::{SMALL_BUMP, World, Worlds, row_of, sorted_marks};
use super::track::Track;
use crate::market::{Stop, Timeline};
use crate::numerics::{LANES, Lanes, Real, Simd, vectorized};
use crate::pricing::job::{Context, Job};

/// One timeline in one world, from one spot.
struct Case {
    world: World,
    stops: Vec<Stop>,
    /// Each stop's row on a tape.
    rows: Vec<usize>,
    spot: f64,
    /// The case whose exercise times are used. For rho they are kept, since the rule was learnt at another rate.
    follows: usize,
}

/// The cases of one maturity, and the price and each Greek as a weighted sum of them.
pub(super) struct Plan {
    marks: Vec<Mark>,
    cases: Vec<Case>,
    figures: Vec<Vec<(f64, usize)>>,
    first_decision: usize,
}

/// One case on one group of paths. Money is discounted to now.
#[derive(Clone, Copy, Default)]
struct Outcome {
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

impl Plan {
    pub fn new(context: &Context, worlds: &Worlds, timeline: &Timeline) -> Self {
        let later = timeline.a_day_later().filter(|_| context.greeks);
        let marks = sorted_marks([timeline].into_iter().chain(&later).flat_map(|timeline| worlds.marks(timeline)));
        let mut cases = Vec::new();
        let mut case = |world, timeline: &Timeline, bump: f64, follows: Option<usize>| {
            let rows = worlds.marks(timeline).into_iter().map(|mark| row_of(&marks, mark)).collect();
            let (spot, follows) = (timeline.model_spot() + bump * context.spot(), follows.unwrap_or(cases.len()));
            cases.push(Case { world, stops: timeline.stops(), rows, spot, follows });
            cases.len() - 1
        };
        let base = case(World::Base, timeline, 0.0, None);
        let mut figures = vec![vec![(1.0, base)]];
        if context.greeks {
            let slope = |bumped: usize, base: usize, bump: f64| vec![(1.0 / bump, bumped), (-1.0 / bump, base)];
            let wide = worlds.gamma_bump(timeline, 1.5);
            let ([down, up], width) =
                ([-wide, wide].map(|bump| case(World::Base, timeline, bump, None)), wide * context.spot());
            figures.extend([
                slope(up, down, 2.0 * width),
                [slope(up, base, width * width), slope(down, base, width * width)].concat(),
                slope(case(World::HigherVolatility, timeline, 0.0, None), base, worlds.volatility_bump()),
                later.map_or(vec![(-1.0, base)], |later| slope(case(World::Base, &later, 0.0, None), base, 1.0)),
                slope(
                    case(worlds.for_higher_rate(), &timeline.with_rate_shift(SMALL_BUMP), 0.0, Some(base)),
                    base,
                    SMALL_BUMP,
                ),
            ]);
        }
        Self { marks, cases, figures, first_decision: context.first_decision() }
    }

    /// For each contract the sums of each figure, and the paths that touched the variance floor.
    pub fn simulate(&self, worlds: &Worlds, rules: &[(&Job, Vec<Decision>)]) -> (Vec<Vec<Sums>>, f64) {
        let mut totals = vec![vec![Sums::default(); self.figures.len()]; rules.len()];
        let mut floored = 0.0;
        let firsts: Vec<usize> = (0..worlds.groups()).step_by(BLOCK).collect();
        // A few blocks at a time bounds the memory, and adding them in order fixes the bits.
        for wave in firsts.chunks(256) {
            let blocks: Vec<_> = wave
                .par_iter()
                .map(|&first| self.block(worlds, rules, first..worlds.groups().min(first + BLOCK)))
                .collect();
            for (block, touched) in blocks {
                floored += touched;
                let sums = totals.iter_mut().flatten().flat_map(|sums| &mut sums.0);
                sums.zip(block.iter().flatten().flat_map(|more| more.0)).for_each(|(sum, more)| *sum += more);
            }
        }
        (totals, floored)
    }

    fn block(
        &self,
        worlds: &Worlds,
        rules: &[(&Job, Vec<Decision>)],
        groups: std::ops::Range<usize>,
    ) -> (Vec<Vec<Sums>>, f64) {
        let mut sums = vec![vec![Sums::default(); self.figures.len()]; rules.len()];
        let mut tapes =
            [World::Base, World::HigherVolatility, World::HigherRate].map(|world| (world, [Tape::default()]));
        let (mut tracks, mut outcomes) =
            (vec![Track::default(); self.cases.len()], vec![Outcome::default(); self.cases.len()]);
        let mut floored = 0.0;
        for group in groups {
            for (world, tape) in
                tapes.iter_mut().filter(|(world, _)| self.cases.iter().any(|case| case.world == *world))
            {
                worlds.paths(*world, &self.marks, true).fill(group as u64, tape);
            }
            for (track, case) in tracks.iter_mut().zip(&self.cases) {
                track.follow(&tapes[case.world as usize].1[0], &case.rows, &case.stops, &[[case.spot; LANES]; VECTORS]);
            }
            floored += tapes[0].1[0].floored;
            let growth = &tapes[0].1[0].growth[self.cases[0].rows[self.cases[0].rows.len() - 1]];
            for ((job, decisions), sums) in rules.iter().zip(&mut sums) {
                vectorized!(simd => {
                    for (i, (case, track)) in self.cases.iter().zip(&tracks).enumerate() {
                        let stop = if case.follows == i { self.exercise_stops(simd, track, decisions) } else { outcomes[case.follows].stop };
                        outcomes[i] = case.outcome(job, track, stop);
                    }
                    for (figure, sums) in self.figures.iter().zip(sums.iter_mut()) {
                        sums.add(simd, figure, &outcomes, growth);
                    }
                });
            }
        }
        (sums, floored)
    }

    #[inline(always)]
    fn exercise_stops<S: Simd>(&self, simd: S, track: &Track, decisions: &[Decision]) -> Row {
        let last = track.prices.len() - 1;
        // A day later, each stop has the decision with as many days to run.
        let decisions = &decisions[decisions.len() - last..];
        let mut stops = [[last as f64; LANES]; VECTORS];
        for (stop, decision) in decisions.iter().enumerate().skip(self.first_decision).rev() {
            for (vector, chosen) in stops.iter_mut().enumerate().filter(|_| decision.coefficients.is_some()) {
                let moment = track.at(simd, stop, vector);
                let advantage = match track.long_run.is_empty() {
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
    fn outcome(&self, job: &Job, track: &Track, stop: Row) -> Outcome {
        let (sign, last) = (job.side.sign(), self.stops.len() - 1);
        let end = &self.stops[last];
        let mut outcome = Outcome { stop, ..Outcome::default() };
        for (path, &stop) in stop.as_flattened().iter().enumerate() {
            let (stop, final_price) = (stop as usize, track.prices[last].as_flattened()[path]);
            let european = end.discount * job.side.payoff(final_price.max(0.0), job.strike);
            outcome.european.as_flattened_mut()[path] = european;
            outcome.exposure.as_flattened_mut()[path] =
                if european > 0.0 { end.discount * sign * final_price } else { 0.0 };
            if stop < last {
                let (price, then) = (track.prices[stop].as_flattened()[path], &self.stops[stop]);
                let forward = end.growth * (price / then.growth - (end.paid - then.paid));
                let surprise = end.discount * sign * (final_price - forward);
                outcome.premium.as_flattened_mut()[path] =
                    then.discount * sign * (price.max(0.0) - job.strike) - european + surprise;
            }
        }
        outcome
    }
}

impl Sums {
    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, figure: &[(f64, usize)], outcomes: &[Outcome], growth: &Row) {
        let mut totals = [Lanes::splat(simd, 0.0); 7];
        for vector in 0..VECTORS / 2 {
            let [mut p, mut e, mut exposure] = [Lanes::splat(simd, 0.0); 3];
            for &(weight, case) in figure {
                let outcome = &outcomes[case];
                p = p + pair_total(simd, &outcome.premium, vector) * weight;
                e = e + pair_total(simd, &outcome.european, vector) * weight;
                exposure = exposure + pair_total(simd, &outcome.exposure, vector) * weight;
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

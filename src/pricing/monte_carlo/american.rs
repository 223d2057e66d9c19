//! The early-exercise premium by simulation: a rule is learnt on one set of paths, and valued on another.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::paths::{BLOCK, GROUP, Row, Tape};
use super::premium::{Plan, Sums};
use super::rule::{Decision, learn};
use super::scenario::{World, Worlds};
use super::track::Track;
use crate::error::Result;
use crate::market::Timeline;
use crate::pricing::job::{Context, Job};
use crate::pricing::{Engine, Greeks, Valuation};

/// The paths that a rule is learnt on stay in memory. These bound them, in count and in bytes.
const MOST_TRAINING_PATHS: usize = 32_768;
const TRAINING_BYTES: usize = 256 << 20;
/// Far beyond the groups that any valuation uses.
const FIRST_TRAINING_GROUP: u64 = 1 << 40;
/// Contracts whose rules are held at once.
const CONTRACTS_AT_ONCE: usize = 128;

/// Adds each contract's premium to its European value. Exercise at once is left to the caller.
pub(in crate::pricing) fn value(context: &Context, jobs: &[Job], europeans: &[Valuation]) -> Vec<Result<Valuation>> {
    let worlds = Worlds::new(context);
    let mut maturities: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    jobs.iter().enumerate().for_each(|(i, job)| maturities.entry(job.timeline.identity()).or_default().push(i));
    let mut results: Vec<Valuation> = europeans.to_vec();
    for members in maturities.values() {
        let timeline = &jobs[members[0]].timeline;
        let (plan, training) = (Plan::new(context, &worlds, timeline), Training::new(context, &worlds, timeline));
        for part in members.chunks(CONTRACTS_AT_ONCE) {
            let rules: Vec<(&Job, Vec<Decision>)> =
                part.par_iter().map(|&i| (&jobs[i], training.rule_for(context, &jobs[i]))).collect();
            for (&i, sums) in part.iter().zip(plan.simulate(&worlds, &rules)) {
                add_premium(&mut results[i], &sums, (worlds.groups() * GROUP) as f64);
            }
        }
    }
    results.into_iter().map(Ok).collect()
}

fn add_premium(valuation: &mut Valuation, sums: &[Sums], paths: f64) {
    let combined = |sums: &Sums, value: f64, error: f64| (value + sums.mean(paths), sums.error_with(error, paths));
    let (price, error) = combined(&sums[0], valuation.price, valuation.standard_error.unwrap_or(0.0));
    (valuation.price, valuation.standard_error, valuation.error_estimate, valuation.engine) =
        (price, Some(error), None, Engine::MonteCarlo);
    if let Some(greeks) = valuation.greeks {
        let errors = valuation.greek_errors.unwrap_or_default().to_array();
        let figures: [(f64, f64); 5] = std::array::from_fn(|i| combined(&sums[i + 1], greeks.to_array()[i], errors[i]));
        valuation.greeks = Some(Greeks::from_array(figures.map(|figure| figure.0)));
        valuation.greek_errors = Some(Greeks::from_array(figures.map(|figure| figure.1)));
    }
}

/// The paths that the rules of one maturity are learnt on.
struct Training {
    tracks: Vec<Track>,
    /// A usual volatility at each stop.
    volatilities: Vec<f64>,
}

impl Training {
    fn new(context: &Context, worlds: &Worlds, timeline: &Timeline) -> Self {
        let stops = timeline.stops();
        let marks: Vec<_> = (0..stops.len()).map(|stop| worlds.mark(timeline, stop)).collect();
        let rows: Vec<usize> = (0..stops.len()).collect();
        let group_bytes =
            (2 + usize::from(context.prepared.model().family().has_components())) * stops.len() * size_of::<Row>();
        let groups = worlds.groups().min(MOST_TRAINING_PATHS / GROUP).min(TRAINING_BYTES / group_bytes);

        // Paths that all left from the spot would teach nothing about the first days' boundary.
        let spread = worlds.deviation(timeline);
        let spots = std::array::from_fn(|vector| {
            std::array::from_fn(|lane| {
                timeline.model_spot()
                    * (1.0 + spread * ((vector * 8 + lane) % (GROUP / 2)) as f64 / 31.0 - 0.5 * spread)
            })
        });
        let paths = worlds.paths(World::Base, &marks, true);
        let mut tracks = vec![Track::default(); groups];
        tracks.par_chunks_mut(BLOCK / 4).enumerate().for_each_init(
            Vec::new,
            |tapes: &mut Vec<Tape>, (index, tracks)| {
                tapes.resize(tracks.len(), Tape::default());
                paths.fill(FIRST_TRAINING_GROUP + (index * BLOCK / 4) as u64, tapes);
                tracks.iter_mut().zip(tapes).for_each(|(track, tape)| track.follow(tape, &rows, &stops, &spots));
            },
        );
        let usual = |stop: usize| {
            let mut sample = tracks[0].volatilities[stop].as_flattened().to_vec();
            *sample.select_nth_unstable_by(GROUP / 2, f64::total_cmp).1
        };
        Self { volatilities: rows.iter().map(|&stop| usual(stop)).collect(), tracks }
    }

    fn rule_for(&self, context: &Context, job: &Job) -> Vec<Decision> {
        let first_stop = usize::from(context.market.today.is_none());
        learn(job.side, job.strike, &job.timeline.stops(), &self.tracks, &self.volatilities, first_stop)
    }
}

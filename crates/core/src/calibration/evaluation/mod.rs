//! The experiment of Heston and Nandi (2000): fit on a window of dates, and price
//! a later date with the parameters held.

mod benchmarks;
mod comparison;
mod contender;
mod scorecard;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use self::benchmarks::Benchmark;
pub use self::contender::{Contender, Evidence};
pub use self::scorecard::{Day, MATURITY_EDGES, MONEYNESS_EDGES, Scorecard};
use super::panel::{Panel, Session};
use super::quotes::quote_pricer::QuotePricer;
use super::{Chain, Criterion, Monitor, Reason};
use crate::error::{Error, Result};
use crate::market::{Observation, log_returns};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// The window moves with the date that is priced.
    Rolling,
    /// It stays on the first dates.
    Fixed,
    /// It starts there, and grows.
    Expanding,
}

#[derive(Clone, Copy, Debug)]
pub struct Protocol {
    pub scheme: Scheme,
    /// Dates of quotes in a window, from 1.
    pub window: usize,
    /// Dates of quotes from the end of a window to the date that it prices, from 1.
    pub horizon: usize,
    /// Fits the variance, or a benchmark's level, to the very quotes that are priced.
    pub refits_variance: bool,
    pub criterion: Criterion,
}

pub struct Evaluation {
    /// The best first.
    pub scorecards: Vec<Scorecard>,
    pub comparisons: Vec<Comparison>,
    pub dropped: BTreeMap<Reason, u64>,
    pub warnings: Vec<String>,
}

/// A test that two scorecards, the better first, have the same mean squared loss.
pub struct Comparison {
    pub pair: (usize, usize),
    pub dates: usize,
    pub statistic: f64,
    pub p_value: f64,
}

#[derive(Clone, Copy)]
struct Pricing {
    price: f64,
    delta: f64,
}

/// What every contender is run on.
struct Trial<'a> {
    protocol: &'a Protocol,
    returns: &'a [f64],
    sessions: &'a [Session],
    monitor: Monitor<'a>,
    /// Dates priced so far by all the models, and in the end.
    steps: (AtomicUsize, usize),
}

impl Protocol {
    fn first_priced(&self) -> usize {
        self.window + self.horizon - 1
    }

    /// The sessions that are fitted in order to price the one with this index.
    fn window_for(&self, priced: usize) -> std::ops::Range<usize> {
        let end = priced + 1 - self.horizon;
        match self.scheme {
            Scheme::Rolling => end - self.window..end,
            Scheme::Fixed => 0..self.window,
            Scheme::Expanding => 0..end,
        }
    }
}

/// Runs the benchmarks and every contender on one screened panel, and ranks them by their loss over ad hoc Black-
/// Scholes.
pub fn evaluate(
    contenders: &[Contender],
    protocol: &Protocol,
    history: &[Observation],
    chains: &[Chain],
    monitor: Monitor,
) -> Result<Evaluation> {
    monitor.report("screening", 0.0);
    let returns = log_returns(history)?;
    let Panel { sessions, dropped, warnings, .. } =
        Panel::new(history, chains, &protocol.criterion.screen, true, monitor.cancel)?;
    protocol.criterion.check(&sessions)?;
    let dates = sessions.len();
    let needed = protocol.first_priced() + 1;
    if dates < needed {
        let message = format!("this window and horizon need quotes on {needed} dates, and {dates} have any");
        return Err(Error::invalid("chains", message));
    }
    let steps = (AtomicUsize::new(0), contenders.len() * (dates + 1 - needed));
    let trial = Trial { protocol, returns: &returns, sessions: &sessions, monitor, steps };
    let in_models = |i: usize| {
        move |error: Error| match error.field() {
            "observations" | "chains" | "rate" | "initial_variance" => error,
            _ => error.within(&format!("models[{i}]")),
        }
    };
    let ready: Vec<_> = contenders
        .iter()
        .enumerate()
        .map(|(i, model)| model.prepare(&trial).map_err(in_models(i)))
        .collect::<Result<_>>()?;

    let mut scorecards = Vec::from(Benchmark::ALL.map(|benchmark| trial.run_benchmark(benchmark)));
    scorecards.par_extend(
        contenders.par_iter().zip(ready).with_max_len(1).map(|(model, quote_pricer)| model.run(&trial, &quote_pricer)),
    );
    let loss = protocol.criterion.loss;
    let ad_hoc = scorecards.iter().position(|card| card.name == Benchmark::AdHoc.name()).expect("it has been run");
    for i in 0..scorecards.len() {
        let sums = scorecards[i].against(&scorecards[ad_hoc], loss);
        let [own, theirs] = [0, 1].map(|side| sums.iter().map(|sums| sums[side]).sum::<f64>());
        scorecards[i].ratio_to_ad_hoc = Some((own / theirs).sqrt()).filter(|ratio| ratio.is_finite());
    }
    scorecards.sort_by(|a, b| a.ratio_to_ad_hoc.unwrap_or(f64::MAX).total_cmp(&b.ratio_to_ad_hoc.unwrap_or(f64::MAX)));
    Ok(Evaluation { comparisons: compare(&scorecards, protocol), scorecards, dropped, warnings })
}

fn compare(scorecards: &[Scorecard], protocol: &Protocol) -> Vec<Comparison> {
    let test = |(better, worse): (usize, usize)| {
        let sums = scorecards[better].against(&scorecards[worse], protocol.criterion.loss);
        let differences: Vec<f64> = sums.iter().map(|[own, theirs, count]| (own - theirs) / count).collect();
        let (statistic, p_value) = comparison::diebold_mariano(&differences, protocol.horizon)?;
        Some(Comparison { pair: (better, worse), dates: differences.len(), statistic, p_value })
    };
    let count = scorecards.len();
    (0..count).flat_map(|better| (better + 1..count).map(move |worse| (better, worse))).filter_map(test).collect()
}

impl Trial<'_> {
    fn priced(&self) -> &[Session] {
        &self.sessions[self.protocol.first_priced()..]
    }

    fn step(&self) {
        self.monitor.report("pricing dates", self.steps.0.fetch_add(1, Ordering::Relaxed) as f64 / self.steps.1 as f64);
    }

    /// Traders refit every time, whatever the window: a benchmark comes from the last date that it may see.
    fn run_benchmark(&self, benchmark: Benchmark) -> Scorecard {
        let Protocol { horizon, refits_variance, criterion, .. } = *self.protocol;
        let quote_pricer = QuotePricer::new(&[], 0.0, f64::NAN, criterion, self.monitor.cancel);
        let day = |priced: usize| {
            let session = &self.sessions[priced];
            let surface = benchmark.fit(&quote_pricer, &self.sessions[priced - horizon]);
            let surface =
                if refits_variance { surface.and_then(|old| old.refitted(1, &quote_pricer, session)) } else { surface };
            (
                Day::default(),
                surface.map_or(vec![None; session.quotes.len()], |surface| surface.price(&quote_pricer, session)),
            )
        };
        let days = (self.protocol.first_priced()..self.sessions.len()).into_par_iter().map(day).collect();
        let mut scorecard = Scorecard { name: benchmark.name().to_owned(), ..Scorecard::default() };
        scorecard.fill(self.priced(), days, self.monitor.cancel);
        scorecard
    }
}

//! Finds the surface that a contract needs, sweeping only for what is not cached.

use std::sync::Arc;

use super::kernel::{Geometry, Kernel};
use super::plan::{Plan, Rung, Sizing};
use super::surface::{Accuracy, Shape, Surface};
use super::sweep::{Step, Sweep};
use crate::error::{Error, Result};
use crate::market::Side;
use crate::pricing::cache::{Memo, Shelf};
use crate::pricing::job::{Context, Job};
use crate::pricing::prepared::Prepared;

/// What one sweep values.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub job: Job<'a>,
    pub is_american: bool,
    /// The request's model, or that model at a bumped rate.
    pub prepared: &'a Prepared,
}

impl Problem<'_> {
    /// A European option with no drops depends on rates only through its forward, so one put, swept at zero
    /// rates, serves both sides in every market.
    pub fn is_in_forward_terms(&self) -> bool {
        !self.is_american && !self.job.timeline.has_drops()
    }

    pub fn side(&self) -> Side {
        if self.is_in_forward_terms() { Side::Put } else { self.job.side }
    }

    /// The daily rate and yield, if all steps are alike, so that a longer maturity goes on from a shorter.
    pub fn even_steps(&self) -> Option<(f64, f64)> {
        if self.is_in_forward_terms() { Some((0.0, 0.0)) } else { self.job.timeline.even_steps() }
    }

    fn steps(&self) -> Vec<Step> {
        let timeline = &self.job.timeline;
        let night = |index: u32| (index == timeline.whole_days()).then(|| timeline.last_night());
        match self.even_steps() {
            Some((rate, dividend_yield)) => {
                (0..timeline.trading_days()).map(|i| Step::even(rate, dividend_yield, night(i))).collect()
            }
            None => (0..)
                .zip(timeline.steps())
                .map(|(i, stop)| Step {
                    discount: stop.discount,
                    growth: stop.growth,
                    dividend: stop.dividend / self.job.strike,
                    night: night(i),
                })
                .collect(),
        }
    }

    fn early(&self) -> Option<Side> {
        self.is_american.then_some(self.job.side)
    }

    fn shape(&self) -> Shape {
        let keeps_to_tails =
            !self.job.timeline.has_drops() && (!self.is_american || self.job.timeline.exercise_deepens(self.job.side));
        Shape { early: self.early(), keeps_to_tails }
    }
}

/// How to read a contract's value. It is chosen once, so that Greeks compare like with like.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub sizing: Sizing,
    pub rung: Rung,
    /// Whether the strike is so far away that the value is a straight line.
    pub is_far: bool,
    /// As a share of the spot.
    pub error: f64,
}

pub(super) struct Library<'a> {
    context: &'a Context<'a>,
    memo: Memo<'a>,
}

impl<'a> Library<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        Self { context, memo: Memo::new(context.cache) }
    }

    /// Climbs the ladder of grids until one is within the tolerance at `x`.
    pub fn choose(&self, problem: &Problem, sizing: Sizing, x: f64) -> Result<(Choice, Arc<Surface>)> {
        let tolerance = self.context.method.tolerance;
        let mut rung = Rung { level: 1, is_check: false, widening: 0, has_kinks: !problem.is_in_forward_terms() };
        let mut best = f64::INFINITY;
        while let Some(surface) = self.surface(problem, sizing, rung) {
            if surface.accuracy[sizing.half].get().is_none() {
                self.context.cancel.before_slow_work();
            }
            let accuracy = surface.accuracy[sizing.half].get_or_init(|| {
                let coarse =
                    self.surface(problem, sizing, Rung { is_check: true, ..rung }).expect("a coarser grid is smaller");
                Accuracy::new(
                    &surface,
                    &coarse,
                    self.plan(sizing).core(rung.widening),
                    sizing.variances(),
                    problem.shape(),
                )
            });
            match (accuracy.within(x), accuracy.beyond(x)) {
                (Some(error), _) if error <= tolerance => {
                    return Ok((Choice { sizing, rung, is_far: false, error }, surface));
                }
                (Some(error), _) if error.is_finite() => (rung.level, best) = (rung.level + 1, error.min(best)),
                (Some(_), _) => break,
                (None, error) if error <= 0.5 * tolerance => {
                    return Ok((Choice { sizing, rung, is_far: true, error }, surface));
                }
                (None, _) => rung.widening += 1,
            }
        }
        let reached = if best.is_finite() { format!("; its best was {best:.0e}") } else { String::new() };
        Err(Error::numerical(
            "",
            format!("the largest grid cannot reach a tolerance of {tolerance:e} of the spot{reached}"),
        ))
    }

    /// `None` if the grid would be too large.
    pub fn surface(&self, problem: &Problem, sizing: Sizing, rung: Rung) -> Option<Arc<Surface>> {
        let (timeline, mut key) = (&problem.job.timeline, self.key(Shelf::GridSurface, problem.prepared, sizing, rung));
        key.extend([problem.side() as u64, problem.is_american.into(), timeline.last_night().to_bits()]);
        key.push((timeline.trading_days() - timeline.whole_days()).into());
        match problem.even_steps() {
            Some((rate, dividend_yield)) => key.extend([rate.to_bits(), dividend_yield.to_bits()]),
            None => timeline.fingerprint(&mut key),
        }
        key.extend([
            if timeline.has_drops() { problem.job.strike.to_bits() } else { 0 },
            timeline.trading_days().into(),
        ]);
        self.memo.get(&key).or_else(|| {
            self.context.cancel.before_slow_work();
            let geometry = self.plan(sizing).geometry(rung)?;
            Some(self.memo.get_or_build(&key, || self.sweep(problem, sizing, rung, geometry, key.clone())))
        })
    }

    fn sweep(&self, problem: &Problem, sizing: Sizing, rung: Rung, geometry: Geometry, mut key: Vec<u64>) -> Surface {
        let kernel_key = self.key(Shelf::GridKernel, problem.prepared, sizing, rung);
        let kernel = self
            .memo
            .get_or_build(&kernel_key, || Kernel::new(&problem.prepared.dynamics, geometry, self.context.cancel));
        let (steps, is_resumable) = (problem.steps(), problem.even_steps().is_some());
        let shorter = (1..steps.len()).rev().filter(|_| is_resumable).find_map(|done| {
            *key.last_mut()? = done as u64;
            Some((done, self.memo.get::<Surface>(&key)?.spectrum.clone()?))
        });
        let (done, mut sweep) = match shorter {
            Some((done, spectrum)) => (done, Sweep::resume(&kernel, problem.early(), spectrum)),
            None => (1, Sweep::from_expiry(&kernel, problem.side(), problem.is_american, &steps[steps.len() - 1])),
        };
        steps.iter().rev().skip(done).for_each(|step| sweep.step_back(step, self.context.cancel));
        Surface::new(&mut sweep, geometry, is_resumable)
    }

    fn plan(&self, sizing: Sizing) -> Arc<Plan> {
        let prepared = &self.context.prepared;
        let key = [&[Shelf::GridPlan as u64, prepared.id][..], &sizing.words()].concat();
        self.memo.get_or_build(&key, || Plan::new(&prepared.dynamics, sizing, self.context.cancel))
    }

    fn key(&self, shelf: Shelf, prepared: &Prepared, sizing: Sizing, rung: Rung) -> Vec<u64> {
        let mut key = Vec::with_capacity(32);
        key.extend([shelf as u64, self.context.prepared.id, prepared.id]);
        key.extend([rung.level, rung.is_check.into(), rung.widening, rung.has_kinks.into()].map(u64::from));
        key.extend(sizing.words());
        key
    }
}

//! Finds the surface that a contract needs, sweeping only for what is not cached.

use std::sync::Arc;

use super::domain::{Domain, Refinement, Sizing};
use super::kernel::{Geometry, Kernel};
use super::keys::{DomainKey, KernelKey, Steps, SurfaceKey};
use super::surface::{Accuracy, Shape, Surface};
use super::sweep::{Step, Sweep};
use crate::error::{Error, Result};
use crate::market::Side;
use crate::numerics::Bits;
use crate::pricing::cache::Memo;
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
        if self.is_in_forward_terms() { Side::Put } else { self.job.payoff.side }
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
                    dividend: stop.dividend / self.job.payoff.strike,
                    night: night(i),
                    event_variance: 0.0,
                })
                .collect(),
        }
    }

    fn early(&self) -> Option<Side> {
        self.is_american.then_some(self.job.payoff.side)
    }

    fn shape(&self) -> Shape {
        let keeps_to_tails = !self.job.timeline.has_drops()
            && (!self.is_american || self.job.timeline.exercise_deepens(self.job.payoff.side));
        Shape { early: self.early(), keeps_to_tails }
    }
}

/// How to read a contract's value. It is chosen once, so that Greeks compare like with like.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub sizing: Sizing,
    pub refinement: Refinement,
    /// Whether the strike is so far away that the value is a straight line.
    pub is_far: bool,
    /// As a share of the spot.
    pub error: f64,
}

pub(super) struct Surfaces<'a> {
    context: &'a Context<'a>,
    memo: Memo<'a>,
}

impl<'a> Surfaces<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        Self { context, memo: Memo::new(context.cache) }
    }

    /// Refines the grid until it is within the tolerance at `x`.
    pub fn choose(&self, problem: &Problem, sizing: Sizing, x: f64) -> Result<(Choice, Arc<Surface>)> {
        let tolerance = self.context.method.tolerance;
        let mut refinement =
            Refinement { level: 1, is_check: false, widening: 0, has_kinks: !problem.is_in_forward_terms() };
        let mut best = f64::INFINITY;
        while let Some(surface) = self.surface(problem, sizing, refinement) {
            if surface.accuracy[sizing.half].get().is_none() {
                self.context.cancel.before_slow_work();
            }
            let accuracy = surface.accuracy[sizing.half].get_or_init(|| {
                let coarse = self
                    .surface(problem, sizing, Refinement { is_check: true, ..refinement })
                    .expect("a coarser grid is smaller");
                Accuracy::new(
                    &surface,
                    &coarse,
                    self.domain(sizing).core(refinement.widening),
                    sizing.variances(),
                    problem.shape(),
                )
            });
            match (accuracy.within(x), accuracy.beyond(x)) {
                (Some(error), _) if error <= tolerance => {
                    return Ok((Choice { sizing, refinement, is_far: false, error }, surface));
                }
                (Some(error), _) if error.is_finite() => {
                    (refinement.level, best) = (refinement.level + 1, error.min(best))
                }
                (Some(_), _) => break,
                (None, error) if error <= 0.5 * tolerance => {
                    return Ok((Choice { sizing, refinement, is_far: true, error }, surface));
                }
                (None, _) => refinement.widening += 1,
            }
        }
        let reached = if best.is_finite() { format!("; its best was {best:.0e}") } else { String::new() };
        Err(Error::numerical(
            "",
            format!("the largest grid cannot reach a tolerance of {tolerance:e} of the spot{reached}"),
        ))
    }

    /// `None` if the grid would be too large.
    pub fn surface(&self, problem: &Problem, sizing: Sizing, refinement: Refinement) -> Option<Arc<Surface>> {
        let timeline = &problem.job.timeline;
        let key = SurfaceKey {
            kernel: KernelKey { domain: self.domain_key(sizing), refinement, model: problem.prepared.id },
            side: problem.side(),
            is_american: problem.is_american,
            last_night: (timeline.trading_days() > timeline.whole_days()).then(|| Bits::of(timeline.last_night())),
            steps: match problem.even_steps() {
                Some((rate, dividend_yield)) => Steps::Even(Bits::of(rate), Bits::of(dividend_yield)),
                None => Steps::Uneven(Box::new(timeline.steps_key())),
            },
            strike: timeline.has_drops().then(|| Bits::of(problem.job.payoff.strike)),
            trading_days: timeline.trading_days(),
        };
        self.memo.get(&key).or_else(|| {
            self.context.cancel.before_slow_work();
            let geometry = self.domain(sizing).geometry(refinement)?;
            Some(self.memo.get_or_build(&key, || self.sweep(problem, geometry, &key)))
        })
    }

    /// Sweeps back from expiry, or on from the longest shorter maturity that is cached.
    fn sweep(&self, problem: &Problem, geometry: Geometry, key: &SurfaceKey) -> Surface {
        let kernel = self
            .memo
            .get_or_build(&key.kernel, || Kernel::new(&problem.prepared.dynamics, geometry, self.context.cancel));
        let steps = problem.steps();
        let is_resumable = problem.even_steps().is_some();
        let shorter = (1..steps.len()).rev().filter(|_| is_resumable).find_map(|done| {
            Some((done, self.memo.get(&SurfaceKey { trading_days: done as u32, ..key.clone() })?.spectrum.clone()?))
        });
        let (done, mut sweep) = match shorter {
            Some((done, spectrum)) => (done, Sweep::resume(&kernel, problem.early(), spectrum)),
            None => (1, Sweep::from_expiry(&kernel, problem.side(), problem.is_american, &steps[steps.len() - 1])),
        };
        steps.iter().rev().skip(done).for_each(|step| sweep.step_back(step, self.context.cancel));
        Surface::new(&mut sweep, geometry, is_resumable)
    }

    fn domain(&self, sizing: Sizing) -> Arc<Domain> {
        let Context { prepared, cancel, .. } = self.context;
        self.memo.get_or_build(&self.domain_key(sizing), || Domain::new(&prepared.dynamics, sizing, cancel))
    }

    fn domain_key(&self, sizing: Sizing) -> DomainKey {
        DomainKey { model: self.context.prepared.id, sizing: sizing.key() }
    }
}

//! A quasi-Newton solver for argmin, which has none that can stop on a bound.
//!
//! Each step solves a quadratic model within the constraints of the [`Space`], so every iterate is a valid model.

use argmin::core::{Error, Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use nalgebra::{Cholesky, Dyn};

use super::quadratic::{self, HalfSpace};
use super::space::{Space, TOUCHING};
use super::{Matrix, Vector};

/// The search ends when its model promises less log-likelihood than this...
const TOLERANCE: f64 = 1e-6;
/// ...and a model built afresh at that point promises less than this.
const CONFIRMATION: f64 = 1e-4;
const MOST_ITERATIONS: u64 = 600;
const MOST_KINKS: usize = 12;

/// Something to minimise, in units of log-likelihood.
pub(super) trait Objective {
    fn space(&self) -> &Space;

    /// `None` where the model breaks down. The curvature may be left out unless it is asked for.
    fn evaluate(&self, point: &Vector, with_curvature: bool) -> Option<Evaluation>;
}

#[derive(Clone, Debug)]
pub(super) struct Evaluation {
    pub cost: f64,
    pub gradient: Vector,
    /// A stand-in for the Hessian that is never indefinite, such as the outer product of scores.
    pub curvature: Option<Matrix>,
    /// Whether the cost falls without bound nearby, with no better model to show for it.
    pub is_degenerate: bool,
}

/// Where a descent ended.
#[derive(Clone, Debug)]
pub(super) struct Optimum {
    pub point: Vector,
    pub cost: f64,
    pub gradient: Vector,
    pub curvature: Matrix,
    pub converged: bool,
    pub is_degenerate: bool,
}

impl Optimum {
    /// Whether a descent that has come this far is bound to end here.
    fn attracts(&self, point: &Vector, cost: f64) -> bool {
        let offset = point - &self.point;
        self.converged && cost >= self.cost && offset.dot(&(&self.curvature * &offset)) < 1.0
    }
}

pub(super) enum Descent {
    Ended(Optimum),
    /// It was stopped on its way to the known optimum with this index.
    Joined(usize),
}

/// Descends from a point, if the objective is defined there.
pub(super) fn descend<O: Objective>(objective: &O, start: Vector, known: &[Optimum]) -> Option<Descent> {
    let here = objective.evaluate(&start, true)?;
    let solver = BoundedBfgs::new(start, here, known);
    let result = Executor::new(objective, solver).configure(|state| state.max_iters(MOST_ITERATIONS)).run().ok()?;
    let converged = result.state.get_termination_reason() == Some(&TerminationReason::SolverConverged);
    if let Some(index) = result.solver.attractor() {
        return Some(Descent::Joined(index));
    }
    let BoundedBfgs { point, here, .. } = result.solver;
    let Evaluation { cost, gradient, curvature, is_degenerate } =
        if here.curvature.is_some() { here } else { objective.evaluate(&point, true)? };
    Some(Descent::Ended(Optimum { point, cost, gradient, curvature: curvature?, converged, is_degenerate }))
}

struct BoundedBfgs<'a> {
    point: Vector,
    here: Evaluation,
    /// The gradient, or on a kink a blend of those on its sides.
    slope: Vector,
    curvature: Matrix,
    /// The steps taken since the curvature came from the objective.
    age: usize,
    kinks: usize,
    known: &'a [Optimum],
}

enum Search {
    Lower(Vector, Evaluation),
    /// No step was lower. This is the nearest point tried, if the objective was defined there.
    Blocked(Option<Evaluation>),
}

type Iterate = IterState<Vector, (), (), (), (), f64>;

impl<O: Objective> Solver<&O, Iterate> for BoundedBfgs<'_> {
    fn name(&self) -> &str {
        "bounded BFGS"
    }

    fn next_iter(&mut self, problem: &mut Problem<&O>, state: Iterate) -> Result<(Iterate, Option<KV>), Error> {
        let ending = problem.problem("steps", |objective| Ok(self.step(*objective)))?;
        let state = state.param(self.point.clone()).cost(self.here.cost);
        Ok((ending.into_iter().fold(state, Iterate::terminate_with), None))
    }
}

impl<'a> BoundedBfgs<'a> {
    fn new(point: Vector, here: Evaluation, known: &'a [Optimum]) -> Self {
        let mut curvature = here.curvature.clone().expect("it was asked for");
        // The ridge keeps a parameter that has no effect from making the matrix singular.
        curvature.set_diagonal(&curvature.diagonal().map(|entry| entry * (1.0 + 1e-10) + 1e-6));
        Self { point, slope: here.gradient.clone(), here, curvature, age: 0, kinks: 0, known }
    }

    fn attractor(&self) -> Option<usize> {
        self.known.iter().position(|optimum| optimum.attracts(&self.point, self.here.cost))
    }

    /// One iteration of sequential quadratic programming (Nocedal and Wright, 2006, chapter 18). It says if the search
    /// ends.
    fn step(&mut self, objective: &impl Objective) -> Option<TerminationReason> {
        if self.here.is_degenerate {
            return Some(TerminationReason::SolverExit("degenerate".to_owned()));
        }
        let half_spaces = objective.space().half_spaces(&self.point);
        let solve = |metric| Some((quadratic::minimise(&metric, &self.slope, &half_spaces)?, metric));
        let Some((step, metric)) = self.curvature.clone().cholesky().and_then(solve) else {
            return self.refresh(objective);
        };
        let promise = -step.dot(&(&self.slope + &self.curvature * &step * 0.5));
        let is_done = promise < if self.age == 0 { CONFIRMATION } else { TOLERANCE };
        // An optimum on a bound must end on it, not a hair away.
        let closes_gap = |half_space: &HalfSpace| {
            half_space.least < -TOUCHING && half_space.normal.dot(&step) < 0.999 * half_space.least
        };
        let searched = (!is_done || half_spaces.iter().any(closes_gap)).then(|| self.search(objective, &step, &metric));
        match searched {
            Some(Search::Lower(point, there)) => {
                self.move_to(point, there);
                self.attractor().map(|_| TerminationReason::TargetCostReached)
            }
            _ if self.age == 0 && is_done => Some(TerminationReason::SolverConverged),
            Some(Search::Blocked(Some(beyond))) if self.age == 0 && self.kinks < MOST_KINKS => {
                self.blend(&beyond.gradient, &step, &metric);
                None
            }
            _ => self.refresh(objective),
        }
    }

    /// Starts again from the objective's own curvature, or gives up if that is already in use.
    fn refresh(&mut self, objective: &impl Objective) -> Option<TerminationReason> {
        match (self.age > 0).then(|| objective.evaluate(&self.point, true)).flatten() {
            Some(here) => {
                *self = Self::new(self.point.clone(), here, self.known);
                None
            }
            None => Some(TerminationReason::SolverExit("stalled".to_owned())),
        }
    }

    fn search(&self, objective: &impl Objective, step: &Vector, metric: &Cholesky<f64, Dyn>) -> Search {
        let descent = self.slope.dot(step);
        // No coordinate more than doubles, so that a descent stays in the valley where it began.
        let reach = step.zip_map(&self.point, |step, value| step.abs() / value.abs().max(1.0)).max();
        let mut length = reach.recip().min(1.0);
        let mut nearest = None;
        for _ in 0..30 {
            let point = objective.space().restore(&self.point + step * length, metric);
            let trial = point.and_then(|point| Some((objective.evaluate(&point, false)?, point)));
            let rise = trial.as_ref().map_or(f64::INFINITY, |(there, _)| there.cost - self.here.cost);
            match trial {
                Some((there, point)) if rise <= 1e-4 * length * descent => return Search::Lower(point, there),
                trial => nearest = trial.map(|(there, _)| there),
            }
            if -length * descent < 10.0 * TOLERANCE {
                break;
            }
            // The lowest point of a parabola through what is known.
            length *= (0.5 * length * descent / (length * descent - rise)).clamp(0.1, 0.5);
        }
        Search::Blocked(nearest)
    }

    /// The BFGS update, damped as Powell has it so that the curvature stays positive.
    fn move_to(&mut self, point: Vector, there: Evaluation) {
        let step = &point - &self.point;
        let mut change = &there.gradient - &self.here.gradient;
        let mut expected = &self.curvature * &step;
        let seen = step.dot(&change);
        let mut modelled = step.dot(&expected);
        if self.age == 0 && seen > 0.0 && seen < modelled {
            // Fat tails make the outer product too large in every direction.
            let scale = (seen / modelled).max(0.2);
            self.curvature *= scale;
            (expected, modelled) = (expected * scale, modelled * scale);
        }
        if seen < 0.2 * modelled {
            change = expected.lerp(&change, 0.8 * modelled / (modelled - seen));
        }
        self.curvature.ger(1.0 / step.dot(&change), &change, &change, 1.0);
        self.curvature.ger(-1.0 / modelled, &expected, &expected, 1.0);
        (self.point, self.slope, self.here) = (point, there.gradient.clone(), there);
        self.age += 1;
    }

    /// `|z|` puts kinks in a likelihood, and an optimum may lie on one. There no gradient is zero, but a
    /// blend of those on either side is: this moves towards it.
    fn blend(&mut self, beyond: &Vector, step: &Vector, metric: &Cholesky<f64, Dyn>) {
        let jump = beyond - &self.slope;
        let share = step.dot(&jump) / jump.dot(&metric.solve(&jump));
        self.slope += jump * if share > 0.0 { share.min(1.0) } else { 0.0 };
        self.kinks += 1;
    }
}

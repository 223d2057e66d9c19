//! From a surface, which starts at a close, to a price now.

use std::sync::Arc;

use super::kernel::draw_panels;
use super::surface::Surface;
use super::surfaces::{Choice, Problem};
use super::tails::Line;
use crate::market::Vanilla;
use crate::model::Today;
use crate::numerics::{exp, find_root, gauss_legendre, ln, normal_pdf};

/// The value of holding on past the valuation day's close, in strikes.
enum Holding {
    Surface(Arc<Surface>),
    Line(Line),
    /// The option expires then.
    Nothing,
}

pub(super) struct Reading<'a> {
    pub problem: Problem<'a>,
    holding: Holding,
    today: Option<Today>,
}

/// The price that a surface is read at, over the strike, when the spot is higher by `bump`.
pub(super) fn moneyness(problem: &Problem, bump: f64) -> f64 {
    let timeline = &problem.job.timeline;
    let price = if problem.is_in_forward_terms() {
        timeline.forward() + bump * timeline.growth()
    } else {
        timeline.model_spot() + bump
    };
    price / problem.job.payoff.strike
}

impl<'a> Reading<'a> {
    /// With no surface, the option expires at the valuation day's close.
    pub fn new(problem: Problem<'a>, chosen: Option<(Choice, Arc<Surface>)>, today: Option<Today>) -> Self {
        let holding = match chosen {
            None => Holding::Nothing,
            Some((choice, surface)) if choice.is_far => Holding::Line(surface.tail(ln(moneyness(&problem, 0.0)))),
            Some((_, surface)) => Holding::Surface(surface),
        };
        Self { problem, holding, today }
    }

    /// The price of an option that is not exercised at once, with the spot higher by `bump`.
    pub fn price(&self, bump: f64, variance: f64) -> f64 {
        let job = &self.problem.job;
        let moneyness = moneyness(&self.problem, bump);
        let value = match self.today {
            Some(today) => self.through_today(today, moneyness, variance),
            None if matches!(self.holding, Holding::Nothing) => {
                Vanilla { side: self.problem.side(), strike: 1.0 }.at(moneyness)
            }
            None => self.held(ln(moneyness), variance),
        };
        if !self.problem.is_in_forward_terms() {
            return job.payoff.strike * value;
        }
        let by_parity = if job.payoff.side == self.problem.side() { 0.0 } else { moneyness - 1.0 };
        job.timeline.discount() * job.payoff.strike * (value + by_parity)
    }

    fn held(&self, x: f64, variance: f64) -> f64 {
        match &self.holding {
            Holding::Surface(surface) => surface.at(x, variance),
            Holding::Line(line) => line.at(exp(x)),
            Holding::Nothing => 0.0,
        }
    }

    /// Integrates over what is left of the day, in pieces that meet where exercise begins.
    fn through_today(&self, today: Today, moneyness: f64, variance: f64) -> f64 {
        let Problem { job, is_american, prepared } = self.problem;
        let dynamics = &prepared.dynamics;
        let volatility = variance.sqrt();
        let rest = dynamics.rest_of_day(today, variance);
        let shift = dynamics.shift(volatility);
        let close = job.timeline.first_stop();
        let (discount, growth) =
            if self.problem.is_in_forward_terms() { (1.0, 1.0) } else { (close.discount, close.growth) };
        let start = ln(moneyness * growth);
        let may_exercise = is_american || matches!(self.holding, Holding::Nothing);
        // The value of holding on, and what exercise would add to it.
        let at_close = |draw: f64| {
            let (log_return, shock) = rest.shorten(dynamics.log_return(volatility, dynamics.shock(draw)));
            let held = self.held(start + log_return, dynamics.next_variance(variance, shock));
            (
                held,
                if may_exercise {
                    Line::exercise(self.problem.side()).at(exp(start + log_return)) - held
                } else {
                    -1.0
                },
            )
        };
        let mut total = 0.0;
        let mut mass = 0.0;
        for (from, to) in draw_panels(shift, 3) {
            let first = at_close(from).1;
            let last = at_close(to).1;
            let rising = |draw: f64| last.signum() * at_close(draw.clamp(from, to)).1;
            let kink =
                (first * last < 0.0).then(|| find_root(rising, 0.5 * (from + to), 0.5 * (to - from), 1e-9)).flatten();
            let kink = kink.map(|kink| kink.clamp(from, to));
            let pieces = [(from, kink.unwrap_or(to))].into_iter().chain(kink.map(|kink| (kink, to)));
            for (draw, weight) in pieces.flat_map(|(from, to)| gauss_legendre(from, to, 1)) {
                let (held, gain) = at_close(draw);
                let chance = weight * normal_pdf(draw + shift);
                (total, mass) = (total + chance * (held + gain.max(0.0)), mass + chance);
            }
        }
        discount * total / mass
    }
}

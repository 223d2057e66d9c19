//! The change of measure, by one rule for every family.
//!
//! A standard normal `z*` is drawn, and the physical recursions run on `z = T(z* - eta(h))`. `T` gives
//! the shock its law, and `eta` makes the discounted price a martingale.

use super::autoregression::ShockMoments;
use super::{Day, MeanEquation, Model, Origin, Recursion, Shock, VarianceState, with_recursion};
use crate::numerics::{LANES, Lanes, Real, Simd, Spline, find_root, ln, normal_cdf, normal_pdf, vectorized};

/// The probabilities under which the future is seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Measure {
    /// As the world runs: for risk.
    Physical,
    /// With the discounted price a martingale: for prices.
    Pricing,
}

/// A trading day that is under way.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Today {
    /// The share of its variance still to come.
    pub remaining: f64,
    /// The log return since the last close, in excess of the rate.
    pub return_so_far: f64,
}

/// What is left of a day: a whole day's return, scaled down and centred to be a martingale again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RestOfDay {
    scale: f64,
    drift: f64,
    surprise_so_far: f64,
    volatility: f64,
}

impl RestOfDay {
    /// From a whole day's return, the return still to come and the shock that the filter will see.
    #[inline(always)]
    pub fn shorten<T: Real>(&self, whole_day: T) -> (T, T) {
        let rest = whole_day * self.scale + self.drift;
        (rest, (rest + self.surprise_so_far) * (1.0 / self.volatility))
    }
}

#[derive(Debug)]
enum Shift {
    None,
    Normal,
    /// `eta` by daily volatility.
    Solved(Spline),
}

/// A model under one measure, ready to turn normal draws into days.
#[derive(Debug)]
pub(crate) struct Dynamics {
    pub model: Model,
    mean: MeanEquation<f64>,
    shift: Shift,
    normal_to_shock: Option<Spline>,
    pub mean_absolute_shock: f64,
}

impl Dynamics {
    /// The rate matters only to a constant mean.
    pub fn new(model: &Model, measure: Measure, daily_rate: f64) -> Self {
        let mean = model.mean().equation(model.family(), model.mean().value(), daily_rate);
        let normal_to_shock = model.shock().normal_to_shock();
        let shift = match (measure, &normal_to_shock) {
            (Measure::Physical, _) => Shift::None,
            (Measure::Pricing, None) => Shift::Normal,
            (Measure::Pricing, Some(transform)) => Shift::Solved(solve_shift(&mean, transform)),
        };
        let mean_absolute_shock = model.shock().density().mean_absolute;
        Self { model: model.clone(), mean, shift, normal_to_shock, mean_absolute_shock }
    }

    /// Advances a recursion on normal draws, and gives the day's log return in excess of the rate.
    #[inline(always)]
    pub fn step<S: Simd>(
        &self,
        recursion: &mut impl Recursion<Lanes<S>>,
        draw: Lanes<S>,
        rest: Option<&RestOfDay>,
    ) -> Lanes<S> {
        let (variance, volatility) = (recursion.variance(), recursion.volatility());
        let mean = self.mean.like(draw);
        if let (Shift::Normal, None) = (&self.shift, rest) {
            // The usual case, in which the mean and the shift cancel in the return.
            recursion.advance(&Day::from_shock(variance, volatility, draw - mean.normal_shift(volatility)));
            return volatility * draw - variance * 0.5;
        }
        let shifted = match &self.shift {
            Shift::None => draw,
            Shift::Normal => draw - mean.normal_shift(volatility),
            Shift::Solved(shift) => draw - shift.at_lanes(volatility),
        };
        let mut shock = match &self.normal_to_shock {
            None => shifted,
            Some(transform) => transform.at_lanes(shifted.abs()).with_sign_of(shifted),
        };
        let mut log_return = mean.excess(variance, volatility) + volatility * shock;
        if let Some(rest) = rest {
            (log_return, shock) = rest.shorten(log_return);
        }
        recursion.advance(&Day::from_shock(variance, volatility, shock));
        log_return
    }

    /// The log return, in excess of the rate, of a day with this volatility and shock.
    pub fn log_return(&self, volatility: f64, shock: f64) -> f64 {
        self.mean.excess(volatility * volatility, volatility) + volatility * shock
    }

    /// The variance after such a day, in a family of one factor.
    pub fn next_variance(&self, variance: f64, shock: f64) -> f64 {
        let (state, mean_absolute_shock) = (&VarianceState::new(variance), self.mean_absolute_shock);
        with_recursion!(self.model.family(), self.model.values(), &Origin { state, mean_absolute_shock, resumable: true }, recursion => {
            let mut recursion = recursion;
            recursion.advance(&Day::from_shock(variance, variance.sqrt(), shock));
            recursion.variance()
        })
    }

    /// The law of what is left of a day of this variance.
    pub fn rest_of_day(&self, today: Today, variance: f64) -> RestOfDay {
        let (scale, volatility) = (today.remaining.sqrt(), variance.sqrt());
        let drift = match self.normal_to_shock {
            None => 0.5 * (scale - today.remaining) * variance,
            Some(_) => {
                let growth = |&(x, p): &(f64, f64)| p * libm::expm1(scale * self.log_return(volatility, self.shock(x)));
                -libm::log1p(Shock::Normal.nodes(self.shift(volatility)).iter().map(growth).sum())
            }
        };
        RestOfDay { scale, drift, surprise_so_far: today.return_so_far - self.log_return(volatility, 0.0), volatility }
    }

    /// `eta` on a day of this volatility.
    pub fn shift(&self, volatility: f64) -> f64 {
        match &self.shift {
            Shift::None => 0.0,
            Shift::Normal => self.mean.normal_shift(volatility),
            Shift::Solved(shift) => shift.at(volatility),
        }
    }

    /// `T`
    pub fn shock(&self, shifted_draw: f64) -> f64 {
        self.normal_to_shock
            .as_ref()
            .map_or(shifted_draw, |transform| transform.at(shifted_draw.abs()).copysign(shifted_draw))
    }

    fn moments(&self, volatility: f64) -> ShockMoments {
        let eta = self.shift(volatility);
        let (mean, square, downside) = match self.shift {
            Shift::None => return ShockMoments::PHYSICAL,
            Shift::Normal => (-eta, 1.0 + eta * eta, (1.0 + eta * eta) * normal_cdf(eta) + eta * normal_pdf(eta)),
            Shift::Solved(_) => Shock::Normal.nodes(eta).iter().fold((0.0, 0.0, 0.0), |sums, &(x, p)| {
                let z = self.shock(x);
                (sums.0 + p * z, sums.1 + p * z * z, sums.2 + p * z.min(0.0) * z)
            }),
        };
        ShockMoments { mean, square, downside, tilt: -mean / volatility }
    }

    /// The persistence under this measure. Where it varies with the variance, it is that at `variance`.
    pub fn persistence(&self, variance: f64) -> f64 {
        self.model.autoregression(&self.moments(variance.sqrt())).persistence()
    }

    /// Whether expected variance grows without bound at a geometric rate.
    pub fn explodes(&self, variance: f64) -> bool {
        self.model.autoregression(&self.moments(variance.sqrt())).slowest_decay() > 1.0 + 1e-9
    }

    /// Each coming day's expected variance, where a formula gives it.
    pub fn expected_variances(&self, state: &VarianceState, days: usize) -> Option<Vec<f64>> {
        let model = &self.model;
        let is_linear = matches!(
            (&self.shift, self.mean),
            (Shift::None, _) | (Shift::Normal, MeanEquation::PerVariance(_) | MeanEquation::PerVolatility(_))
        );
        if !is_linear && model.has_random_variance() {
            return None;
        }
        let shift = self.shift(state.next_variance.sqrt());
        let in_logs = model.family().rules().log_linear_forecast(model.values(), model.shock(), shift, state, days);
        in_logs.or_else(|| {
            with_recursion!(model.family(), model.values(), &model.origin(state), recursion => {
                Some(self.iterate_expectation(recursion, days))
            })
        })
    }

    /// A recursion that is linear in expectation carries expected values from day to day.
    fn iterate_expectation(&self, mut recursion: impl Recursion<f64>, days: usize) -> Vec<f64> {
        let mut next = || {
            let variance = recursion.variance();
            let moments =
                if self.model.has_random_variance() { self.moments(variance.sqrt()) } else { ShockMoments::PHYSICAL };
            recursion.advance(&Day::expected(variance, moments.mean, moments.downside));
            variance
        };
        (0..days).map(|_| next()).collect()
    }
}

impl MeanEquation<f64> {
    #[inline(always)]
    fn like<T: Real>(self, like: T) -> MeanEquation<T> {
        match self {
            Self::PerVariance(value) => MeanEquation::PerVariance(like.constant(value)),
            Self::PerVolatility(value) => MeanEquation::PerVolatility(like.constant(value)),
            Self::Fixed(value) => MeanEquation::Fixed(like.constant(value)),
        }
    }
}

/// Solves `E exp(return) = 1` for `eta` at daily volatilities from 0.0008% to 400%.
fn solve_shift(mean: &MeanEquation<f64>, transform: &Spline) -> Spline {
    const STEP: f64 = 1.0 / 16.0;
    // The trapezoidal rule from -8 to 12: the exponential leans on the right tail.
    let draws: Vec<f64> = (-128..192).map(|i| f64::from(i) * STEP).collect();
    let weights: Vec<f64> = draws.iter().map(|&draw| STEP * normal_pdf(draw)).collect();
    let mut correction = 0.0;
    Spline::new(-17..2, |volatility| {
        let normal = mean.normal_shift(volatility);
        let excess = mean.excess(volatility * volatility, volatility);
        let shortfall = |eta: f64| {
            let growth = vectorized!(simd => mean_growth(simd, &draws, &weights, transform, volatility, eta));
            -(ln(growth) + excess) / volatility
        };
        // With no root in the table's reach the day has all but no variance, and eta no effect on it.
        let eta = find_root(shortfall, normal + correction, 1e-3, 1e-9).unwrap_or(normal);
        correction = eta - normal;
        eta
    })
}

#[inline(always)]
fn mean_growth<S: Simd>(simd: S, draws: &[f64], weights: &[f64], transform: &Spline, volatility: f64, eta: f64) -> f64 {
    let mut sum = Lanes::splat(simd, 0.0);
    for (draw, weight) in draws.as_chunks::<LANES>().0.iter().zip(weights.as_chunks().0) {
        let shifted = Lanes::load(simd, draw) - eta;
        let shock = transform.at_lanes(shifted.abs()).with_sign_of(shifted);
        sum = sum + (shock * volatility).exp() * Lanes::load(simd, weight);
    }
    sum.sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Family, Mean};
    use crate::numerics::exp;

    #[test]
    fn one_day_is_a_martingale_at_every_volatility() {
        let forms = [
            (Family::Garch, vec![1e-6, 0.1, 0.85], Mean::RiskPremium(0.08)),
            (Family::Garch, vec![1e-6, 0.1, 0.85], Mean::Constant(6e-4)),
            (Family::HestonNandi { lags: 1 }, vec![1e-6, 3e-6, 0.8, 150.0], Mean::RiskPremium(4.0)),
        ];
        for (family, values, mean) in forms {
            for shock in [Shock::Normal, Shock::Ged(1.05), Shock::Ged(1.4), Shock::Ged(3.0)] {
                let model = Model::new(family, &values, mean, shock).unwrap();
                let dynamics = Dynamics::new(&model, Measure::Pricing, 1e-4);
                for volatility in [0.001, 0.0037, 0.01, 0.043, 0.2] {
                    let excess = dynamics.mean.excess(volatility * volatility, volatility);
                    let nodes = Shock::Normal.nodes(dynamics.shift(volatility));
                    let growth: f64 =
                        nodes.iter().map(|&(x, p)| p * exp(excess + volatility * dynamics.shock(x))).sum();
                    assert!((growth - 1.0).abs() < 2e-6 * volatility, "{model:?} at {volatility}: {growth}");
                }
            }
        }
    }
}

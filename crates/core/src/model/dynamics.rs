//! A family, a law and a measure together: what turns normal draws into days.

use super::autoregression::ShockMoments;
use super::measure::ChangeOfMeasure;
use super::shocks::{Law, QuantileMap};
use super::{
    Day, MeanEquation, Measure, Model, Origin, Recursion, RestOfDay, Shock, Today, VarianceState, with_recursion,
};
use crate::numerics::{Lanes, Simd, normal_cdf, normal_pdf};

/// A model under one measure.
#[derive(Debug)]
pub(crate) struct Dynamics {
    pub model: Model,
    mean: MeanEquation<f64>,
    quantiles: Option<QuantileMap>,
    change: ChangeOfMeasure,
    physical_moments: ShockMoments,
    pub mean_absolute_shock: f64,
    /// Whether the shock's density has one.
    pub has_kink: bool,
}

impl Dynamics {
    /// The rate matters only to a constant mean.
    pub fn new(model: &Model, measure: Measure, daily_rate: f64) -> Self {
        Self::with_law(model, &*model.shock().law(), measure, daily_rate)
    }

    fn with_law(model: &Model, law: &dyn Law, measure: Measure, daily_rate: f64) -> Self {
        let mean = model.mean().equation(model.family(), model.mean().value(), daily_rate);
        let quantiles = law.quantile_map();
        Self {
            model: model.clone(),
            mean,
            change: ChangeOfMeasure::new(measure, mean, quantiles.as_ref()),
            quantiles,
            physical_moments: law.moments(),
            mean_absolute_shock: law.mean_absolute(),
            has_kink: law.has_kink(),
        }
    }

    /// The mean equation, if shocks are normal under the pricing measure. The mean and `eta` then cancel in a whole
    /// day's return, which is `sqrt(h) z* - h / 2`.
    pub fn lognormal_mean(&self) -> Option<MeanEquation<f64>> {
        matches!(self.change, ChangeOfMeasure::Normal(_)).then_some(self.mean)
    }

    /// From normal draws, a day's log returns in excess of the rate, and the shocks that the recursion sees.
    #[inline(always)]
    pub fn day<S: Simd>(
        &self,
        variance: Lanes<S>,
        volatility: Lanes<S>,
        draw: Lanes<S>,
        rest: Option<&RestOfDay>,
    ) -> (Lanes<S>, Lanes<S>) {
        let mut shock = draw - self.change.shift_lanes(volatility);
        if let Some(quantiles) = &self.quantiles {
            shock = quantiles.at_lanes(shock);
        }
        let log_return = self.mean.like(draw).excess(variance, volatility) + volatility * shock;
        match rest {
            Some(rest) => rest.shorten(log_return),
            None => (log_return, shock),
        }
    }

    /// The log return, in excess of the rate, of a day with this volatility and shock.
    pub fn log_return(&self, volatility: f64, shock: f64) -> f64 {
        self.mean.excess(volatility * volatility, volatility) + volatility * shock
    }

    /// The variance after such a day, in a family of one factor.
    pub fn next_variance(&self, variance: f64, shock: f64) -> f64 {
        let state = &VarianceState::new(variance);
        let mean_absolute_shock = self.mean_absolute_shock;
        with_recursion!(self.model.family(), self.model.values(), &Origin { state, mean_absolute_shock, resumable: true }, recursion => {
            let mut recursion = recursion;
            recursion.advance(&Day::from_shock(variance, variance.sqrt(), shock));
            recursion.variance()
        })
    }

    /// The law of what is left of a day of this variance.
    pub fn rest_of_day(&self, today: Today, variance: f64) -> RestOfDay {
        let scale = today.remaining.sqrt();
        let volatility = variance.sqrt();
        let drift = match self.quantiles {
            None => 0.5 * (scale - today.remaining) * variance,
            Some(_) => {
                let growth = |&(x, p): &(f64, f64)| p * libm::expm1(scale * self.log_return(volatility, self.shock(x)));
                -libm::log1p(Shock::Normal.law().nodes(self.shift(volatility)).iter().map(growth).sum())
            }
        };
        RestOfDay { scale, drift, surprise_so_far: today.return_so_far - self.log_return(volatility, 0.0), volatility }
    }

    /// `eta` on a day of this volatility.
    pub fn shift(&self, volatility: f64) -> f64 {
        self.change.shift(volatility)
    }

    /// `T`
    pub fn shock(&self, shifted_draw: f64) -> f64 {
        self.quantiles.as_ref().map_or(shifted_draw, |quantiles| quantiles.at(shifted_draw))
    }

    /// Those of the shock under this measure, on a day of this volatility.
    fn moments(&self, volatility: f64) -> ShockMoments {
        let eta = self.shift(volatility);
        let (mean, square, downside) = match self.change {
            ChangeOfMeasure::None(_) => return self.physical_moments,
            ChangeOfMeasure::Normal(_) => {
                (-eta, 1.0 + eta * eta, (1.0 + eta * eta) * normal_cdf(eta) + eta * normal_pdf(eta))
            }
            ChangeOfMeasure::Tabulated(_) => {
                Shock::Normal.law().nodes(eta).iter().fold((0.0, 0.0, 0.0), |sums, &(x, p)| {
                    let z = self.shock(x);
                    (sums.0 + p * z, sums.1 + p * z * z, sums.2 + p * z.min(0.0) * z)
                })
            }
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
        let is_physical = matches!(self.change, ChangeOfMeasure::None(_));
        let is_linear =
            is_physical || self.lognormal_mean().is_some_and(|mean| !matches!(mean, MeanEquation::Fixed(_)));
        if !is_linear && model.has_random_variance() {
            return None;
        }
        let shift = if is_physical { 0.0 } else { self.shift(state.next_variance.sqrt()) };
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
                if self.model.has_random_variance() { self.moments(variance.sqrt()) } else { self.physical_moments };
            recursion.advance(&Day::expected(variance, moments.mean, moments.downside));
            variance
        };
        (0..days).map(|_| next()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::shocks::two_piece_normal::TwoPieceNormal;
    use crate::model::{Family, Mean};
    use crate::numerics::{exp, vectorized};

    #[test]
    fn one_day_is_a_martingale_at_every_volatility() {
        let forms = [
            (Family::Garch, vec![1e-6, 0.1, 0.85], Mean::RiskPremium(0.08)),
            (Family::Garch, vec![1e-6, 0.1, 0.85], Mean::Constant(6e-4)),
            (Family::HestonNandi { lags: 1 }, vec![1e-6, 3e-6, 0.8, 150.0], Mean::RiskPremium(4.0)),
        ];
        for (family, values, mean) in forms {
            let symmetric = [Shock::Normal, Shock::Ged(1.05), Shock::Ged(1.4), Shock::Ged(3.0)].map(Shock::law);
            for law in symmetric.iter().map(|law| &**law).chain([&TwoPieceNormal::new() as &dyn Law]) {
                let model = Model::new(family, &values, mean, Shock::Normal).unwrap();
                let dynamics = Dynamics::with_law(&model, law, Measure::Pricing, 1e-4);
                for volatility in [0.001, 0.0037, 0.01, 0.043, 0.2] {
                    let excess = dynamics.mean.excess(volatility * volatility, volatility);
                    let nodes = Shock::Normal.law().nodes(dynamics.shift(volatility));
                    let growth: f64 =
                        nodes.iter().map(|&(x, p)| p * exp(excess + volatility * dynamics.shock(x))).sum();
                    // The skewed law's map has a kink, which the rule that solves for eta steps over.
                    let allowed = if law.downside_variance() == 0.5 { 2e-6 } else { 1e-4 };
                    assert!((growth - 1.0).abs() < allowed * volatility, "{model:?} at {volatility}: {growth}");
                }
            }
        }
    }

    /// GJR weighs falls alone, so its forecast shows whether they are taken for half of the variance.
    #[test]
    fn a_skewed_law_is_drawn_and_forecast_as_it_is() {
        let model = Model::new(Family::Gjr, &[1e-6, 0.0, 0.8, 0.3], Mean::Constant(0.0), Shock::Normal).unwrap();
        let law = TwoPieceNormal::new();
        let dynamics = Dynamics::with_law(&model, &law, Measure::Physical, 0.0);
        let after_draw = |&(x, p): &(f64, f64)| {
            let shock = vectorized!(simd => {
                let [variance, volatility, draw] = [1e-4, 0.01, x + dynamics.shift(0.01)].map(|x| Lanes::splat(simd, x));
                dynamics.day(variance, volatility, draw, None).1.to_array()[0]
            });
            p * dynamics.next_variance(1e-4, shock)
        };
        let drawn: f64 = Shock::Normal.law().nodes(dynamics.shift(0.01)).iter().map(after_draw).sum();
        let forecast = dynamics.expected_variances(&VarianceState::new(1e-4), 2).unwrap()[1];
        assert!(law.downside_variance() > 0.55 && (drawn / forecast - 1.0).abs() < 1e-6, "{drawn} {forecast}");
    }
}

//! The generalized error distribution (Nelson, 1991), whose density is proportional to `exp(-|z / scale|^shape)`.

use std::f64::consts::LN_2;

use statrs::function::gamma::digamma;

use super::{Density, Law, QuantileMap};
use crate::model::Parameter;
use crate::numerics::{Real, exp, find_root, gamma_log_odds, ln};

#[derive(Clone, Copy)]
pub(crate) struct Ged<T> {
    shape: T,
    ln_scale: T,
    ln_peak: T,
    mean_absolute: T,
}

impl<T: Real> Ged<T> {
    #[inline(always)]
    pub fn new(shape: T) -> Self {
        let ln_gamma = |order: f64| (shape.recip() * order).apply(libm::lgamma, digamma);
        let ln_scale = (ln_gamma(1.0) - ln_gamma(3.0)) * 0.5;
        Self {
            shape,
            ln_scale,
            ln_peak: shape.ln() - ln_scale - ln_gamma(1.0) - LN_2,
            mean_absolute: (ln_scale + ln_gamma(2.0) - ln_gamma(1.0)).exp(),
        }
    }
}

impl<T: Real> Density<T> for Ged<T> {
    #[inline(always)]
    fn ln_at(&self, shock: T) -> T {
        self.ln_peak - ((shock.abs().at_least(1e-100).ln() - self.ln_scale) * self.shape).exp()
    }

    #[inline(always)]
    fn mean_absolute(&self) -> T {
        self.mean_absolute
    }
}

impl Law for Ged<f64> {
    fn parameters(&self) -> Vec<Parameter> {
        // At 1 and below, the price has no finite mean.
        vec![Parameter::number("ged_shape", 1.0 + 1e-9, 50.0)]
    }

    fn start(&self) -> Vec<f64> {
        vec![1.5]
    }

    /// Both `x^2 / 2` and `|z / scale|^shape` are gamma variables, so a shock is where their odds agree.
    fn quantile_map(&self) -> Option<QuantileMap> {
        let mut guess = 0.0;
        Some(QuantileMap::new(0.0, None, &mut |x| {
            let odds = gamma_log_odds(0.5, ln(0.5 * x * x));
            let ln_size = find_root(|y| gamma_log_odds(1.0 / self.shape, self.shape * y) - odds, guess, 0.05, 1e-13);
            guess = ln_size.unwrap_or(f64::NAN);
            exp(self.ln_scale + guess)
        }))
    }

    fn downside_variance(&self) -> f64 {
        0.5
    }

    fn reach(&self) -> f64 {
        exp(self.ln_scale + ln(60.0) / self.shape)
    }

    fn has_kink(&self) -> bool {
        true
    }
}

//! The law of the unit-variance shock `z`.

use std::f64::consts::{FRAC_2_PI, LN_2, TAU};

use serde::{Deserialize, Serialize};
use statrs::function::gamma::digamma;

use super::Parameter;
use crate::numerics::{Real, Spline, exp, find_root, gamma_log_odds, gauss_legendre, ln};

/// The distribution of the shock under the physical measure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Shock {
    /// Standard normal.
    Normal,
    /// The generalized error distribution with this shape: above 1, and 2 is normal.
    Ged(f64),
}

impl Shock {
    pub(crate) fn shape(self) -> Option<f64> {
        match self {
            Self::Normal => None,
            Self::Ged(shape) => Some(shape),
        }
    }

    pub(crate) fn parameter(self) -> Option<Parameter> {
        // At 1 and below, the price has no finite mean.
        self.shape().map(|_| Parameter::number("ged_shape", 1.0 + 1e-9, 50.0))
    }

    pub(crate) fn density(self) -> Density<f64> {
        Density::new(0.0, self.shape())
    }

    /// Shocks and their probabilities, for integrals of functions with a kink at zero.
    /// The law is that of the shock less `shift`.
    pub(super) fn nodes(self, shift: f64) -> Vec<(f64, f64)> {
        let density = self.density();
        let reach = density.tail.map_or(11.0, |tail| exp(tail.ln_scale + ln(60.0) / tail.shape)) + shift.abs();
        // Substituting z = t^2 smooths the density's cusp.
        gauss_legendre(0.0, reach.sqrt(), 8)
            .flat_map(|(t, weight)| [-t * t, t * t].map(|z| (z, 2.0 * t * weight * exp(density.ln_at(z + shift)))))
            .collect()
    }

    /// `T(x) = G^-1(Phi(x))` for positive `x`, which turns a normal draw into a GED one.
    pub(super) fn normal_to_shock(self) -> Option<Spline> {
        let Tail { shape, ln_scale } = self.density().tail?;
        let mut guess = 0.0;
        Some(Spline::new(-20..8, |x| {
            // Both x^2 / 2 and |z / scale|^shape are gamma variables.
            let odds = gamma_log_odds(0.5, ln(0.5 * x * x));
            let ln_size = find_root(|y| gamma_log_odds(1.0 / shape, shape * y) - odds, guess, 0.05, 1e-13);
            guess = ln_size.unwrap_or(f64::NAN);
            exp(ln_scale + guess)
        }))
    }
}

#[derive(Clone, Copy, Debug)]
struct Tail<T> {
    shape: T,
    ln_scale: T,
}

/// The shock's density, for any number type.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Density<T> {
    /// `None` for the normal law.
    tail: Option<Tail<T>>,
    ln_peak: T,
    /// `E|z|`
    pub mean_absolute: T,
}

impl<T: Real> Density<T> {
    #[inline(always)]
    pub fn new(like: T, ged_shape: Option<T>) -> Self {
        let Some(shape) = ged_shape else {
            let (ln_peak, mean_absolute) = (like.constant(-0.5 * ln(TAU)), like.constant(FRAC_2_PI.sqrt()));
            return Self { tail: None, ln_peak, mean_absolute };
        };
        let ln_gamma = |order: f64| (shape.recip() * order).apply(libm::lgamma, digamma);
        let ln_scale = (ln_gamma(1.0) - ln_gamma(3.0)) * 0.5;
        Self {
            tail: Some(Tail { shape, ln_scale }),
            ln_peak: shape.ln() - ln_scale - ln_gamma(1.0) - LN_2,
            mean_absolute: (ln_scale + ln_gamma(2.0) - ln_gamma(1.0)).exp(),
        }
    }

    #[inline(always)]
    pub fn ln_at(&self, shock: T) -> T {
        match self.tail {
            None => self.ln_peak - shock.square() * 0.5,
            Some(Tail { shape, ln_scale }) => {
                self.ln_peak - ((shock.abs().at_least(1e-100).ln() - ln_scale) * shape).exp()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::normal_pdf;

    #[test]
    fn every_shape_has_unit_mass_and_variance() {
        for shock in [Shock::Normal, Shock::Ged(1.01), Shock::Ged(1.4), Shock::Ged(2.0), Shock::Ged(8.0)] {
            let moment = |power| shock.nodes(0.0).iter().map(|(z, p)| p * z.abs().powi(power)).sum::<f64>();
            assert!((moment(0) - 1.0).abs() < 1e-9, "{shock:?}");
            assert!((moment(1) - shock.density().mean_absolute).abs() < 1e-9, "{shock:?}");
            assert!((moment(2) - 1.0).abs() < 1e-9, "{shock:?}");
        }
    }

    #[test]
    fn transformed_normals_have_the_ged_moments() {
        for shape in [1.000001, 1.4, 2.0, 8.0, 50.0] {
            let transform = Shock::Ged(shape).normal_to_shock().unwrap();
            let moment = |power| -> f64 {
                gauss_legendre(0.0, 12.0, 48).map(|(x, w)| 2.0 * w * normal_pdf(x) * transform.at(x).powi(power)).sum()
            };
            let kurtosis = libm::tgamma(5.0 / shape) * libm::tgamma(1.0 / shape) / libm::tgamma(3.0 / shape).powi(2);
            assert!((moment(2) - 1.0).abs() < 1e-6, "{shape}");
            assert!((moment(4) / kurtosis - 1.0).abs() < 1e-6, "{shape}");
            assert!(transform.at(250.0) > transform.at(200.0), "{shape}");
        }
    }
}

//! The standard normal law.

use std::f64::consts::{FRAC_2_PI, TAU};

use super::{Density, Law, QuantileMap};
use crate::model::Parameter;
use crate::numerics::{Real, ln};

#[derive(Clone, Copy)]
pub(crate) struct Normal<T> {
    ln_peak: T,
}

impl<T: Real> Normal<T> {
    #[inline(always)]
    pub fn new(like: T) -> Self {
        Self { ln_peak: like.constant(-0.5 * ln(TAU)) }
    }
}

impl<T: Real> Density<T> for Normal<T> {
    #[inline(always)]
    fn ln_at(&self, shock: T) -> T {
        self.ln_peak - shock.square() * 0.5
    }

    #[inline(always)]
    fn mean_absolute(&self) -> T {
        self.ln_peak.constant(FRAC_2_PI.sqrt())
    }
}

impl Law for Normal<f64> {
    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }

    fn start(&self) -> Vec<f64> {
        Vec::new()
    }

    fn quantile_map(&self) -> Option<QuantileMap> {
        None
    }

    fn downside_variance(&self) -> f64 {
        0.5
    }

    fn reach(&self) -> f64 {
        11.0
    }

    fn has_kink(&self) -> bool {
        false
    }
}

//! A skewed law, for tests that nothing assumes symmetry: a normal draw that is stretched more below zero than above.

use super::{Density, Law, QuantileMap};
use crate::model::Parameter;
use crate::numerics::{ln, normal_cdf, normal_pdf};

/// `z = below * x` for negative `x`, and `above * x` otherwise, where `x` is a normal draw less [`CUT`].
pub(crate) struct TwoPieceNormal {
    below: f64,
    above: f64,
}

const CUT: f64 = -0.2;

/// `E[y; y > 0]` and `E[y^2; y > 0]`, for a normal `y` with this mean.
fn partial_moments(mean: f64) -> (f64, f64) {
    (mean * normal_cdf(mean) + normal_pdf(mean), (1.0 + mean * mean) * normal_cdf(mean) + mean * normal_pdf(mean))
}

impl TwoPieceNormal {
    pub fn new() -> Self {
        let [falls, rises] = [CUT, -CUT].map(partial_moments);
        let ratio = rises.0 / falls.0;
        let above = (ratio * ratio * falls.1 + rises.1).sqrt().recip();
        Self { below: ratio * above, above }
    }
}

impl Density<f64> for TwoPieceNormal {
    fn ln_at(&self, shock: f64) -> f64 {
        let scale = if shock < 0.0 { self.below } else { self.above };
        ln(normal_pdf(shock / scale + CUT) / scale)
    }

    fn mean_absolute(&self) -> f64 {
        2.0 * self.above * partial_moments(-CUT).0
    }
}

impl Law for TwoPieceNormal {
    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }

    fn start(&self) -> Vec<f64> {
        Vec::new()
    }

    fn quantile_map(&self) -> Option<QuantileMap> {
        Some(QuantileMap::new(CUT, Some(&mut |x| self.below * x), &mut |x| self.above * x))
    }

    fn downside_variance(&self) -> f64 {
        self.below * self.below * partial_moments(CUT).1
    }

    fn reach(&self) -> f64 {
        12.0 * self.below
    }

    fn has_kink(&self) -> bool {
        true
    }
}

//! A Gauss-Legendre rule with one node in each lane, and the polynomial through values at its nodes.

use std::num::NonZeroUsize;
use std::sync::LazyLock;

use gauss_quad::GaussLegendre;

use super::{LANES, Lanes, Simd};

/// The rule on `-1..1`.
pub(crate) struct PanelRule {
    /// In rising order.
    pub nodes: [f64; LANES],
    pub weights: [f64; LANES],
    /// Each node's Lagrange polynomial, from the constant term up.
    basis: [[f64; LANES]; LANES],
}

/// By its coefficients, from the constant term up.
pub(crate) struct Polynomial([f64; LANES]);

impl PanelRule {
    pub fn get() -> &'static Self {
        static RULE: LazyLock<PanelRule> = LazyLock::new(|| {
            let mut pairs = Vec::from_iter(GaussLegendre::new(NonZeroUsize::new(LANES).unwrap()).iter().copied());
            pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
            let nodes: [f64; LANES] = std::array::from_fn(|i| pairs[i].0);
            let lagrange = |own: f64| {
                let one = std::array::from_fn(|power| f64::from(u8::from(power == 0)));
                nodes.iter().filter(|&&other| other != own).fold(one, |product: [f64; LANES], other| {
                    let lower = |power: usize| power.checked_sub(1).map_or(0.0, |lower| product[lower]);
                    std::array::from_fn(|power| (lower(power) - other * product[power]) / (own - other))
                })
            };
            PanelRule { nodes, weights: std::array::from_fn(|i| pairs[i].1), basis: nodes.map(lagrange) }
        });
        &RULE
    }

    #[inline(always)]
    pub fn through<S: Simd>(&self, simd: S, values: &[f64; LANES]) -> Polynomial {
        let mut sum = Lanes::splat(simd, 0.0);
        for (basis, &value) in self.basis.iter().zip(values) {
            sum = sum + Lanes::load(simd, basis) * value;
        }
        Polynomial(sum.to_array())
    }
}

impl Polynomial {
    #[inline(always)]
    pub fn at<T: super::Real>(&self, t: T) -> T {
        let [a, b, c, d, e, f, g, h] = self.0;
        let square = t * t;
        ((t * b + a) + (t * d + c) * square) + ((t * f + e) + (t * h + g) * square) * (square * square)
    }

    /// Between two points, given with values of opposite sign, by false position.
    #[inline(always)]
    pub fn root(&self, mut left: (f64, f64), mut right: (f64, f64)) -> f64 {
        let crossing = |left: (f64, f64), right: (f64, f64)| left.0 + (right.0 - left.0) * left.1 / (left.1 - right.1);
        for _ in 0..3 {
            let t = crossing(left, right);
            let value = self.at(t);
            *if (value > 0.0) == (left.1 > 0.0) { &mut left } else { &mut right } = (t, value);
        }
        crossing(left, right)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::{exp, vectorized};

    #[test]
    fn a_smooth_function_is_followed_to_the_ends_and_its_root_found() {
        let rule = PanelRule::get();
        let function = |t: f64| exp(0.5 * t) - 1.1;
        let polynomial = vectorized!(simd => rule.through(simd, &rule.nodes.map(function)));
        assert!([-1.0, 0.3, 1.0].into_iter().all(|t| (polynomial.at(t) - function(t)).abs() < 1e-8));
        let root = polynomial.root((0.0, function(0.0)), (0.4, function(0.4)));
        assert!(function(root).abs() < 1e-6, "{root}");
    }
}

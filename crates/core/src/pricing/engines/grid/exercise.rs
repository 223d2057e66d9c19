//! The choice to exercise, made on samples.
//!
//! The samples of a kink sum to its integral only up to terms that depend on where it falls between them
//! (Euler-Maclaurin). Adding the first two back takes the main error out, and with it the ripple across strikes and rates.

use super::tails::Line;
use crate::numerics::{LANES, Lanes, Real, Simd};

/// Raises `f` to the `payoff` wherever that is better, and adds `rebase`. It overwrites `gains`.
#[inline(always)]
pub(super) fn exercise<S: Simd>(
    simd: S,
    samples: &mut [[f64; LANES]],
    gains: &mut [[f64; LANES]],
    root_prices: &[(f64, f64)],
    payoff: Line,
    rebase: Line,
) {
    for ((sample, stored), &roots) in samples.iter_mut().zip(gains.iter_mut()).zip(root_prices) {
        let held = Lanes::load(simd, sample);
        // A kink right on a node, as at the strike when holding on is worthless, must fall to one side of it.
        let gain = -held + payoff.damped(roots) + 1e-150;
        *sample = (held + gain.at_least(0.0) + rebase.damped(roots)).to_array();
        *stored = gain.to_array();
    }
    for (first, [a, b, c, d]) in gains.array_windows().enumerate() {
        let (b, c) = (Lanes::load(simd, b), Lanes::load(simd, c));
        if (b * c).least() < 0.0 {
            let (left, right) = missing([Lanes::load(simd, a), b, c, Lanes::load(simd, d)]);
            let zero = Lanes::splat(simd, 0.0);
            samples[first + 1] =
                (Lanes::load(simd, &samples[first + 1]) + (b * c).if_below(0.0, left, zero)).to_array();
            samples[first + 2] =
                (Lanes::load(simd, &samples[first + 2]) + (b * c).if_below(0.0, right, zero)).to_array();
        }
    }
}

/// What the middle two of four samples lack, where the gain changes sign between them.
#[inline(always)]
fn missing<S: Simd>([a, b, c, d]: [Lanes<S>; 4]) -> (Lanes<S>, Lanes<S>) {
    let direction = c.constant(1.0).with_sign_of(c);
    let rise = direction * (c - b).abs().at_least(1e-300);
    // The cubic through the four is `b + t (linear + t (square + t cube))`, with `t` from 0 to 1 between the two.
    let square = (a + c) * 0.5 - b;
    let cube = ((d - a) + (b - c) * 3.0) * (1.0 / 6.0);
    let linear = (c - b) - square - cube;
    let mut t = (-b / rise).at_least(0.0).at_most(1.0);
    for _ in 0..2 {
        t = (t - (((cube * t + square) * t + linear) * t + b) / rise).at_least(0.0).at_most(1.0);
    }
    let slope = (((cube * t * 3.0 + square * 2.0) * t + linear) * direction).at_least(0.0);
    let curvature = (cube * t * 3.0 + square) * 2.0;
    // Bernoulli's polynomials, at the distance from the kink to the right-hand node. The third is odd about a half.
    let second = (t - 1.0) * t + 1.0 / 6.0;
    let third = -(t * (t - 0.5) * (t - 1.0));
    let mass = slope * second * 0.5 + curvature * third * direction * (1.0 / 6.0);
    let moment = slope * third * (1.0 / 3.0);
    let right = mass * t + moment;
    (mass - right, right)
}

//! How far the final price can reach, by Chernoff's bound on real moments.
//!
//! An out-of-the-money option at log strike `k` is worth at most `E[G^p] e^((1 - p) k)` forwards, for
//! any `p <= 0` on the put side and any `p >= 1` on the call side.

use num_complex::Complex;

use super::coefficients::{Bundle, NODES_PER_BUNDLE};
use super::transform::AffineState;
use crate::numerics::{ComplexLanes, Lanes, Real, Simd};

/// The logarithm of what counts as nothing, in forwards: 1e-12.
pub(super) const LN_NEGLIGIBLE: f64 = -27.6;
/// About a million forwards. Rounding grows with the strike, and beyond this it would show.
pub(super) const FARTHEST_LOG_STRIKE: f64 = 14.0;

/// `0, -1/4, -1/2, -1, -2, ...` and then their mirror images about one half.
pub(super) fn power(node: usize) -> Complex<f64> {
    let step = node % (NODES_PER_BUNDLE / 2);
    let distance = if step == 0 { 0.0 } else { f64::from(1 << step) / 8.0 };
    Complex::from(if node < NODES_PER_BUNDLE / 2 { -distance } else { 1.0 + distance })
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    /// Log strikes outside these have no time value.
    pub lowest: f64,
    pub highest: f64,
    /// The trapezoidal rule adds to each price those of strikes a period away. At this one they are nothing.
    pub period: f64,
}

impl Window {
    /// Takes the tightest of the bounds that the real powers give.
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, state: &AffineState, moments: &Bundle) -> Self {
        let infinity = Lanes::splat(simd, f64::INFINITY);
        // For each power, the room between its log moment and nothing, and its distance from one half.
        let mut bounds = [(infinity, infinity); 4];
        for (bound, strand) in bounds.iter_mut().zip(moments) {
            let moment = state.moment(simd, strand);
            let ln_moment = match moment.factor {
                Some(factor) => moment.exponent.re + factor.re.ln(),
                None => moment.exponent.re,
            };
            // A true moment is at least one. A model whose variance can turn negative gives false ones far out.
            let room = (-ln_moment).if_below(1e-9, ln_moment - LN_NEGLIGIBLE, infinity);
            *bound = (
                (-moment.margin).if_below(0.0, room, infinity),
                (ComplexLanes::load(simd, &strand.power).re - 0.5).abs(),
            );
        }
        let (puts, calls) = bounds.split_at(2);

        let lowest = -least(puts, 0.0, 0.5);
        let highest = least(calls, 0.0, -0.5);
        let priced = highest.min(FARTHEST_LOG_STRIKE);
        let put_alias = priced + least(puts, 0.5 * priced, 0.0);
        let call_alias = -lowest + least(calls, 0.5 * lowest, 0.0);
        Self { lowest, highest, period: (priced - lowest).max(put_alias).max(call_alias) }
    }
}

/// The least over powers of `(room + extra_room) / (distance + extra_distance)`.
#[inline(always)]
fn least<S: Simd>(bounds: &[(Lanes<S>, Lanes<S>)], extra_room: f64, extra_distance: f64) -> f64 {
    let mut least = f64::INFINITY;
    for &(room, distance) in bounds {
        least = least.min(((room + extra_room) / (distance + extra_distance)).least());
    }
    least
}

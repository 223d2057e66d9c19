//! A costly function of a positive number, tabulated for vector lanes.

use std::ops::Range;

use fearless_simd::{f64x4, f64x8, prelude::*};

use super::{Lanes, Real};

/// Eight pieces to the octave, so that a number's leading bits name its piece.
const OFFSET_BITS: u32 = 52 - 3;
const OFFSET_MASK: u64 = (1 << OFFSET_BITS) - 1;

/// Cubic pieces on a logarithmic mesh, good to about 1e-8 for functions like powers.
#[derive(Debug)]
pub(crate) struct Spline {
    lowest: f64,
    highest: f64,
    pieces: Vec<[f64; 4]>,
}

impl Spline {
    /// Tabulates `function` from `2^octaves.start` to `2^octaves.end`, calling it in rising order.
    pub fn new(octaves: Range<i32>, mut function: impl FnMut(f64) -> f64) -> Self {
        let lowest = libm::ldexp(1.0, octaves.start);
        let highest = libm::ldexp(1.0, octaves.end);
        let mut start = function(lowest);
        let pieces = (piece_of(lowest)..piece_of(highest))
            .map(|piece| {
                // Sharing the ends keeps the curve continuous, which bumped Greeks rely on.
                let at = |quarters: u64| f64::from_bits((piece << OFFSET_BITS) + (quarters << (OFFSET_BITS - 2)));
                let [a, b, c] = [1, 3, 4].map(|quarters| function(at(quarters)) - start);
                let coefficients = [
                    start,
                    (24.0 * a - 8.0 * b + 3.0 * c) / 3.0 * 8.0,
                    (-56.0 * a + 40.0 * b - 16.0 * c) / 3.0 * 64.0,
                    (32.0 * a - 32.0 * b + 16.0 * c) / 3.0 * 512.0,
                ];
                start += c;
                coefficients
            })
            .collect();
        Self { lowest, highest: highest.next_down(), pieces }
    }

    /// The value at `x`, or at the nearer end if `x` is outside the table.
    pub fn at(&self, x: f64) -> f64 {
        let bits = x.clamp(self.lowest, self.highest).to_bits();
        let [c0, c1, c2, c3] = *self.piece(bits >> OFFSET_BITS);
        let t = f64::from_bits((bits & OFFSET_MASK) | 1f64.to_bits()) - 1.0;
        (t * c1 + c0) + (t * c3 + c2) * (t * t)
    }

    /// [`Self::at`] in every lane.
    #[inline(always)]
    pub fn at_lanes<S: Simd>(&self, x: Lanes<S>) -> Lanes<S> {
        let simd = x.0.simd;
        let bits = x.at_least(self.lowest).at_most(self.highest).bits();
        let piece = (bits >> OFFSET_BITS).to_array();
        // Whole rows are loaded and transposed, which is faster than four gathers.
        let (even_low, odd_low) = self.rows(simd, piece[0], piece[1]).deinterleave(self.rows(simd, piece[2], piece[3]));
        let (even_high, odd_high) =
            self.rows(simd, piece[4], piece[5]).deinterleave(self.rows(simd, piece[6], piece[7]));
        let (c0, c2) = even_low.deinterleave(even_high);
        let (c1, c3) = odd_low.deinterleave(odd_high);
        let t = (Lanes::from_bits((bits & OFFSET_MASK) | 1f64.to_bits()) - 1.0).0;
        Lanes((t * c1 + c0) + (t * c3 + c2) * (t * t))
    }

    #[inline(always)]
    fn rows<S: Simd>(&self, simd: S, first: u64, second: u64) -> f64x8<S> {
        f64x4::load_array_ref(simd, self.piece(first)).combine(f64x4::load_array_ref(simd, self.piece(second)))
    }

    #[inline(always)]
    fn piece(&self, piece: u64) -> &[f64; 4] {
        // Only a NaN falls outside the table.
        self.pieces.get(piece.wrapping_sub(piece_of(self.lowest)) as usize).unwrap_or(&[f64::NAN; 4])
    }
}

#[inline(always)]
fn piece_of(x: f64) -> u64 {
    x.to_bits() >> OFFSET_BITS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::vectorized;

    #[test]
    fn follows_a_power_and_agrees_across_lanes() {
        let spline = Spline::new(-10..4, |x| libm::pow(x, 1.4));
        for i in 0..500 {
            let points = [1, 2, 3, 5, 7, 11, 13, 15].map(|j| libm::pow(0.987, f64::from(i)) * f64::from(j));
            let values = vectorized!(simd => spline.at_lanes(Lanes::load(simd, &points)).to_array());
            for (x, value) in points.into_iter().zip(values) {
                assert!((value / libm::pow(x, 1.4) - 1.0).abs() < 1e-7, "{x}");
                assert_eq!(value, spline.at(x));
            }
        }
        assert!(spline.at(f64::NAN).is_nan());
    }
}

//! Eight doubles that move together.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::{Add, Div, Mul, Neg, Sub};

use fearless_simd::{f32x8, f64x8, prelude::*, u64x8};

use super::Real;
use super::elementary::{self, LN_2_HIGH, LN_2_LOW};

/// The width is the same on every CPU, so sums are taken in the same order on all of them.
pub(crate) const LANES: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lanes<S: Simd>(pub(super) f64x8<S>);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(f64x8::splat(simd, value))
    }

    #[inline(always)]
    pub fn load(simd: S, values: &[f64; LANES]) -> Self {
        Self(f64x8::load_array_ref(simd, values))
    }

    #[inline(always)]
    pub fn widen(simd: S, values: &[f32; LANES]) -> Self {
        let (low, high) = f32x8::load_array_ref(simd, values).widen();
        Self(low.combine(high))
    }

    #[inline(always)]
    pub fn to_array(self) -> [f64; LANES] {
        self.0.to_array()
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.to_array();
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    /// `first, first + 1, ...`
    #[inline(always)]
    pub fn counting_from(simd: S, first: usize) -> Self {
        Self::load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]) + first as f64
    }

    /// The least lane that is not NaN.
    #[inline(always)]
    pub fn least(self) -> f64 {
        self.0.reduce_min_precise()
    }

    /// `then` in the lanes where `self` is below `threshold`, and `otherwise` in the rest.
    #[inline(always)]
    pub fn if_below(self, threshold: f64, then: Self, otherwise: Self) -> Self {
        Self(self.0.simd_lt(threshold).select(then.0, otherwise.0))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    #[inline(always)]
    pub fn with_sign_of(self, other: Self) -> Self {
        Self(self.0.copysign(other.0))
    }

    /// Accurate for angles up to about a million.
    #[inline(always)]
    pub fn sin_cos(self) -> (Self, Self) {
        let (sine, cosine, parity) = elementary::sin_cos_parts(self);
        let sign = parity.bits() << 63;
        (Self::from_bits(sine.bits() ^ sign), Self::from_bits(cosine.bits() ^ sign))
    }

    #[inline(always)]
    pub(super) fn bits(self) -> u64x8<S> {
        self.0.bitcast()
    }

    #[inline(always)]
    pub(super) fn from_bits(bits: u64x8<S>) -> Self {
        Self(bits.bitcast())
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Simd> $operator for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl<S: Simd> $operator<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                Self(self.0.$method(other))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl<S: Simd> Real for Lanes<S> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self::splat(self.0.simd, value)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    #[inline(always)]
    fn exp(self) -> Self {
        let (mantissa, exponent) = elementary::exp_parts(self);
        mantissa * Self::from_bits(exponent.bits() << 52)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        const TWO_TO_52: f64 = (1u64 << 52) as f64;
        const LOWEST_MANTISSA: u64 = FRAC_1_SQRT_2.to_bits();
        let shifted = self.bits() + (1f64.to_bits() - LOWEST_MANTISSA);
        let exponent = Self::from_bits((shifted >> 52) | TWO_TO_52.to_bits()) - (TWO_TO_52 + 1023.0);
        let mantissa = Self::from_bits((shifted & ((1 << 52) - 1)) + LOWEST_MANTISSA);
        exponent * LN_2_HIGH + (exponent * LN_2_LOW + elementary::ln_near_one(mantissa))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    // With the bound first, x86 passes a NaN on, as NEON always does.
    #[inline(always)]
    fn at_least(self, floor: f64) -> Self {
        Self(self.constant(floor).0.max(self.0))
    }

    #[inline(always)]
    fn at_most(self, ceiling: f64) -> Self {
        Self(self.constant(ceiling).0.min(self.0))
    }

    #[inline(always)]
    fn apply(self, function: fn(f64) -> f64, _: fn(f64) -> f64) -> Self {
        Self::load(self.0.simd, &self.to_array().map(function))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::vectorized;

    fn points(from: f64, to: f64) -> impl Iterator<Item = f64> {
        (0..=5000).map(move |i| from + (to - from) * f64::from(i) / 5000.0)
    }

    #[test]
    fn exp_matches_libm_and_its_scalar_twin() {
        for x in points(-700.0, 700.0).chain(points(-1.0, 1.0)) {
            let vector = vectorized!(simd => Lanes::splat(simd, x).exp().to_array()[3]);
            assert!((vector / libm::exp(x) - 1.0).abs() < 5e-16, "{x}");
            assert_eq!(vector, Real::exp(x));
        }
    }

    #[test]
    fn ln_matches_libm() {
        for x in points(-700.0, 700.0).map(libm::exp).chain(points(0.5, 2.0)) {
            let vector = vectorized!(simd => Lanes::splat(simd, x).ln().to_array()[5]);
            assert!((vector - libm::log(x)).abs() <= 7e-16 * libm::log(x).abs(), "{x}");
        }
    }

    #[test]
    fn sin_cos_matches_libm() {
        for x in points(-1e6, 1e6).chain(points(-7.0, 7.0)) {
            let (sine, cosine) = vectorized!(simd => {
                let (sine, cosine) = Lanes::splat(simd, x).sin_cos();
                (sine.to_array()[0], cosine.to_array()[7])
            });
            assert!((sine - libm::sin(x)).abs() < 1e-15, "{x}");
            assert!((cosine - libm::cos(x)).abs() < 1e-15, "{x}");
        }
    }
}

//! The number type that recursions are generic over.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::elementary;

/// A plain number (to filter), a dual number (for gradients) or vector lanes (to simulate).
pub(crate) trait Real:
    Copy
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// A constant of the same type. It takes `self` because vectors carry proof of their CPU.
    fn constant(self, value: f64) -> Self;
    fn sqrt(self) -> Self;
    /// Saturates outside `e^-708..e^709`.
    fn exp(self) -> Self;
    /// For positive, normal numbers.
    fn ln(self) -> Self;
    fn abs(self) -> Self;
    fn at_least(self, floor: f64) -> Self;
    fn at_most(self, ceiling: f64) -> Self;
    /// Any other function, given with its derivative. Too slow for inner loops.
    fn apply(self, function: fn(f64) -> f64, derivative: fn(f64) -> f64) -> Self;

    #[inline(always)]
    fn square(self) -> Self {
        self * self
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.constant(1.0) / self
    }
}

impl Real for f64 {
    #[inline(always)]
    fn constant(self, value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn sqrt(self) -> f64 {
        f64::sqrt(self)
    }

    #[inline(always)]
    fn exp(self) -> f64 {
        let (mantissa, exponent) = elementary::exp_parts(self);
        mantissa * f64::from_bits(exponent.to_bits() << 52)
    }

    #[inline(always)]
    fn ln(self) -> f64 {
        libm::log(self)
    }

    #[inline(always)]
    fn abs(self) -> f64 {
        f64::abs(self)
    }

    #[inline(always)]
    fn at_least(self, floor: f64) -> f64 {
        if self < floor { floor } else { self }
    }

    #[inline(always)]
    fn at_most(self, ceiling: f64) -> f64 {
        if self > ceiling { ceiling } else { self }
    }

    fn apply(self, function: fn(f64) -> f64, _: fn(f64) -> f64) -> f64 {
        function(self)
    }
}

/// The inner product of two slices of equal length, in four running sums to keep the CPU busy.
#[inline(always)]
pub(crate) fn dot<T: Real>(zero: T, left: &[T], right: &[T]) -> T {
    let (left_fours, left_rest) = left.as_chunks::<4>();
    let (right_fours, right_rest) = right.as_chunks::<4>();
    let [mut a, mut b, mut c, mut d] = [zero; 4];
    for (&x, &y) in left_rest.iter().zip(right_rest) {
        a = a + x * y;
    }
    for (x, y) in left_fours.iter().zip(right_fours) {
        a = a + x[0] * y[0];
        b = b + x[1] * y[1];
        c = c + x[2] * y[2];
        d = d + x[3] * y[3];
    }
    (a + b) + (c + d)
}

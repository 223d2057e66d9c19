//! Complex numbers in vector lanes.

use std::ops::{Add, Mul, Sub};

use super::{LANES, Lanes, Real, Simd};

/// Eight complex numbers at rest: their real parts, and their imaginary ones.
pub(crate) type Complexes = [[f64; LANES]; 2];

#[derive(Clone, Copy, Debug)]
pub(crate) struct ComplexLanes<S: Simd> {
    pub re: Lanes<S>,
    pub im: Lanes<S>,
}

impl<S: Simd> ComplexLanes<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { re: Lanes::splat(simd, 0.0), im: Lanes::splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn load(simd: S, [re, im]: &Complexes) -> Self {
        Self { re: Lanes::load(simd, re), im: Lanes::load(simd, im) }
    }

    /// One of eight numbers, in every lane.
    #[inline(always)]
    pub fn splat_lane(simd: S, [re, im]: &Complexes, lane: usize) -> Self {
        Self { re: Lanes::splat(simd, re[lane]), im: Lanes::splat(simd, im[lane]) }
    }

    #[inline(always)]
    pub fn to_arrays(self) -> Complexes {
        [self.re.to_array(), self.im.to_array()]
    }

    #[inline(always)]
    pub fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re }
    }

    #[inline(always)]
    pub fn scale(self, factor: Lanes<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Lanes<S> {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    pub fn square(self) -> Self {
        Self { re: (self.re - self.im) * (self.re + self.im), im: (self.re + self.re) * self.im }
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        self.conj().scale(self.norm_sqr().recip())
    }

    /// For a positive real part.
    #[inline(always)]
    pub fn sqrt(self) -> Self {
        let re = ((self.norm_sqr().sqrt() + self.re) * 0.5).sqrt();
        Self { re, im: self.im / (re + re) }
    }

    /// `e^(i angle)`
    #[inline(always)]
    pub fn rotation(angle: Lanes<S>) -> Self {
        let (im, re) = angle.sin_cos();
        Self { re, im }
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        // The floor keeps later products clear of subnormal numbers, which are slow.
        Self::rotation(self.im).scale(self.re.at_least(-300.0).exp())
    }
}

impl<S: Simd> Add for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Add<f64> for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: f64) -> Self {
        Self { re: self.re + other, im: self.im }
    }
}

impl<S: Simd> Sub for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

impl<S: Simd> Mul<f64> for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: f64) -> Self {
        Self { re: self.re * other, im: self.im * other }
    }
}

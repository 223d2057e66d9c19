//! The Fourier transform of eight real series at once, one in each lane.
//!
//! `rustfft` picks kernels that round differently on different CPUs, and works along a series, not across.

use std::f64::consts::TAU;

use super::{ComplexLanes, Complexes, Lanes, Simd};

/// Real samples go two by two, as the real and imaginary parts of one number.
pub(crate) struct RealFft {
    /// `e^(-2 pi i k / n)` for every `k` below the length `n`.
    roots: Vec<(f64, f64)>,
}

impl RealFft {
    /// For a length that is a power of two, and for any shorter one.
    pub fn new(length: usize) -> Self {
        let root = |k: usize| libm::sincos(-TAU * k as f64 / length as f64);
        Self { roots: (0..length).map(root).map(|(sine, cosine)| (cosine, sine)).collect() }
    }

    #[inline(always)]
    fn root<S: Simd>(&self, simd: S, k: usize) -> ComplexLanes<S> {
        ComplexLanes { re: Lanes::splat(simd, self.roots[k].0), im: Lanes::splat(simd, self.roots[k].1) }
    }

    /// The coefficients `c` below the Nyquist frequency, with `samples[j] = sum over all m of c[m] e^(2 pi i m j / n)`.
    /// It overwrites `samples` and `scratch`.
    #[inline(always)]
    pub fn analyse<S: Simd>(
        &self,
        simd: S,
        samples: &mut Vec<Complexes>,
        scratch: &mut Vec<Complexes>,
        coefficients: &mut [Complexes],
    ) {
        self.complex(simd, samples, scratch);
        let half = samples.len();
        let skip = self.roots.len() / (2 * half);
        for (m, coefficient) in coefficients.iter_mut().enumerate() {
            let own = ComplexLanes::load(simd, &samples[m]);
            let mirror = ComplexLanes::load(simd, &samples[(half - m) & (half - 1)]).conj();
            *coefficient = ((own + mirror - ((own - mirror) * self.root(simd, m * skip)).times_i())
                * (0.25 / half as f64))
                .to_arrays();
        }
    }

    /// The reverse of [`Self::analyse`].
    #[inline(always)]
    pub fn synthesise<S: Simd>(
        &self,
        simd: S,
        coefficients: &[Complexes],
        samples: &mut Vec<Complexes>,
        scratch: &mut Vec<Complexes>,
    ) {
        let half = coefficients.len();
        let skip = self.roots.len() / (2 * half);
        for (m, coefficient) in coefficients.iter().enumerate() {
            let own = ComplexLanes::load(simd, coefficient);
            let mirror = if m == 0 {
                ComplexLanes::zero(simd)
            } else {
                ComplexLanes::load(simd, &coefficients[half - m]).conj()
            };
            // In reverse order, the forward transform is the inverse one.
            samples[(half - m) & (half - 1)] =
                (own + mirror + ((own - mirror) * self.root(simd, m * skip).conj()).times_i()).to_arrays();
        }
        self.complex(simd, samples, scratch);
    }

    /// Stockham's algorithm in radix four, which needs no reordering.
    #[inline(always)]
    fn complex<S: Simd>(&self, simd: S, data: &mut Vec<Complexes>, scratch: &mut Vec<Complexes>) {
        let length = data.len();
        let skip = self.roots.len() / (2 * length);
        let mut stride = 1;
        while 4 * stride <= length {
            let quarter = length / 4;
            for (group, outputs) in scratch.chunks_exact_mut(4 * stride).enumerate() {
                let start = group * stride;
                let w1 = self.root(simd, 2 * start * skip);
                let w2 = self.root(simd, 4 * start * skip);
                let w3 = self.root(simd, 6 * start * skip);
                for i in 0..stride {
                    let a = ComplexLanes::load(simd, &data[start + i]);
                    let c = ComplexLanes::load(simd, &data[start + i + 2 * quarter]);
                    let b = ComplexLanes::load(simd, &data[start + i + quarter]);
                    let d = ComplexLanes::load(simd, &data[start + i + 3 * quarter]);
                    outputs[i] = ((a + c) + (b + d)).to_arrays();
                    outputs[i + 2 * stride] = (((a + c) - (b + d)) * w2).to_arrays();
                    outputs[i + stride] = (((a - c) - (b - d).times_i()) * w1).to_arrays();
                    outputs[i + 3 * stride] = (((a - c) + (b - d).times_i()) * w3).to_arrays();
                }
            }
            std::mem::swap(data, scratch);
            stride *= 4;
        }
        if stride < length {
            let (first, second) = data.split_at_mut(stride);
            for (first, second) in first.iter_mut().zip(second) {
                let a = ComplexLanes::load(simd, first);
                let b = ComplexLanes::load(simd, second);
                (*first, *second) = ((a + b).to_arrays(), (a - b).to_arrays());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::numerics::vectorized;

    #[test]
    fn matches_the_definition_and_comes_back() {
        for length in [32, 64] {
            let sample = |j: usize, lane: usize| libm::sin((j * j + lane) as f64);
            let mut samples: Vec<Complexes> = (0..length / 2)
                .map(|k| [0, 1].map(|odd| std::array::from_fn(|lane| sample(2 * k + odd, lane))))
                .collect();
            let fft = RealFft::new(64);
            let mut scratch = samples.clone();
            let mut coefficients = samples.clone();
            vectorized!(simd => {
                fft.analyse(simd, &mut samples, &mut scratch, &mut coefficients);
                fft.synthesise(simd, &coefficients, &mut samples, &mut scratch);
            });
            let plain = |m: usize| {
                (0..length)
                    .map(|j| Complex64::cis(-TAU * (m * j) as f64 / length as f64) * sample(j, 5))
                    .sum::<Complex64>()
                    / length as f64
            };
            for (m, [re, im]) in coefficients.iter().enumerate() {
                assert!((Complex64::new(re[5], im[5]) - plain(m)).norm() < 1e-14, "{length} {m}");
            }
            for (j, values) in samples.as_flattened().iter().enumerate() {
                let nyquist = plain(length / 2).re * if j % 2 == 0 { 1.0 } else { -1.0 };
                assert!((values[5] + nyquist - sample(j, 5)).abs() < 1e-13, "{length} {j}");
            }
        }
    }
}

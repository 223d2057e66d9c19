//! Normal draws in vector lanes.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};

use fearless_simd::{f32x16, i32x16, prelude::*, u32x16, u64x8};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{LANES, Lanes};

/// Eight xoshiro256++ generators side by side, made normal by Box-Muller in single precision.
///
/// A seed's draws are part of the product's behaviour: changing them changes every simulated price.
pub(crate) struct NormalStream<S: Simd> {
    state: [u64x8<S>; 4],
}

impl<S: Simd> NormalStream<S> {
    /// The stream numbered `index` among those of `seed`.
    #[inline(always)]
    pub fn new(simd: S, seed: u64, index: u64) -> Self {
        let [a, b, c, d] = seed_words(seed, index);
        Self {
            state: [
                u64x8::load_array(simd, a),
                u64x8::load_array(simd, b),
                u64x8::load_array(simd, c),
                u64x8::load_array(simd, d),
            ],
        }
    }

    #[inline(always)]
    fn next_bits(&mut self) -> u64x8<S> {
        let [s0, s1, s2, s3] = self.state;
        let sum = s0 + s3;
        let s2 = s2 ^ s0;
        let s3 = s3 ^ s1;
        self.state = [s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17), (s3 << 45) | (s3 >> 19)];
        ((sum << 23) | (sum >> 41)) + s0
    }

    /// Thirty-two independent standard normals, none beyond 6.7 in size.
    #[inline(always)]
    pub fn draw(&mut self) -> [Lanes<S>; 4] {
        const TO_UNIT: f32 = 1.0 / (1u32 << 31) as f32;
        let radial: u32x16<S> = self.next_bits().bitcast();
        let angular: u32x16<S> = self.next_bits().bitcast();

        let uniform = (to_float(radial >> 1) + 0.5) * TO_UNIT;
        let radius = (ln(uniform) * -2.0).abs().sqrt();
        // An angle in the right half plane, and one spare bit to reflect it.
        let radius: f32x16<S> = (radius.bitcast::<u32x16<S>>() ^ (radial << 31)).bitcast();
        let (sine, cosine) = sin_cos(to_float(angular) * (0.5 * PI * TO_UNIT));

        let (a, b) = (radius * sine).widen();
        let (c, d) = (radius * cosine).widen();
        [Lanes(a), Lanes(b), Lanes(c), Lanes(d)]
    }
}

fn seed_words(seed: u64, index: u64) -> [[u64; LANES]; 4] {
    let scramble = |value| SplitMix64::seed_from_u64(value).next_u64();
    let mut words = SplitMix64::seed_from_u64(scramble(scramble(seed).wrapping_add(index)));
    [(); 4].map(|()| [(); LANES].map(|()| words.next_u64()))
}

/// Reads the bits as signed integers.
#[inline(always)]
fn to_float<S: Simd>(bits: u32x16<S>) -> f32x16<S> {
    bits.bitcast::<i32x16<S>>().to_float()
}

#[inline(always)]
fn ln<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    const LOWEST_MANTISSA: u32 = FRAC_1_SQRT_2.to_bits();
    let shifted = x.bitcast::<u32x16<S>>() + (1f32.to_bits() - LOWEST_MANTISSA);
    let exponent = to_float(shifted >> 23) - 127.0;
    let mantissa: f32x16<S> = ((shifted & ((1 << 23) - 1)) + LOWEST_MANTISSA).bitcast();
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let s2 = s * s;
    exponent * LN_2 + s * ((s2 * (2.0 / 3.0) + 2.0) + (s2 * (2.0 / 7.0) + 0.4) * (s2 * s2))
}

/// For angles within a quarter turn of zero.
#[inline(always)]
fn sin_cos<S: Simd>(x: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
    // The series is short at half the angle.
    let half = x * 0.5;
    let h2 = half * half;
    let h4 = h2 * h2;
    let sine = half * ((h2 * (-1.0 / 6.0) + 1.0) + (h2 * (-1.0 / 5040.0) + 1.0 / 120.0) * h4);
    let cosine = (h2 * -0.5 + 1.0) + ((h2 * (-1.0 / 720.0) + 1.0 / 24.0) + h4 * (1.0 / 40320.0)) * h4;
    ((sine + sine) * cosine, (cosine - sine) * (cosine + sine))
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::numerics::{normal_cdf, vectorized};

    #[test]
    fn each_lane_is_the_reference_generator() {
        let lane = 5;
        let seed: Vec<u8> = seed_words(7, 3).iter().flat_map(|words| words[lane].to_le_bytes()).collect();
        let mut reference = Xoshiro256PlusPlus::from_seed(seed.try_into().unwrap());
        vectorized!(simd => {
            let mut stream = NormalStream::new(simd, 7, 3);
            for _ in 0..100 {
                assert_eq!(stream.next_bits()[lane], reference.next_u64());
            }
        });
    }

    #[test]
    fn draws_are_standard_normal_and_uncorrelated() {
        let mut draws = Vec::new();
        vectorized!(simd => for index in 0..1024 {
            let mut stream = NormalStream::new(simd, 1, index);
            for _ in 0..32 {
                draws.extend(stream.draw().into_iter().flat_map(Lanes::to_array));
            }
        });
        let n = draws.len() as f64;
        for (power, mean, variance) in [(1, 0.0, 1.0), (2, 1.0, 2.0), (3, 0.0, 15.0), (4, 3.0, 96.0)] {
            let moment = draws.iter().map(|z| z.powi(power)).sum::<f64>() / n;
            assert!((moment - mean).abs() < 4.0 * (variance / n).sqrt(), "moment {power}: {moment}");
        }
        for lag in [1, 8, 16, 32, 1024] {
            let products = draws.iter().zip(&draws[lag..]).map(|(a, b)| a * b).sum::<f64>();
            assert!(products.abs() < 4.0 * n.sqrt(), "lag {lag}");
        }
        draws.sort_by(f64::total_cmp);
        let gaps = draws.iter().enumerate().map(|(i, &z)| (normal_cdf(z) - i as f64 / n).abs());
        assert!(gaps.fold(0.0, f64::max) < 1.95 / n.sqrt(), "Kolmogorov-Smirnov at 0.1%");
    }
}

//! Normal draws whose broad shape comes from scrambled Sobol points, through a Brownian bridge.
//!
//! Four dimensions fix the sum of a path's draws, then the sum of each half, then of each quarter. Within a quarter the
//! draws are pseudo-random, given their sum. Each path is still a sequence of independent standard normals.

use implied_vol::{DefaultSpecialFn, SpecialFn};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{LANES, Lanes, NormalStream, Simd, vectorized};

/// One day's draws for a group's paths, before their mirror images.
pub(crate) type Draws = [[f64; LANES]; 4];

/// Group `g` takes its points from scrambling `g % SCRAMBLINGS`. Their spread is the standard error.
pub(crate) const SCRAMBLINGS: usize = 32;
const POINTS_PER_GROUP: usize = 4 * LANES;
/// A scrambling has 65,536 points.
pub(crate) const MOST_GROUPS: usize = SCRAMBLINGS * (1 << 16) / POINTS_PER_GROUP;

/// Fills in a group's draws for as many days as there is room for.
pub(crate) fn draw_bridged(seed: u64, group: usize, days: &mut [Draws]) {
    // Half a step keeps a point off zero, whose quantile is infinite.
    let normal = |uniform: f32| DefaultSpecialFn::inverse_norm_cdf(f64::from(uniform) + 0.5 / f64::from(1 << 23));
    let scrambling =
        SplitMix64::seed_from_u64(SplitMix64::seed_from_u64(!seed).next_u64() ^ (group % SCRAMBLINGS) as u64)
            .next_u32();
    let mut shape = [Draws::default(); 4];
    for point in 0..POINTS_PER_GROUP {
        let uniforms = sobol_burley::sample_4d((group / SCRAMBLINGS * POINTS_PER_GROUP + point) as u32, 0, scrambling);
        shape
            .iter_mut()
            .zip(uniforms)
            .for_each(|(dimension, uniform)| dimension.as_flattened_mut()[point] = normal(uniform));
    }
    vectorized!(simd => {
        let mut stream = NormalStream::new(simd, seed, group as u64);
        for day in days.iter_mut() {
            let [a, b, c, d] = stream.draw();
            *day = [a.to_array(), b.to_array(), c.to_array(), d.to_array()];
        }
        for (vector, whole) in shape[0].iter().enumerate() {
            let total = Lanes::load(simd, whole) * (days.len() as f64).sqrt();
            for (half, (days, sum)) in split(simd, days, total, &shape[1][vector]).into_iter().enumerate() {
                for (days, sum) in split(simd, days, sum, &shape[2 + half][vector]) {
                    impose(simd, days, vector, sum);
                }
            }
        }
    });
}

/// The two halves of a stretch of days, each with its share of the stretch's sum.
#[inline(always)]
fn split<'a, S: Simd>(
    simd: S,
    days: &'a mut [Draws],
    sum: Lanes<S>,
    normals: &[f64; LANES],
) -> [(&'a mut [Draws], Lanes<S>); 2] {
    let count = days.len().max(1) as f64;
    let (early, late) = days.split_at_mut(days.len() / 2);
    let share = early.len() as f64 / count;
    let early_sum = sum * share + Lanes::load(simd, normals) * (share * late.len() as f64).sqrt();
    [(early, early_sum), (late, sum - early_sum)]
}

#[inline(always)]
fn impose<S: Simd>(simd: S, days: &mut [Draws], vector: usize, sum: Lanes<S>) {
    let mut missing = sum;
    for day in days.iter() {
        missing = missing - Lanes::load(simd, &day[vector]);
    }
    let shift = missing * (1.0 / days.len().max(1) as f64);
    for day in days {
        day[vector] = (Lanes::load(simd, &day[vector]) + shift).to_array();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bridged_draws_are_still_uncorrelated_and_of_unit_variance() {
        for count in [1, 2, 3, 7] {
            let mut products = vec![0.0; count * count];
            let groups = 1024;
            for group in 0..groups {
                let mut days = vec![Draws::default(); count];
                draw_bridged(3, group, &mut days);
                for (i, product) in products.iter_mut().enumerate() {
                    *product += days[i / count]
                        .as_flattened()
                        .iter()
                        .zip(days[i % count].as_flattened())
                        .map(|(a, b)| a * b)
                        .sum::<f64>();
                }
            }
            for (i, product) in products.iter().enumerate() {
                let identity = f64::from(u8::from(i / count == i % count));
                assert!((product / (32 * groups) as f64 - identity).abs() < 0.03, "{count} days, entry {i}: {product}");
            }
        }
    }
}

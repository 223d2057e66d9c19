//! When to exercise, learnt by least squares (Longstaff and Schwartz; Stentoft).
//!
//! The value of holding on is regressed on price and volatility to total order two, on `q` where the family
//! has one, and on one more term that has the shape of a time value.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::paths::Row;
use super::track::Track;
use crate::market::{Side, Stop};
use crate::numerics::{Lanes, Real, Simd, vectorized};

const MOST_TERMS: usize = 11;
const TERMS_WITHOUT_LONG_RUN: usize = 7;
/// The place of the term that is shaped like a time value.
const TIME_VALUE: usize = 6;
/// The groups in one job for rayon.
const GROUPS_PER_JOB: usize = 64;

/// The rule at one stop.
#[derive(Clone, Copy)]
pub(super) struct Decision {
    sign: f64,
    strike: f64,
    /// Holding on for one more stop is worth at least `floor.0 * price + floor.1`.
    floor: (f64, f64),
    /// Scales that bring the regressors to about unit size.
    per_volatility: f64,
    root_days: f64,
    /// Those of the value of holding on, less the payoff. `None` where exercise never pays.
    coefficients: Option<[f64; MOST_TERMS]>,
}

/// What a decision sees of eight paths.
struct View<S: Simd> {
    payoff: Lanes<S>,
    /// Positive where exercise is worth considering.
    is_candidate: Lanes<S>,
}

impl Decision {
    #[inline(always)]
    fn view<S: Simd>(&self, price: Lanes<S>) -> View<S> {
        let payoff = (price.at_least(0.0) - self.strike) * self.sign;
        View { payoff, is_candidate: payoff.min(payoff - (price * self.floor.0 + self.floor.1)) }
    }

    #[inline(always)]
    fn terms<S: Simd, const N: usize>(&self, simd: S, track: &Track, stop: usize, vector: usize) -> [Lanes<S>; N] {
        let price = Lanes::load(simd, &track.prices[stop][vector]).at_least(0.0);
        let volatility = Lanes::load(simd, &track.volatilities[stop][vector]) * self.per_volatility;
        // Bounded transforms keep a few wild paths from deciding the fit.
        let depth = ((price - self.strike) / (price + self.strike)
            * (2.0 * self.sign * self.per_volatility / self.root_days))
            .at_least(0.0)
            .at_most(8.0);
        let level = volatility.at_most(6.0) - 1.0;
        let spread = level * 0.5 + 1.0;
        let near = spread / (spread + depth * (depth * 0.15 + 0.3));
        let mut terms = [price.constant(1.0); N];
        terms[1..TERMS_WITHOUT_LONG_RUN].copy_from_slice(&[
            depth,
            level,
            depth * depth,
            depth * level,
            level * level,
            spread * near.square().square(),
        ]);
        if N > TERMS_WITHOUT_LONG_RUN {
            let long_run = (Lanes::load(simd, &track.long_run[stop][vector]) * self.per_volatility.square())
                .at_least(0.0)
                .at_most(36.0)
                .sqrt()
                - 1.0;
            terms[TERMS_WITHOUT_LONG_RUN..].copy_from_slice(&[
                long_run,
                long_run * depth,
                long_run * level,
                long_run * long_run,
            ]);
        }
        terms
    }

    /// Negative where the rule says to exercise.
    #[inline(always)]
    pub fn advantage_of_holding<S: Simd>(&self, simd: S, track: &Track, stop: usize, vector: usize) -> Lanes<S> {
        let one = Lanes::splat(simd, 1.0);
        let Some(coefficients) = &self.coefficients else { return one };
        let is_candidate = self.view(Lanes::load(simd, &track.prices[stop][vector])).is_candidate;
        let fitted = match track.long_run.is_empty() {
            true => weighted(&self.terms::<S, TERMS_WITHOUT_LONG_RUN>(simd, track, stop, vector), coefficients),
            false => weighted(&self.terms::<S, MOST_TERMS>(simd, track, stop, vector), coefficients),
        };
        (-is_candidate).if_below(0.0, fitted, one)
    }

    /// The normal equations of these paths, with the targets in the last column, and the paths that count.
    #[inline(always)]
    fn accumulate<S: Simd, const N: usize>(
        &self,
        simd: S,
        tracks: &[Track],
        values: &[Row],
        stop: usize,
    ) -> (DMatrix<f64>, f64) {
        let zero = Lanes::splat(simd, 0.0);
        let (mut products, mut targets, mut candidates) = ([[zero; N]; N], [zero; N], zero);
        for (track, values) in tracks.iter().zip(values) {
            for (vector, value) in values.iter().enumerate() {
                let View { payoff, is_candidate } = self.view(Lanes::load(simd, &track.prices[stop][vector]));
                let (terms, target) =
                    (self.terms::<S, N>(simd, track, stop, vector), Lanes::load(simd, value) - payoff);
                // Near the money holding on is the plain choice, so those paths should not steer the fit.
                let weight = (-is_candidate).if_below(0.0, (terms[TIME_VALUE] * 10.0 + 1.0).square().recip(), zero);
                candidates = candidates + (-is_candidate).if_below(0.0, zero + 1.0, zero);
                for i in 0..N {
                    let counted = terms[i] * weight;
                    targets[i] = targets[i] + counted * target;
                    for j in 0..=i {
                        products[i][j] = products[i][j] + counted * terms[j];
                    }
                }
            }
        }
        let entry = |i: usize, j: usize| if j == N { targets[i] } else { products[i.max(j)][i.min(j)] };
        (DMatrix::from_fn(N, N + 1, |i, j| entry(i, j).sum()), candidates.sum())
    }

    fn fit(&mut self, tracks: &[Track], values: &[Row], stop: usize) {
        let equations = |(tracks, values): (&[Track], &[Row])| {
            vectorized!(simd => match tracks[0].long_run.is_empty() {
                true => self.accumulate::<_, TERMS_WITHOUT_LONG_RUN>(simd, tracks, values, stop),
                false => self.accumulate::<_, MOST_TERMS>(simd, tracks, values, stop),
            })
        };
        let parts: Vec<(DMatrix<f64>, f64)> =
            tracks.par_chunks(GROUPS_PER_JOB).zip(values.par_chunks(GROUPS_PER_JOB)).map(equations).collect();
        let candidates: f64 = parts.iter().map(|part| part.1).sum();
        let equations: DMatrix<f64> = parts.into_iter().map(|part| part.0).sum();
        let terms = equations.nrows();
        // The ridge serves a volatility that does not vary.
        let products = equations.columns(0, terms) + DMatrix::identity(terms, terms) * (1e-8 * equations[(0, 0)]);
        let solution: Option<DVector<f64>> = products.cholesky().map(|factor| factor.solve(&equations.column(terms)));
        let solution = solution.filter(|_| candidates >= 3.0 * terms as f64);
        self.coefficients = solution.map(|solution| std::array::from_fn(|i| solution.get(i).copied().unwrap_or(0.0)));
    }

    /// Takes the paths' values from after this decision back to the stop before, across `step`.
    #[inline(always)]
    fn step_back<S: Simd>(&self, simd: S, track: &Track, values: &mut Row, stop: usize, step: &Stop) {
        for (vector, slot) in values.iter_mut().enumerate() {
            let (price, before) =
                (Lanes::load(simd, &track.prices[stop][vector]), Lanes::load(simd, &track.prices[stop - 1][vector]));
            let value = self.advantage_of_holding(simd, track, stop, vector).if_below(
                0.0,
                self.view(price).payoff,
                Lanes::load(simd, slot),
            );
            // A rough delta hedge has no mean, and takes most of the noise out of the regression.
            let width =
                Lanes::load(simd, &track.volatilities[stop - 1][vector]) * (self.strike * (self.root_days + 0.5));
            let delta = (self.view(before).payoff / width * 0.4 + 0.5).at_least(0.0).at_most(1.0) * self.sign;
            *slot = ((value - delta * (price + step.dividend - before * step.growth)) * step.discount).to_array();
        }
    }
}

#[inline(always)]
fn weighted<S: Simd>(terms: &[Lanes<S>], coefficients: &[f64]) -> Lanes<S> {
    let mut sum = terms[0] * coefficients[0];
    for (&term, &coefficient) in terms.iter().zip(coefficients).skip(1) {
        sum = sum + term * coefficient;
    }
    sum
}

/// A decision for each stop. There is none to make at the last, nor at the first unless it is still to come.
pub(super) fn learn(
    side: Side,
    strike: f64,
    stops: &[Stop],
    tracks: &[Track],
    volatilities: &[f64],
    first_stop: usize,
) -> Vec<Decision> {
    let last = stops.len() - 1;
    let step_to = |stop: usize| stops[stop].since(&stops[stop - 1]);
    let undecided = |stop: usize| {
        let next = step_to((stop + 1).min(last));
        let floor =
            (side.sign() * next.discount * next.growth, -side.sign() * next.discount * (strike + next.dividend));
        let (per_volatility, root_days) = (volatilities[stop].recip(), ((last - stop) as f64).max(0.25).sqrt());
        Decision { sign: side.sign(), strike, floor, per_volatility, root_days, coefficients: None }
    };
    let mut decisions: Vec<Decision> = (0..=last).map(undecided).collect();
    let payoffs =
        |track: &Track| track.prices[last].map(|prices| prices.map(|price| side.payoff(price.max(0.0), strike)));
    let mut values: Vec<Row> = tracks.iter().map(payoffs).collect();
    for stop in (first_stop..last).rev() {
        let (later, step) = (decisions[stop + 1], step_to(stop + 1));
        tracks.par_chunks(GROUPS_PER_JOB).zip(values.par_chunks_mut(GROUPS_PER_JOB)).for_each(|(tracks, values)| {
            vectorized!(simd => for (track, values) in tracks.iter().zip(values) {
                later.step_back(simd, track, values, stop + 1, &step);
            });
        });
        decisions[stop].fit(tracks, &values, stop);
    }
    decisions
}

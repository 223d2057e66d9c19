//! Backward induction: expectation in frequency, exercise and dividends in price.

use super::axes::{PRICE_POINTS, PriceAxis};
use super::kernel::Kernel;
use super::tails::{Line, Tails};
use crate::cancel::Cancel;
use crate::market::Side;
use crate::numerics::{ComplexLanes, Complexes, LANES, Lanes, Real, Simd, exp, ln, vectorized};

/// From one stop to the next, with money in strikes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub discount: f64,
    pub growth: f64,
    /// What the price drops by on arriving.
    pub dividend: f64,
    /// For the night before a morning settlement, its share of a day's variance.
    pub night: Option<f64>,
    /// That of an independent normal move on the way, which is no news to the variance.
    pub event_variance: f64,
}

impl Step {
    pub fn even(rate: f64, dividend_yield: f64, night: Option<f64>) -> Self {
        Self { discount: exp(-rate), growth: exp(rate - dividend_yield), dividend: 0.0, night, event_variance: 0.0 }
    }
}

/// The value of holding on, at one stop.
#[derive(Clone)]
pub(super) struct Spectrum {
    /// Those of `f`, by block of rows and then by frequency.
    pub coefficients: Vec<Complexes>,
    pub tails: Tails,
}

pub(super) struct Sweep<'a> {
    kernel: &'a Kernel,
    prices: PriceAxis,
    /// The side, if it may be exercised early.
    early: Option<Side>,
    pub spectrum: Spectrum,
    spare: Vec<Complexes>,
    samples: Vec<Complexes>,
    scratch: Vec<Complexes>,
}

impl<'a> Sweep<'a> {
    pub fn resume(kernel: &'a Kernel, early: Option<Side>, spectrum: Spectrum) -> Self {
        let prices = kernel.geometry.prices;
        let spare = spectrum.coefficients.clone();
        let samples = vec![Complexes::default(); prices.count / 2];
        Self { kernel, prices, early, spectrum, spare, scratch: samples.clone(), samples }
    }

    /// Starts a step before expiry. The payoff enters by its exact transform, since samples would blur its kink.
    pub fn from_expiry(kernel: &'a Kernel, side: Side, is_american: bool, last: &Step) -> Self {
        let prices = kernel.geometry.prices;
        let is_inside = |price: f64| price > ends(kernel).0 && price <= ends(kernel).1;
        // A put stops gaining where the dividend takes the whole price.
        let kinks = [(1.0 + last.dividend, 1.0), (last.dividend, if side == Side::Put { -1.0 } else { 0.0 })];
        let coefficient = |m: usize| {
            let frequency = prices.frequency(m);
            let mut sum = [0.0; 2];
            for (price, bend) in kinks.into_iter().filter(|kink| is_inside(kink.0)) {
                let (sine, cosine) = libm::sincos(frequency * (prices.first - ln(price)));
                let size = -bend * price.sqrt() / (prices.period * (frequency * frequency + 0.25));
                sum = [sum[0] + size * cosine, sum[1] + size * sine];
            }
            sum.map(|part| [part; LANES])
        };
        let coefficients =
            (0..prices.count / 2).map(coefficient).collect::<Vec<_>>().repeat(kernel.geometry.variances.count / LANES);
        let tails = Tails::of_payoff(side).before_drop(last.dividend, ends(kernel));
        let mut sweep = Self::resume(kernel, is_american.then_some(side), Spectrum { coefficients, tails });
        sweep.take_expectation(last);
        sweep
    }

    pub fn step_back(&mut self, step: &Step, cancel: &Cancel) {
        cancel.checkpoint();
        if self.early.is_some() || step.dividend > 0.0 {
            vectorized!(simd => self.decide_and_drop(simd, step.dividend));
        }
        self.take_expectation(step);
    }

    /// The value at every node, by row and then by price.
    pub fn values(&mut self) -> Vec<f64> {
        let count = self.prices.count;
        let baseline = self.spectrum.tails.baseline(self.prices.period);
        let mut values = vec![0.0; count * self.kernel.geometry.variances.count];
        for (block, rows) in
            self.spectrum.coefficients.chunks_exact(count / 2).zip(values.chunks_exact_mut(LANES * count))
        {
            vectorized!(simd => self.kernel.fft.synthesise(simd, block, &mut self.samples, &mut self.scratch));
            for (node, (damped, &(root, _))) in
                self.samples.as_flattened().iter().zip(&self.kernel.root_prices).enumerate()
            {
                (0..LANES).for_each(|lane| rows[lane * count + node] = root * damped[lane] + baseline.at(root * root));
            }
        }
        values
    }

    /// The discounted expectation across one step, on that step's own terms.
    fn take_expectation(&mut self, step: &Step) {
        let drift = ln(step.growth);
        vectorized!(simd => {
            // Growth shifts x, which turns each coefficient.
            let mut factors = vec![Complexes::default(); self.prices.count / 2 / LANES];
            for (i, factor) in factors.iter_mut().enumerate() {
                let turn = ComplexLanes::rotation(Lanes::counting_from(simd, i * LANES) * (self.prices.frequency(1) * drift));
                let mut scaled = turn * (step.discount * step.growth.sqrt());
                if step.event_variance > 0.0 {
                    let frequency = Lanes::counting_from(simd, i * LANES) * self.prices.frequency(1);
                    scaled = scaled.scale(((frequency.square() + 0.25) * (-0.5 * step.event_variance)).at_least(-100.0).exp());
                }
                *factor = scaled.to_arrays();
            }
            match step.night {
                Some(share) => self.pass_night(simd, share, &factors),
                None => self.kernel.apply(simd, &self.spectrum.coefficients, &factors, &mut self.spare),
            }
        });
        std::mem::swap(&mut self.spectrum.coefficients, &mut self.spare);
        self.spectrum.tails = self.spectrum.tails.a_step_earlier(step.discount, step.growth);
    }

    /// A normal move, after which variance no longer matters.
    #[inline(always)]
    fn pass_night<S: Simd>(&mut self, simd: S, share: f64, factors: &[Complexes]) {
        let frequencies = self.prices.count / 2;
        for (block, (before, after)) in self
            .spectrum
            .coefficients
            .chunks_exact(frequencies)
            .zip(self.spare.chunks_exact_mut(frequencies))
            .enumerate()
        {
            let volatilities =
                std::array::from_fn(|lane| self.kernel.geometry.variances.volatility(block * LANES + lane));
            let variance = Lanes::load(simd, &volatilities).square() * share;
            for (m, (before, after)) in before.iter().zip(after).enumerate() {
                let decay = (variance * (-0.5 * (self.prices.frequency(m).square() + 0.25))).at_least(-100.0).exp();
                let factor = ComplexLanes::splat_lane(simd, &factors[m / LANES], m % LANES);
                *after = (ComplexLanes::load(simd, before) * factor).scale(decay).to_arrays();
            }
        }
    }

    /// Turns the value of holding on at a stop into the value just before its dividend.
    #[inline(always)]
    fn decide_and_drop<S: Simd>(&mut self, simd: S, dividend: f64) {
        let kernel = self.kernel;
        let held = self.spectrum.tails;
        let decided = self.early.map_or(held, |side| held.with_exercise(side, ends(kernel)));
        let [old, new] = [held, decided].map(|tails| tails.baseline(self.prices.period));
        let drop = (dividend > 0.0).then(|| DividendDrop::new(kernel, decided, dividend));
        for block in self.spectrum.coefficients.chunks_exact_mut(self.prices.count / 2) {
            kernel.fft.synthesise(simd, block, &mut self.samples, &mut self.scratch);
            if let Some(side) = self.early {
                exercise(
                    simd,
                    self.samples.as_flattened_mut(),
                    &kernel.root_prices,
                    Line::exercise(side).minus(old),
                    old.minus(new),
                );
            }
            if let Some(drop) = &drop {
                drop.apply(simd, self.samples.as_flattened(), self.scratch.as_flattened_mut());
                std::mem::swap(&mut self.samples, &mut self.scratch);
            }
            kernel.fft.analyse(simd, &mut self.samples, &mut self.scratch, block);
        }
        self.spectrum.tails = decided.before_drop(dividend, ends(kernel));
    }
}

/// The lowest and the highest price on the axis.
fn ends(kernel: &Kernel) -> (f64, f64) {
    let roots = &kernel.root_prices;
    (roots[0].0.square(), roots[roots.len() - 1].0.square())
}

/// Raises `f` to the `payoff` wherever that is better, and adds `rebase`.
///
/// The samples of a kink sum to its integral only up to a term that depends on where it falls between them
/// (Euler-Maclaurin). Adding that term back takes the main error out, and the ripple across strikes with it.
#[inline(always)]
fn exercise<S: Simd>(simd: S, samples: &mut [[f64; LANES]], root_prices: &[(f64, f64)], payoff: Line, rebase: Line) {
    let zero = Lanes::splat(simd, 0.0);
    let mut gain_before = zero;
    for (node, &roots) in root_prices.iter().enumerate() {
        let held = Lanes::load(simd, &samples[node]);
        // A kink right on a node, as at the strike when holding on is worthless, must fall to one side of it.
        let gain = -held + payoff.damped(roots) + 1e-150;
        let mut value = held + gain.at_least(0.0) + rebase.damped(roots);
        if (gain * gain_before).least() < 0.0 {
            let rise = (gain - gain_before).abs();
            let crossing = gain_before.abs() / rise.at_least(1e-300);
            let missing =
                (gain * gain_before).if_below(0.0, rise * ((crossing - 1.0) * crossing + 1.0 / 6.0) * 0.5, zero);
            let share = (gain * gain_before).if_below(0.0, crossing, zero);
            samples[node - 1] = (Lanes::load(simd, &samples[node - 1]) + missing - missing * share).to_array();
            value = value + missing * share;
        }
        (samples[node], gain_before) = (value.to_array(), gain);
    }
}

/// A cash dividend, as a map from `f` after it to `f` before: each node's constant, first source and weights.
struct DividendDrop(Vec<(f64, isize, [f64; PRICE_POINTS])>);

impl DividendDrop {
    fn new(kernel: &Kernel, after: Tails, dividend: f64) -> Self {
        let prices = kernel.geometry.prices;
        let [old, new] = [after, after.before_drop(dividend, ends(kernel))].map(|tails| tails.baseline(prices.period));
        let node = |&(root, inverse): &(f64, f64)| {
            let price = (root * root - dividend).max(0.0);
            let constant = |line: Line| line.at(price) * inverse - new.damped((root, inverse));
            if price < ends(kernel).0 {
                return (constant(after.left), 0, Default::default());
            }
            let (first, weights) = prices.stencil(ln(price));
            (constant(old), first, weights.map(|weight| weight * price.sqrt() * inverse))
        };
        Self(kernel.root_prices.iter().map(node).collect())
    }

    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, after: &[[f64; LANES]], before: &mut [[f64; LANES]]) {
        for (&(constant, first, weights), before) in self.0.iter().zip(before) {
            let mut value = Lanes::splat(simd, constant);
            for (node, weight) in (first..).zip(weights) {
                value = value + Lanes::load(simd, &after[node as usize & (after.len() - 1)]) * weight;
            }
            *before = value.to_array();
        }
    }
}

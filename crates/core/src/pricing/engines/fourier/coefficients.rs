//! The backward recursion for `ln E[G^p] = A + sum B_i x_i`, where `x` is the model's affine state.
//!
//! `A` and `B` depend on neither the state nor the strike. They are kept for each maturity asked for,
//! and a longer maturity goes on from the nearest shorter one.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex;

use crate::cancel::Cancel;
use crate::model::Factor;
use crate::numerics::{Bits, ComplexLanes, Complexes, LANES, Lanes, Real, Simd, ln, vectorized};
use crate::pricing::cache::{Cache, Cached, Key};
use crate::pricing::prepared::ModelId;

/// Strands advanced together, so that one's division overlaps another's.
pub(super) const STRANDS: usize = 4;
pub(super) const NODES_PER_BUNDLE: usize = STRANDS * LANES;

/// The recursion at eight powers `p`.
#[derive(Clone)]
pub(super) struct Strand {
    pub power: Complexes,
    pub a: Complexes,
    pub b: Vec<Complexes>,
    /// The least real part of any day's `1 - 2 c2`. The moment exists only if that is positive.
    pub margin: [f64; LANES],
    /// The part of `A` that is a plain sum. The rest is minus half the logarithm of a product, which is
    /// kept as a number of moderate size, a log scale and a count of turns about zero.
    sum: Complexes,
    product: Complexes,
    log_scale: [f64; LANES],
    turns: [f64; LANES],
}

pub(super) type Bundle = [Strand; STRANDS];

impl Strand {
    /// At expiry, before which `last_night` of a day's variance passes as a normal move.
    fn new(power: [Complex<f64>; LANES], factors: usize, last_night: f64) -> Self {
        let split = |values: [Complex<f64>; LANES]| [values.map(|z| z.re), values.map(|z| z.im)];
        let zero = Complexes::default();
        let mut b = vec![zero; factors];
        b[0] = split(power.map(|p| 0.5 * last_night * (p * p - p)));
        let product = [[1.0; LANES], [0.0; LANES]];
        Self {
            power: split(power),
            a: zero,
            b,
            margin: [1.0; LANES],
            sum: zero,
            product,
            log_scale: [0.0; LANES],
            turns: [0.0; LANES],
        }
    }

    /// One day of the recursion of Heston and Nandi (2000), for any affine state. It rests on `E exp(c2 z^2 + c1 z) =
    /// exp(c1^2 / (2 (1 - 2 c2))) / sqrt(1 - 2 c2)` for a normal `z`.
    #[inline(always)]
    fn step_back<S: Simd>(&mut self, simd: S, factors: &[Factor]) {
        let mut b = ComplexLanes::load(simd, &self.b[0]);
        let mut sum = ComplexLanes::load(simd, &self.sum) + b * factors[0].constant;
        let mut c2 = b * factors[0].square;
        let mut c1 = b * factors[0].cross;
        let mut c0 = b * factors[0].on_variance;
        for (stored, [before, factor]) in self.b[1..].iter_mut().zip(factors.array_windows()) {
            let carried = b * before.on_next;
            b = ComplexLanes::load(simd, stored);
            sum = sum + b * factor.constant;
            (c2, c1, c0) = (c2 + b * factor.square, c1 + b * factor.cross, c0 + b * factor.on_variance);
            *stored = (carried + b * factor.on_itself).to_arrays();
        }
        let power = ComplexLanes::load(simd, &self.power);
        let denominator = c2 * -2.0 + 1.0;
        let ratio = ((power - c1 - c1).square() * denominator.conj()).scale(denominator.norm_sqr().recip());
        self.b[0] = (c0 + (ratio - power) * 0.5).to_arrays();
        self.sum = sum.to_arrays();
        self.margin = denominator.re.min(Lanes::load(simd, &self.margin)).to_array();

        // Each factor turns the product by less than a quarter, so no crossing of the cut is missed.
        let before = ComplexLanes::load(simd, &self.product);
        let after = before * denominator;
        let zero = Lanes::splat(simd, 0.0);
        let one = Lanes::splat(simd, 1.0);
        let crossing = after.im.if_below(0.0, one, zero) - before.im.if_below(0.0, one, zero);
        self.turns = (Lanes::load(simd, &self.turns) + after.re.if_below(0.0, crossing, zero)).to_array();
        self.product = after.to_arrays();
    }

    #[inline(always)]
    fn rescale<S: Simd>(&mut self, simd: S) {
        let product = ComplexLanes::load(simd, &self.product);
        let size = product.re.abs() + product.im.abs();
        self.product = product.scale(size.recip()).to_arrays();
        self.log_scale = (Lanes::load(simd, &self.log_scale) + size.ln()).to_array();
    }

    fn take_logarithm(&mut self) {
        let [product_re, product_im] = &self.product;
        let [sum_re, sum_im] = &self.sum;
        let [a_re, a_im] = &mut self.a;
        for lane in 0..LANES {
            let re = product_re[lane];
            let im = product_im[lane] + 0.0;
            a_re[lane] = sum_re[lane] - 0.5 * self.log_scale[lane] - 0.25 * ln(re * re + im * im);
            a_im[lane] = sum_im[lane] - 0.5 * (libm::atan2(im, re) + TAU * self.turns[lane]);
        }
    }
}

fn advance(bundle: &mut Bundle, factors: &[Factor], from_day: u32, to_day: u32) {
    vectorized!(simd => for day in from_day + 1..=to_day {
        for strand in bundle.iter_mut() {
            // Told that there is one factor, the compiler drops the loop over the others.
            match factors {
                [only] => strand.step_back(simd, std::slice::from_ref(only)),
                _ => strand.step_back(simd, factors),
            }
        }
        // By the day's number, so that the bits do not depend on where the recursion was resumed.
        if day % 8 == 0 {
            for strand in bundle.iter_mut() {
                strand.rescale(simd);
            }
        }
    });
    bundle.iter_mut().for_each(Strand::take_logarithm);
}

/// The sequence of powers `p` at which the recursion runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Powers {
    /// Those that bound the range of the final price.
    Real,
    /// Those of the integral with this period.
    Frequencies(Bits),
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct TableKey {
    model: ModelId,
    powers: Powers,
    last_night: Bits,
}

impl Key for TableKey {
    type Value = Table;
}

/// The bundles computed so far for one sequence of powers, by maturity.
#[derive(Clone, Default)]
struct Table(BTreeMap<u32, Vec<Arc<Bundle>>>);

impl Cached for Table {
    fn bytes(&self) -> usize {
        let bundle_bytes = |bundle: &Arc<Bundle>| size_of::<Bundle>() + STRANDS * size_of_val(&bundle[0].b[..]);
        self.0.values().map(|bundles| bundles.len() * bundles.first().map_or(0, bundle_bytes)).sum()
    }
}

/// The coefficients of one maturity along one sequence of powers, computed as far as they are read.
pub(super) struct Coefficients<'a> {
    cache: &'a Cache,
    key: TableKey,
    table: Option<Arc<Table>>,
    fresh: Vec<Arc<Bundle>>,
    factors: &'a [Factor],
    days: u32,
    last_night: f64,
}

impl<'a> Coefficients<'a> {
    /// `factors` must be those of `model`.
    pub fn open(
        cache: &'a Cache,
        model: ModelId,
        powers: Powers,
        factors: &'a [Factor],
        days: u32,
        last_night: f64,
    ) -> Self {
        let key = TableKey { model, powers, last_night: Bits::of(last_night) };
        Self { cache, table: cache.get(&key), key, fresh: Vec::new(), factors, days, last_night }
    }

    fn stored(&self) -> &[Arc<Bundle>] {
        self.table.as_ref().and_then(|table| table.0.get(&self.days)).map_or(&[], Vec::as_slice)
    }

    /// Bundles must be read in order. `power` gives the power at each node.
    pub fn bundle(&mut self, index: usize, power: impl Fn(usize) -> Complex<f64>, cancel: &Cancel) -> &Bundle {
        if index < self.stored().len() {
            return &self.stored()[index];
        }
        cancel.before_slow_work();
        let shorter = self.table.iter().flat_map(|table| table.0.range(..self.days).rev());
        let resumed = shorter.filter_map(|(&days, bundles)| Some((days, Bundle::clone(bundles.get(index)?)))).next();
        let (from_day, mut bundle) = resumed.unwrap_or_else(|| {
            let powers = |strand| std::array::from_fn(|lane| power(index * NODES_PER_BUNDLE + strand * LANES + lane));
            (0, std::array::from_fn(|strand| Strand::new(powers(strand), self.factors.len(), self.last_night)))
        });
        advance(&mut bundle, self.factors, from_day, self.days);
        self.fresh.push(Arc::new(bundle));
        &self.fresh[self.fresh.len() - 1]
    }

    /// Keeps what was computed for later requests.
    pub fn save(self) {
        if !self.fresh.is_empty() {
            let mut table = self.table.as_deref().cloned().unwrap_or_default();
            table.0.entry(self.days).or_default().extend(self.fresh);
            self.cache.put(&self.key, Arc::new(table));
        }
    }
}

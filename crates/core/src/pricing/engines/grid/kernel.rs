//! One day's expectation, as a small matrix over variances for each frequency `u` in `x`:
//!
//! `M_u[j, k] = E[ exp((1/2 + iu) R(h_j, z)) L_k(h'(h_j, z)) ]`, where `L_k` are interpolation weights.

use std::ops::Range;

use super::axes::{PriceAxis, Stencil, VARIANCE_POINTS, VarianceAxis};
use crate::cancel::Cancel;
use crate::model::Dynamics;
use crate::numerics::{
    ComplexLanes, Complexes, LANES, Lanes, RealFft, Simd, exp, gauss_legendre, ln, normal_pdf, vectorized,
};
use crate::pricing::cache::Cached;

/// Draws beyond this have a probability below 1e-12.
const FARTHEST_DRAW: f64 = 7.2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Geometry {
    pub prices: PriceAxis,
    pub variances: VarianceAxis,
    /// From 1 up: how far the quadrature of a day goes beyond the least that serves.
    pub finesse: f64,
}

pub(super) struct Kernel {
    pub geometry: Geometry,
    pub fft: RealFft,
    /// `e^(x/2)` and its inverse at each node.
    pub root_prices: Vec<(f64, f64)>,
    blocks: Vec<Block>,
}

/// Eight rows of every matrix, one in each lane.
struct Block {
    /// The variances that these rows can reach in a day.
    columns: Range<usize>,
    /// By frequency and then by column, as far as the frequencies that a day does not wipe out.
    entries: Vec<Complexes>,
}

/// One way that a day can go.
struct QuadratureNode {
    weight: f64,
    log_return: f64,
    next: Stencil<VARIANCE_POINTS>,
}

impl Kernel {
    pub fn new(dynamics: &Dynamics, geometry: Geometry, cancel: &Cancel) -> Self {
        let root_price = |node| exp(0.5 * geometry.prices.node(node));
        Self {
            geometry,
            fft: RealFft::new(geometry.prices.count),
            root_prices: (0..geometry.prices.count).map(root_price).map(|root| (root, root.recip())).collect(),
            blocks: (0..geometry.variances.count)
                .step_by(LANES)
                .map(|first_row| Block::new(dynamics, &geometry, first_row, cancel))
                .collect(),
        }
    }

    /// `after = factors * M before`. Spectra are laid out by block of rows, and then by frequency.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, before: &[Complexes], factors: &[Complexes], after: &mut [Complexes]) {
        let frequencies = self.geometry.prices.count / 2;
        // Keeps coefficients that die away clear of subnormal numbers, which are slow.
        let dust = ComplexLanes { re: Lanes::splat(simd, 1e-100), im: Lanes::splat(simd, 1e-100) };
        for (block, after) in self.blocks.iter().zip(after.chunks_exact_mut(frequencies)) {
            let (reached, wiped_out) = after.split_at_mut(block.entries.len() / block.columns.len());
            for (m, (entries, result)) in block.entries.chunks_exact(block.columns.len()).zip(reached).enumerate() {
                let mut sum = ComplexLanes::zero(simd);
                for (entry, column) in entries.iter().zip(block.columns.clone()) {
                    let source = &before[column / LANES * frequencies + m];
                    sum =
                        sum + ComplexLanes::load(simd, entry) * ComplexLanes::splat_lane(simd, source, column % LANES);
                }
                *result = (sum * ComplexLanes::splat_lane(simd, &factors[m / LANES], m % LANES) + dust).to_arrays();
            }
            wiped_out.fill(Complexes::default());
        }
    }
}

impl Block {
    fn new(dynamics: &Dynamics, geometry: &Geometry, first_row: usize, cancel: &Cancel) -> Self {
        let reach = geometry.finesse * if dynamics.has_kink { 14.0 } else { 8.0 };
        let volatilities: [f64; LANES] = std::array::from_fn(|lane| geometry.variances.volatility(first_row + lane));
        let rows =
            volatilities.map(|volatility| nodes(dynamics, &geometry.variances, volatility, (reach / 2.5) as usize));
        let frequencies = volatilities.map(|volatility| {
            ((reach / (volatility * geometry.prices.frequency(LANES))).ceil().clamp(1.0, 1e6) as usize * LANES)
                .min(geometry.prices.count / 2)
        });
        let firsts = || rows.iter().flatten().map(|node| node.next.0 as usize);
        let columns = firsts().min().unwrap_or(0)..firsts().max().unwrap_or(0) + VARIANCE_POINTS;
        let mut block = Self { entries: vec![Complexes::default(); frequencies[0] * columns.len()], columns };
        for (lane, nodes) in rows.iter().enumerate() {
            cancel.checkpoint();
            vectorized!(simd => block.fill_lane(simd, lane, nodes, frequencies[lane], geometry.prices.frequency(1)));
        }
        block
    }

    /// One row of every matrix: the sum over the quadrature's nodes of each one's term times its interpolation weights.
    #[inline(always)]
    fn fill_lane<S: Simd>(&mut self, simd: S, lane: usize, nodes: &[QuadratureNode], frequencies: usize, spacing: f64) {
        // Each node's term at eight frequencies, and the turn that takes it to the next eight.
        let mut terms = Vec::with_capacity(nodes.len());
        for node in nodes {
            let angle = spacing * node.log_return;
            let term = ComplexLanes::rotation(Lanes::counting_from(simd, 0) * angle) * node.weight;
            terms.push((term, ComplexLanes::rotation(Lanes::splat(simd, LANES as f64 * angle))));
        }
        let width = self.columns.len();
        let mut sums = vec![ComplexLanes::zero(simd); width];
        for entries in self.entries[..frequencies * width].chunks_exact_mut(LANES * width) {
            for (QuadratureNode { next: (first, weights), .. }, (term, turn)) in nodes.iter().zip(&mut terms) {
                for (sum, &weight) in sums[*first as usize - self.columns.start..].iter_mut().zip(weights) {
                    *sum = *sum + *term * weight;
                }
                *term = *term * *turn;
            }
            for (column, sum) in sums.iter_mut().enumerate() {
                let [re, im] = std::mem::replace(sum, ComplexLanes::zero(simd)).to_arrays();
                for m in 0..LANES {
                    (entries[m * width + column][0][lane], entries[m * width + column][1][lane]) = (re[m], im[m]);
                }
            }
        }
    }
}

/// The panels of shifted draws that hold nearly all the probability. They meet at zero, where GJR, EGARCH
/// and the GED have a kink.
pub(super) fn draw_panels(shift: f64, per_side: usize) -> impl Iterator<Item = (f64, f64)> {
    let lowest = -FARTHEST_DRAW - shift;
    let highest = FARTHEST_DRAW - shift;
    let middle = if shift.abs() < FARTHEST_DRAW { 0.0 } else { -shift };
    [(lowest, middle), (middle, highest)].into_iter().flat_map(move |(from, to)| {
        let edge = move |panel: usize| from + (to - from) * panel as f64 / per_side as f64;
        (0..per_side).map(move |panel| (edge(panel), edge(panel + 1)))
    })
}

/// Gauss-Legendre nodes for a day of this volatility, moved and weighted so that the price is exactly a martingale.
fn nodes(
    dynamics: &Dynamics,
    variances: &VarianceAxis,
    volatility: f64,
    panels_per_side: usize,
) -> Vec<QuadratureNode> {
    let shift = dynamics.shift(volatility);
    let node = |(draw, weight): (f64, f64)| {
        let shock = dynamics.shock(draw);
        let next = variances.stencil(dynamics.next_variance(volatility * volatility, shock));
        QuadratureNode {
            weight: weight * normal_pdf(draw + shift),
            log_return: dynamics.log_return(volatility, shock),
            next,
        }
    };
    let mut nodes: Vec<QuadratureNode> =
        draw_panels(shift, panels_per_side).flat_map(|(from, to)| gauss_legendre(from, to, 1)).map(node).collect();
    // The sweep carries straight lines in the price exactly, so the quadrature must do so too.
    let mass: f64 = nodes.iter().map(|node| node.weight).sum();
    let leak = ln(nodes.iter().map(|node| node.weight * exp(node.log_return)).sum::<f64>() / mass);
    for node in &mut nodes {
        node.log_return -= leak;
        node.weight *= exp(0.5 * node.log_return) / mass;
    }
    nodes
}

impl Cached for Kernel {
    fn bytes(&self) -> usize {
        2 * size_of_val(&self.root_prices[..])
            + self.blocks.iter().map(|block| size_of_val(&block.entries[..])).sum::<usize>()
    }
}

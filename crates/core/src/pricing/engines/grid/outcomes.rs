//! What a surface will hold at the close, for each way that the rest of the day can go.
//!
//! The day's move so far is the same for every strike, so this is worked out at the surface's own prices, eight at a
//! time as they are needed, and every strike and bump interpolates it.

use super::axes::{PRICE_POINTS, PriceAxis, Stencil, VARIANCE_POINTS};
use super::surface::Surface;
use super::today::Quadrature;
use crate::numerics::{LANES, Lanes, Simd, vectorized};

/// Where one way of the day leads from a node of price.
struct Destination {
    chance: f64,
    across: Stencil<PRICE_POINTS>,
    down: Stencil<VARIANCE_POINTS>,
}

/// Both tables are by groups of eight prices, from one group before the axis to one after.
pub(super) struct Outcomes {
    destinations: Vec<Destination>,
    means: Vec<Option<[f64; LANES]>>,
    /// By price and then by panel, with a panel's nodes in lanes. Empty until it is needed.
    values: Vec<Vec<[f64; LANES]>>,
}

impl Outcomes {
    pub fn new(surface: &Surface, quadrature: &Quadrature) -> Self {
        let per_step = surface.prices.step().recip();
        let mut destinations = Vec::with_capacity(LANES * quadrature.panels.len());
        for panel in &quadrature.panels {
            destinations.extend((0..LANES).map(|node| Destination {
                chance: panel.chances[node],
                across: PriceAxis::stencil_at(panel.log_returns[node] * per_step),
                down: surface.variances.stencil(panel.variances[node]),
            }));
        }
        Self { destinations, means: vec![None; surface.prices.count / LANES + 2], values: Vec::new() }
    }

    /// The expected value, from an `x` that the surface covers.
    pub fn mean(&mut self, surface: &Surface, x: f64) -> f64 {
        let (first, weights) = surface.prices.stencil(x);
        let first = (first + LANES as isize) as usize;
        let groups = [first / LANES, first.div_ceil(LANES)].map(|group| {
            *self.means[group].get_or_insert_with(|| {
                vectorized!(simd => {
                    let mut sum = Lanes::splat(simd, 0.0);
                    for destination in &self.destinations {
                        sum = sum + destination.values(simd, surface, group) * destination.chance;
                    }
                    sum.to_array()
                })
            })
        });
        groups.as_flattened()[first % LANES..].iter().zip(weights).map(|(mean, weight)| mean * weight).sum()
    }

    /// Adds `weight` times the value at each node of the quadrature, from an `x` that the surface covers.
    pub fn add_to(&mut self, sums: &mut [[f64; LANES]], surface: &Surface, x: f64, weight: f64) {
        let (first, weights) = surface.prices.stencil(x);
        let first = (first + LANES as isize) as usize;
        let panels = sums.len();
        self.values.resize(self.means.len(), Vec::new());
        for group in [first / LANES, first.div_ceil(LANES)] {
            if self.values[group].is_empty() {
                self.values[group] = self.tabulate(surface, group);
            }
        }
        let rows: [&[[f64; LANES]]; PRICE_POINTS] =
            std::array::from_fn(|i| &self.values[(first + i) / LANES][(first + i) % LANES * panels..][..panels]);
        vectorized!(simd => for (panel, sum) in sums.iter_mut().enumerate() {
            let mut value = Lanes::splat(simd, 0.0);
            for (row, &across) in rows.iter().zip(&weights) {
                value = value + Lanes::load(simd, &row[panel]) * across;
            }
            *sum = (Lanes::load(simd, sum) + value * weight).to_array();
        });
    }

    fn tabulate(&self, surface: &Surface, group: usize) -> Vec<[f64; LANES]> {
        let panels = self.destinations.len() / LANES;
        let mut table = vec![[0.0; LANES]; LANES * panels];
        vectorized!(simd => for (node, destination) in self.destinations.iter().enumerate() {
            for (price, value) in destination.values(simd, surface, group).to_array().into_iter().enumerate() {
                table[price * panels + node / LANES][node % LANES] = value;
            }
        });
        table
    }
}

impl Destination {
    /// The surface where this way leads from each price of a group.
    #[inline(always)]
    fn values<S: Simd>(&self, simd: S, surface: &Surface, group: usize) -> Lanes<S> {
        let first = (group as isize - 1) * LANES as isize + self.across.0;
        let window: [f64; 2 * LANES] = surface.window(first, &self.down);
        let mut sum = Lanes::splat(simd, 0.0);
        for (values, &weight) in window.array_windows().zip(&self.across.1) {
            sum = sum + Lanes::load(simd, values) * weight;
        }
        sum
    }
}

//! The nodes of the grid, and interpolation between them.

use std::f64::consts::TAU;

/// The nodes that interpolation uses in each direction.
pub(super) const PRICE_POINTS: usize = 8;
pub(super) const VARIANCE_POINTS: usize = 6;

/// The first node of an interpolation, and the weights from it on.
pub(super) type Stencil<const N: usize> = (isize, [f64; N]);

/// Evenly spaced values of `x = ln(S / K)`, taken as one period.
#[derive(Clone, Copy, Debug)]
pub(super) struct PriceAxis {
    pub first: f64,
    pub period: f64,
    /// A power of two.
    pub count: usize,
}

impl PriceAxis {
    pub fn step(&self) -> f64 {
        self.period / self.count as f64
    }

    pub fn node(&self, index: usize) -> f64 {
        self.first + index as f64 * self.step()
    }

    pub fn frequency(&self, index: usize) -> f64 {
        index as f64 * TAU / self.period
    }

    /// It may reach past either end.
    pub fn stencil(&self, x: f64) -> Stencil<PRICE_POINTS> {
        let position = (x - self.first) / self.step();
        Self::stencil_at(position)
    }

    /// For a position counted in steps.
    pub fn stencil_at(position: f64) -> Stencil<PRICE_POINTS> {
        let truncated = position.clamp(-1e15, 1e15) as isize;
        let first = truncated - isize::from(position < 0.0) - (PRICE_POINTS as isize / 2 - 1);
        (first, lagrange(position - first as f64))
    }
}

/// Variances whose `1 / (sqrt(h) + offset)` is evenly spaced.
///
/// Values are smooth in `sqrt(h)` near zero, and the far tail is rare, so both ends need fewer nodes than
/// `ln h` would give them.
#[derive(Clone, Copy, Debug)]
pub(super) struct VarianceAxis {
    offset: f64,
    first: f64,
    step: f64,
    /// A multiple of the vector width.
    pub count: usize,
}

impl VarianceAxis {
    pub fn new((lowest, highest): (f64, f64), offset: f64, count: usize) -> Self {
        let first = (lowest + offset).recip();
        Self { offset, first, step: ((highest + offset).recip() - first) / (count - 1) as f64, count }
    }

    pub fn volatility(&self, row: usize) -> f64 {
        (self.first + row as f64 * self.step).recip() - self.offset
    }

    /// A variance outside the axis counts as its nearer end.
    pub fn stencil(&self, variance: f64) -> Stencil<VARIANCE_POINTS> {
        let position = (((variance.max(0.0).sqrt() + self.offset).recip() - self.first) / self.step)
            .clamp(0.0, (self.count - 1) as f64);
        let first =
            (position as isize - (VARIANCE_POINTS as isize / 2 - 1)).clamp(0, (self.count - VARIANCE_POINTS) as isize);
        (first, lagrange(position - first as f64))
    }
}

/// The weights of nodes `0..N` in their polynomial's value at `position`.
pub(super) fn lagrange<const N: usize>(position: f64) -> [f64; N] {
    let mut weights = const {
        let mut weights = [1.0; N];
        let mut i = 0;
        while i < N * N {
            if i / N != i % N {
                weights[i / N] /= (i / N) as f64 - (i % N) as f64;
            }
            i += 1;
        }
        weights
    };
    let mut before = 1.0;
    let mut after = 1.0;
    for i in 0..N {
        weights[i] *= before;
        weights[N - 1 - i] *= after;
        before *= position - i as f64;
        after *= position - (N - 1 - i) as f64;
    }
    weights
}

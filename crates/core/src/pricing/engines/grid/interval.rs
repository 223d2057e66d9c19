//! How a few sweeps serve every strike of a share with cash dividends.
//!
//! A price is `K v(S / K, D / K, h)`, so `v` is interpolated in `D / K`. The intervals are fixed, between powers of
//! four and then by halves, so a price does not depend on the other strikes of its batch.

use super::axes::lagrange;

pub(super) const NODES: usize = 5;

/// A range of the dividends' sum, in strikes, with evenly spaced nodes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub fn point(dividends: f64) -> Self {
        Self { low: dividends, high: dividends }
    }

    pub fn around(dividends: f64) -> Self {
        let low = libm::ldexp(1.0, libm::ilogb(dividends) & !1);
        Self { low, high: 4.0 * low }
    }

    pub fn is_point(&self) -> bool {
        self.low == self.high
    }

    pub fn middle(&self) -> f64 {
        0.5 * (self.low + self.high)
    }

    /// It shares three of its nodes with this one.
    pub fn half_with(&self, dividends: f64) -> Self {
        if dividends < self.middle() {
            Self { high: self.middle(), ..*self }
        } else {
            Self { low: self.middle(), ..*self }
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = f64> {
        let count = if self.is_point() { 1 } else { NODES };
        (0..count).map(|node| self.low + (self.high - self.low) * (node as f64 / (NODES - 1) as f64))
    }

    pub fn weights(&self, dividends: f64) -> [f64; NODES] {
        if self.is_point() {
            [1.0; NODES]
        } else {
            lagrange((dividends - self.low) / (self.high - self.low) * (NODES - 1) as f64)
        }
    }
}

/// The error of interpolating `values`, given the `tails` that they would be with no volatility.
///
/// The fourth difference measures a smooth function. But where a dividend starts to outweigh the interest on the strike,
/// a value far in the money has a kink, which can leave that difference at zero. Third differences always show it.
pub(super) fn interpolation_error(values: [f64; NODES], tails: [f64; NODES]) -> f64 {
    let thirds = |[a, b, c, d, e]: [f64; NODES]| (d - 3.0 * (c - b) - a, e - 3.0 * (d - c) - b);
    let largest = |(first, second): (f64, f64)| first.abs().max(second.abs());
    let (first, second) = thirds(values);
    largest((first, second)).min(0.6 * (second - first).abs() + largest(thirds(tails)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kink_anywhere_is_within_the_estimate() {
        let interval = Interval::around(0.03);
        assert_eq!(interval, Interval { low: 1.0 / 64.0, high: 1.0 / 16.0 });
        let at = |share: u32| interval.low + (interval.high - interval.low) * f64::from(share) / 97.0;
        for kink in (1..97).map(at) {
            let function = |dividends: f64| (dividends - kink).max(0.0);
            let values: [f64; NODES] = Vec::from_iter(interval.nodes().map(function)).try_into().unwrap();
            for dividends in (0..97).map(at) {
                let found: f64 =
                    interval.weights(dividends).iter().zip(values).map(|(weight, value)| weight * value).sum();
                assert!(
                    (found - function(dividends)).abs() <= interpolation_error(values, values),
                    "{kink} {dividends}"
                );
            }
        }
    }
}

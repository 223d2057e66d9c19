//! Paths as a holder sees them: prices after dividends, and volatilities.

use super::paths::{GROUP, PathRecord, Row};
use crate::market::Stop;
use crate::numerics::{LANES, Lanes, Real, Simd, vectorized};

/// A group's paths, with a row for each stop.
#[derive(Clone, Default)]
pub(super) struct PricePaths {
    /// It goes below zero where a dividend wipes the share out.
    pub prices: Vec<Row>,
    /// The next day's.
    pub volatilities: Vec<Row>,
    /// The next day's `q`, if the family has one.
    pub long_run: Vec<Row>,
}

/// Eight paths at one stop.
#[derive(Clone, Copy)]
pub(super) struct Moment<S: Simd> {
    pub price: Lanes<S>,
    pub volatility: Lanes<S>,
    /// Zero if the family has none.
    pub long_run: Lanes<S>,
}

impl PricePaths {
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, stop: usize, vector: usize) -> Moment<S> {
        Moment {
            price: Lanes::load(simd, &self.prices[stop][vector]),
            volatility: Lanes::load(simd, &self.volatilities[stop][vector]),
            long_run: Lanes::load(simd, self.long_run.get(stop).map_or(&[0.0; LANES], |row| &row[vector])),
        }
    }

    /// Reads a record, on which each stop has one of `rows`, from these spots.
    pub fn follow(&mut self, record: &PathRecord, rows: &[usize], stops: &[Stop], spots: &Row) {
        self.prices.resize(rows.len(), Row::default());
        self.volatilities.resize(rows.len(), Row::default());
        self.long_run.clear();
        self.long_run.extend(rows.iter().filter_map(|&row| record.long_run.get(row)));
        // What is left of each spot once the dividends so far have been set aside.
        let mut left = *spots;
        vectorized!(simd => for (i, (&row, stop)) in rows.iter().zip(stops).enumerate() {
            for (vector, left) in left.iter_mut().enumerate() {
                let growth = Lanes::load(simd, &record.growth[row][vector]).at_least(1e-100) * stop.growth;
                if stop.dividend > 0.0 {
                    *left = (Lanes::load(simd, left) - growth.recip() * stop.dividend).to_array();
                }
                self.prices[i][vector] = (Lanes::load(simd, left) * growth).to_array();
                self.volatilities[i][vector] = Lanes::load(simd, &record.variance[row][vector]).sqrt().to_array();
            }
        });
    }
}

/// Many groups' price paths, kept for a backward pass. The pass is bound by memory, so they are in single
/// precision, and all groups at one stop lie together.
pub(super) struct StoredPaths {
    pub groups: usize,
    series: usize,
    /// By stop, then group, then series, then path.
    values: Vec<f32>,
}

impl StoredPaths {
    pub fn bytes_per_group(stops: usize, has_long_run: bool) -> usize {
        stops * (2 + usize::from(has_long_run)) * GROUP * size_of::<f32>()
    }

    pub fn new(groups: usize, stops: usize, has_long_run: bool) -> Self {
        let values = vec![0.0; groups * Self::bytes_per_group(stops, has_long_run) / size_of::<f32>()];
        Self { groups, series: 2 + usize::from(has_long_run), values }
    }

    pub fn store(&mut self, group: usize, price_paths: &PricePaths) {
        for (series, rows) in
            [&price_paths.prices, &price_paths.volatilities, &price_paths.long_run].into_iter().enumerate()
        {
            for (stop, row) in rows.iter().enumerate() {
                let stored = &mut self.values[((stop * self.groups + group) * self.series + series) * GROUP..][..GROUP];
                stored
                    .iter_mut()
                    .zip(row.as_flattened())
                    .for_each(|(stored, &value)| *stored = value.at_most(1e30) as f32);
            }
        }
    }

    /// A group's prices at a stop, then its volatilities, then any `q`.
    #[inline(always)]
    pub fn rows(&self, group: usize, stop: usize) -> &[[[f32; LANES]; GROUP / LANES]] {
        self.values[(stop * self.groups + group) * self.series * GROUP..][..self.series * GROUP]
            .as_chunks()
            .0
            .as_chunks()
            .0
    }

    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, group: usize, stop: usize, vector: usize) -> Moment<S> {
        let rows = self.rows(group, stop);
        Moment {
            price: Lanes::widen(simd, &rows[0][vector]),
            volatility: Lanes::widen(simd, &rows[1][vector]),
            long_run: Lanes::widen(simd, rows.get(2).map_or(&[0.0; LANES], |row| &row[vector])),
        }
    }
}

//! Paths as a holder sees them: prices after dividends, and volatilities.

use super::paths::{Row, Tape};
use crate::market::Stop;
use crate::numerics::{Lanes, Real, vectorized};

/// A group's paths, with a row for each stop.
#[derive(Clone, Default)]
pub(super) struct Track {
    /// It goes below zero where a dividend wipes the share out.
    pub prices: Vec<Row>,
    /// The next day's.
    pub volatilities: Vec<Row>,
    /// The next day's `q`, if the family has one.
    pub long_run: Vec<Row>,
}

impl Track {
    /// Reads a tape, on which each stop has one of `rows`, from these spots.
    pub fn follow(&mut self, tape: &Tape, rows: &[usize], stops: &[Stop], spots: &Row) {
        self.prices.resize(rows.len(), Row::default());
        self.volatilities.resize(rows.len(), Row::default());
        self.long_run.clear();
        self.long_run.extend(rows.iter().filter_map(|&row| tape.long_run.get(row)));
        // What is left of each spot once the dividends so far have been set aside.
        let mut left = *spots;
        vectorized!(simd => for (i, (&row, stop)) in rows.iter().zip(stops).enumerate() {
            for (vector, left) in left.iter_mut().enumerate() {
                let growth = Lanes::load(simd, &tape.growth[row][vector]).at_least(1e-100) * stop.growth;
                if stop.dividend > 0.0 {
                    *left = (Lanes::load(simd, left) - growth.recip() * stop.dividend).to_array();
                }
                self.prices[i][vector] = (Lanes::load(simd, left) * growth).to_array();
                self.volatilities[i][vector] = Lanes::load(simd, &tape.variance[row][vector]).sqrt().to_array();
            }
        });
    }
}

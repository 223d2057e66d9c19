//! Term structures of rates and yields.

use super::Date;
use crate::numerics::Bits;

/// Where a point of a curve lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tenor {
    /// This long after the valuation.
    Years(f64),
    /// Actual days over 365 after the valuation.
    Date(Date),
}

/// Annual, continuously compounded zero rates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Curve {
    /// The same for every maturity.
    Flat(f64),
    /// Points in rising order. The forward rate is flat between them, and goes on beyond the last.
    Points(Vec<(Tenor, f64)>),
}

/// A curve as the interest that accrues by each time.
#[derive(Clone, Debug)]
pub(super) enum Accrual {
    Flat(f64),
    /// Times and the interest accrued by them, after an implicit `(0, 0)`.
    Knots(Vec<(f64, f64)>),
}

impl Accrual {
    pub fn between(&self, from: f64, to: f64) -> f64 {
        match self {
            Self::Flat(rate) => rate * (to - from),
            Self::Knots(knots) => accrued(knots, to) - accrued(knots, from),
        }
    }

    /// The rate at the very front.
    pub fn short_rate(&self) -> f64 {
        match self {
            Self::Flat(rate) => *rate,
            Self::Knots(knots) => knots[0].1 / knots[0].0,
        }
    }

    /// The lowest and the highest forward rate up to a time.
    pub fn extremes(&self, until: f64) -> (f64, f64) {
        let mut extremes = (self.short_rate(), self.short_rate());
        if let Self::Knots(knots) = self {
            for [(t0, y0), (t1, y1)] in knots.array_windows().take_while(|[from, _]| from.0 < until) {
                let rate = (y1 - y0) / (t1 - t0);
                extremes = (extremes.0.min(rate), extremes.1.max(rate));
            }
        }
        extremes
    }

    pub fn key(&self) -> AccrualKey {
        match self {
            Self::Flat(rate) => AccrualKey::Flat(Bits::of(*rate)),
            Self::Knots(knots) => AccrualKey::Knots(knots.iter().map(|knot| [knot.0, knot.1].map(Bits::of)).collect()),
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum AccrualKey {
    Flat(Bits),
    Knots(Vec<[Bits; 2]>),
}

impl AccrualKey {
    pub fn heap_bytes(&self) -> usize {
        if let Self::Knots(knots) = self { size_of_val(&knots[..]) } else { 0 }
    }
}

fn accrued(knots: &[(f64, f64)], time: f64) -> f64 {
    let right = knots.partition_point(|knot| knot.0 < time).min(knots.len() - 1);
    let (t0, y0) = if right == 0 { (0.0, 0.0) } else { knots[right - 1] };
    let (t1, y1) = knots[right];
    y0 + (y1 - y0) * (time - t0) / (t1 - t0)
}

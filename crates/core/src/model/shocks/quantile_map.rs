//! `G^-1(Phi(x))`, which turns a normal draw into a shock of the law `G`. It is a table, so that the engines take every
//! law as data.

use crate::numerics::{Lanes, Real, Simd, Spline};

/// The size of a shock by the distance of its draw from the one that gives zero. It is asked in rising order.
type Side<'a> = &'a mut dyn FnMut(f64) -> f64;

#[derive(Debug)]
pub(crate) struct QuantileMap {
    /// `Phi^-1(G(0))`. The map takes draws less this, so that the kinks of the news fall at zero under every law.
    pub draw_at_zero: f64,
    /// `None` if it mirrors the other side.
    below: Option<Spline>,
    above: Spline,
}

impl QuantileMap {
    pub fn new(draw_at_zero: f64, below: Option<Side>, above: Side) -> Self {
        let table = |side: Side| Spline::new(-20..8, side);
        Self { draw_at_zero, below: below.map(table), above: table(above) }
    }

    pub fn at(&self, draw: f64) -> f64 {
        self.below.as_ref().filter(|_| draw < 0.0).unwrap_or(&self.above).at(draw.abs()).copysign(draw)
    }

    /// [`Self::at`] in every lane.
    #[inline(always)]
    pub fn at_lanes<S: Simd>(&self, draw: Lanes<S>) -> Lanes<S> {
        let mut size = self.above.at_lanes(draw.abs());
        if let Some(below) = &self.below {
            size = draw.if_below(0.0, below.at_lanes(draw.abs()), size);
        }
        size.with_sign_of(draw)
    }
}

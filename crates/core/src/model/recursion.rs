//! The interface of a variance recursion, written once for every number type.

use super::VarianceState;
use crate::numerics::Real;

/// A family's parameters together with its running state.
pub(crate) trait Recursion<T: Real>: Clone {
    /// Whether a shock can push the variance below zero.
    const CAN_TURN_NEGATIVE: bool = false;

    /// The variance of the coming day.
    fn variance(&self) -> T;
    fn set_variance(&mut self, variance: T);
    fn advance(&mut self, day: &Day<T>);

    #[inline(always)]
    fn volatility(&self) -> T {
        self.variance().sqrt()
    }

    #[inline(always)]
    fn long_run_variance(&self) -> Option<T> {
        None
    }

    /// Keeps a simulated variance within bounds.
    #[inline(always)]
    fn confine(&mut self, floor: f64, ceiling: f64) {
        self.set_variance(self.variance().at_least(floor).at_most(ceiling));
    }
}

/// What a recursion starts from, besides its parameters.
pub(crate) struct Origin<'a, T> {
    pub state: &'a VarianceState,
    /// `E|z|` under the physical measure.
    pub mean_absolute_shock: T,
    /// Asks that the same bits come of a state however it was reached, at some cost in speed.
    pub resumable: bool,
}

/// One day's news: either as it happened, or its expected value.
#[derive(Clone, Copy)]
pub(crate) struct Day<T> {
    pub variance: T,
    pub volatility: T,
    /// `z`, or its mean.
    pub shock: T,
    /// `sqrt(h) z`, or its mean.
    pub innovation: T,
    /// On an expected day, `E[z^2; z < 0]`. The shock then has unit variance about `shock`.
    expected_downside: Option<f64>,
}

impl<T: Real> Day<T> {
    #[inline(always)]
    pub fn from_shock(variance: T, volatility: T, shock: T) -> Self {
        Self { variance, volatility, shock, innovation: volatility * shock, expected_downside: None }
    }

    #[inline(always)]
    pub fn from_innovation(variance: T, volatility: T, innovation: T) -> Self {
        Self { variance, volatility, shock: innovation / volatility, innovation, expected_downside: None }
    }

    #[inline(always)]
    pub fn expected(variance: T, mean_shock: T, downside: f64) -> Self {
        Self { expected_downside: Some(downside), ..Self::from_shock(variance, variance.sqrt(), mean_shock) }
    }

    /// `z^2`
    #[inline(always)]
    pub fn shock_squared(&self) -> T {
        self.square_of(self.shock, self.variance.constant(1.0))
    }

    /// `(z - centre)^2`
    #[inline(always)]
    pub fn shock_squared_about(&self, centre: T) -> T {
        self.square_of(self.shock - centre, self.variance.constant(1.0))
    }

    /// `h z^2`
    #[inline(always)]
    pub fn innovation_squared(&self) -> T {
        self.square_of(self.innovation, self.variance)
    }

    /// `h (z - centre)^2`
    #[inline(always)]
    pub fn innovation_squared_about(&self, centre: T) -> T {
        self.square_of(self.innovation - centre * self.volatility, self.variance)
    }

    /// `h z^2 [z < 0]`
    #[inline(always)]
    pub fn downside_squared(&self) -> T {
        match self.expected_downside {
            None => self.innovation.at_most(0.0).square(),
            Some(downside) => self.variance * downside,
        }
    }

    #[inline(always)]
    fn square_of(&self, value: T, variance_if_unknown: T) -> T {
        match self.expected_downside {
            None => value.square(),
            Some(_) => value.square() + variance_if_unknown,
        }
    }
}

//! The mean of a day's log return.

use serde::{Deserialize, Serialize};

use super::parameter::Unit;
use super::{Family, Parameter};
use crate::numerics::Real;

/// The mean log return under the physical measure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Mean {
    /// Lambda: `r + lambda h` in the affine families, `r + lambda sqrt(h) - h/2` in the others.
    RiskPremium(f64),
    /// The same daily mean whatever the variance and the rate.
    Constant(f64),
}

impl Mean {
    pub(crate) fn value(self) -> f64 {
        match self {
            Self::RiskPremium(value) | Self::Constant(value) => value,
        }
    }

    /// Its value, if it is of the same kind as the other.
    pub(crate) fn value_as(self, kind: Self) -> Option<f64> {
        (self.with_value(0.0) == kind.with_value(0.0)).then(|| self.value())
    }

    pub(crate) fn with_value(self, value: f64) -> Self {
        match self {
            Self::RiskPremium(_) => Self::RiskPremium(value),
            Self::Constant(_) => Self::Constant(value),
        }
    }

    pub(crate) fn parameter(self, family: Family) -> Parameter {
        match self {
            Self::RiskPremium(_) if family.is_affine() => Parameter::new("risk_premium", -1e5, 1e5, Unit::PerReturn),
            Self::RiskPremium(_) => Parameter::number("risk_premium", -10.0, 10.0),
            Self::Constant(_) => Parameter::new("constant_mean", -0.5, 0.5, Unit::Return),
        }
    }

    /// This kind of mean with `value` as its parameter.
    #[inline(always)]
    pub(crate) fn equation<T: Real>(self, family: Family, value: T, daily_rate: f64) -> MeanEquation<T> {
        match self {
            Self::RiskPremium(_) if family.is_affine() => MeanEquation::PerVariance(value),
            Self::RiskPremium(_) => MeanEquation::PerVolatility(value),
            Self::Constant(_) => MeanEquation::Fixed(value - daily_rate),
        }
    }
}

/// The mean log return in excess of the rate.
#[derive(Clone, Copy, Debug)]
pub(crate) enum MeanEquation<T> {
    PerVariance(T),
    PerVolatility(T),
    Fixed(T),
}

impl<T: Real> MeanEquation<T> {
    #[inline(always)]
    pub fn excess(&self, variance: T, volatility: T) -> T {
        match *self {
            Self::PerVariance(lambda) => lambda * variance,
            Self::PerVolatility(lambda) => lambda * volatility - variance * 0.5,
            Self::Fixed(excess) => excess,
        }
    }

    /// The `eta` that makes the discounted price a martingale when shocks are normal.
    #[inline(always)]
    pub fn normal_shift(&self, volatility: T) -> T {
        match *self {
            Self::PerVariance(lambda) => (lambda + 0.5) * volatility,
            Self::PerVolatility(lambda) => lambda,
            Self::Fixed(excess) => excess / volatility + volatility * 0.5,
        }
    }
}

impl MeanEquation<f64> {
    #[inline(always)]
    pub fn like<T: Real>(self, like: T) -> MeanEquation<T> {
        match self {
            Self::PerVariance(value) => MeanEquation::PerVariance(like.constant(value)),
            Self::PerVolatility(value) => MeanEquation::PerVolatility(like.constant(value)),
            Self::Fixed(value) => MeanEquation::Fixed(like.constant(value)),
        }
    }
}

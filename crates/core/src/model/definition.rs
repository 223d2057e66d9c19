//! A model: checked when built, and immutable.

use std::f64::consts::LN_2;
use std::mem::{Discriminant, discriminant};

use super::autoregression::{Autoregression, ShockMoments};
use super::{Factor, Family, Mean, Origin, Parameter, Shock, TRADING_DAYS_PER_YEAR, VarianceState};
use crate::error::{Error, Result};
use crate::limits;
use crate::numerics::{Bits, ln};

/// A fit that ends on a constraint meets it only to rounding.
const CONSTRAINT_ROUNDING: f64 = 1e-12;
/// An annual volatility of about 300%, above which percent units are the likelier cause.
const SUSPECT_VARIANCE: f64 = 0.036;

/// Return dynamics under the physical measure, in daily decimal units.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    family: Family,
    values: Vec<f64>,
    mean: Mean,
    shock: Shock,
}

/// A model as part of a cache's key.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct ModelKey {
    family: Family,
    mean: Discriminant<Mean>,
    shock: Discriminant<Shock>,
    values: Vec<Bits>,
}

impl Model {
    /// Builds a model from its variance parameters, in the order that [`Family`] gives.
    pub fn new(family: Family, values: &[f64], mean: Mean, shock: Shock) -> Result<Self> {
        Self::check_variance(family, values).map_err(|error| error.within(family.name()))?;
        mean.parameter(family).check(mean.value())?;
        for (parameter, &value) in shock.law().parameters().iter().zip(shock.values()) {
            parameter.check(value)?;
        }
        Ok(Self { family, values: values.to_vec(), mean, shock })
    }

    fn check_variance(family: Family, values: &[f64]) -> Result<()> {
        family.check()?;
        let rules = family.rules();
        let parameters = rules.parameters();
        if parameters.len() != values.len() {
            return Err(Error::invalid("", format!("takes {} parameters, got {}", parameters.len(), values.len())));
        }
        for (parameter, &value) in parameters.iter().zip(values) {
            parameter.check(value)?;
        }
        match rules.constraints(values).iter().find(|constraint| constraint.margin < -CONSTRAINT_ROUNDING) {
            Some(broken) => {
                Err(Error::invalid(broken.field, format!("variance stays positive only if {}", broken.statement)))
            }
            None => Ok(()),
        }
    }

    /// The variance family.
    pub fn family(&self) -> Family {
        self.family
    }

    /// The variance parameters, in the order that [`Family`] gives.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The mean equation.
    pub fn mean(&self) -> Mean {
        self.mean
    }

    /// The law of the shock.
    pub fn shock(&self) -> Shock {
        self.shock
    }

    /// The variance parameters, then the mean's, then the shock's.
    pub(crate) fn all_values(&self) -> impl Iterator<Item = f64> {
        self.values.iter().copied().chain([self.mean.value()]).chain(self.shock.values().iter().copied())
    }

    /// A model for a difference quotient, which may be a hair outside the bounds.
    pub(crate) fn unchecked(family: Family, values: &[f64], mean: Mean, shock: Shock) -> Self {
        Self { family, values: values.to_vec(), mean, shock }
    }

    /// The descriptions of [`Self::all_values`] for any model of this form.
    pub(crate) fn all_parameters(family: Family, mean: Mean, shock: Shock) -> Vec<Parameter> {
        family
            .rules()
            .parameters()
            .into_iter()
            .chain([mean.parameter(family)])
            .chain(shock.law().parameters())
            .collect()
    }

    pub(crate) fn key(&self) -> ModelKey {
        let Self { family, mean, shock, values: _ } = self;
        let values = self.all_values().map(Bits::of).collect();
        ModelKey { family: *family, mean: discriminant(mean), shock: discriminant(shock), values }
    }

    /// The unconditional daily variance under the physical measure, if there is one.
    pub fn stationary_variance(&self) -> Option<f64> {
        self.family.rules().stationary_variance(&self.values, self.shock)
    }

    /// The state to price from when nothing is known of the past.
    pub fn stationary_state(&self) -> Result<VarianceState> {
        let (lowest, highest) = limits::VARIANCES;
        match self.stationary_variance() {
            Some(variance) if (lowest..=highest).contains(&variance) => Ok(VarianceState::new(variance)),
            Some(variance) => Err(Error::invalid(
                "state",
                format!(
                    "is needed: the model's stationary daily variance is {variance:e}; are its parameters in percent units?"
                ),
            )),
            None => Err(Error::invalid(
                "state",
                format!("is needed: the model has no stationary variance (persistence {:.6})", self.persistence()),
            )),
        }
    }

    /// The sum of the autoregressive weights of expected variance; `beta` in EGARCH.
    pub fn persistence(&self) -> f64 {
        self.autoregression(&self.shock.law().moments()).persistence()
    }

    /// The trading days in which the slowest part of a shock to variance halves, if it does.
    pub fn half_life(&self) -> Option<f64> {
        let decay = self.autoregression(&self.shock.law().moments()).slowest_decay();
        (decay < 1.0 - 1e-12).then(|| -LN_2 / ln(decay))
    }

    pub(super) fn autoregression(&self, shocks: &ShockMoments) -> Autoregression {
        self.family.rules().autoregression(&self.values, shocks)
    }

    /// Whether shocks move the variance at all.
    pub(crate) fn has_random_variance(&self) -> bool {
        self.family.rules().is_random(&self.values)
    }

    /// The form under the pricing measure from which the Fourier engine works, if the model has one.
    pub(crate) fn affine_factors(&self) -> Option<Vec<Factor>> {
        match (self.mean, self.shock) {
            (Mean::RiskPremium(lambda), Shock::Normal) => {
                self.family.rules().affine_factors(&self.values, lambda + 0.5)
            }
            _ => None,
        }
    }

    /// Whether the Fourier engine serves it.
    #[doc(hidden)]
    pub fn is_affine(&self) -> bool {
        self.affine_factors().is_some()
    }

    /// The values of [`Self::affine_factors`] in a state.
    pub(crate) fn affine_state(&self, state: &VarianceState) -> Vec<f64> {
        self.family.rules().affine_state(&self.values, state)
    }

    pub(crate) fn origin<'a>(&self, state: &'a VarianceState) -> Origin<'a, f64> {
        Origin { state, mean_absolute_shock: self.shock.law().mean_absolute(), resumable: true }
    }

    /// What looks like a mistake of units.
    #[doc(hidden)]
    pub fn warnings(&self) -> Vec<String> {
        let level = self
            .stationary_variance()
            .unwrap_or_else(|| self.autoregression(&self.shock.law().moments()).intercept * 100.0);
        let mut warnings = Vec::from_iter(suspect_variance("the model's long-run", level));
        if let Mean::Constant(mean) = self.mean
            && mean.abs() > 0.01
        {
            warnings.push(format!("constant_mean is {:.1}% a day; it is a daily decimal, not a percent", 100.0 * mean));
        }
        warnings
    }

    /// What looks like a mistake in a state to be used with this model.
    pub(crate) fn state_warnings(&self, state: &VarianceState) -> Vec<String> {
        let mut warnings = Vec::from_iter(suspect_variance("the state's", state.next_variance));
        let given = state.past_days.len();
        let used = self.family.remembered_days();
        if given > used {
            warnings.push(format!("the model uses {used} of the state's {given} past_days"));
        }
        warnings
    }
}

fn suspect_variance(whose: &str, variance: f64) -> Option<String> {
    (variance > SUSPECT_VARIANCE).then(|| {
        let percent = 100.0 * (TRADING_DAYS_PER_YEAR * variance).sqrt();
        format!("{whose} volatility is {percent:.0}% a year; variances are daily and in decimal returns, not percent")
    })
}

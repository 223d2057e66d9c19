//! The safe region: the models that survive the closes that follow a fit.

use crate::model::{Constraint, Mean, Rules};

/// How much of a family a fit may search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Region {
    Whole,
    /// The filter forgets its start, and the variance stays positive. It serves fits to quotes, since a steep smile
    /// takes more leverage than the limits on news impact allow.
    Stable,
    /// That, within those limits.
    Moderate,
}

impl Region {
    pub fn constraints(self, rules: &dyn Rules, values: &[f64], mean: Mean, variance: f64) -> Vec<Constraint> {
        let premium = mean.value_as(Mean::RiskPremium(0.0)).unwrap_or(0.0);
        match self {
            Self::Whole => Vec::new(),
            Self::Stable => rules.stability(values, premium, variance),
            Self::Moderate => {
                [rules.stability(values, premium, variance), rules.news_impact_limits(values, variance)].concat()
            }
        }
    }
}

/// For a model that breaks this condition.
pub(super) fn hazard_warning(condition: &str) -> String {
    format!(
        "the model is outside the safe region, so a later close may break its filter: it fails the condition that {condition}"
    )
}

/// For a fit that the region has held back. `cost` says how much better the other one does.
pub(super) fn cost_warning(cost: &str, condition: &str) -> String {
    format!(
        "keeping to the safe region cost {cost}: the best fit outside it fails the condition that {condition}; \
         set unconstrained to get that one"
    )
}

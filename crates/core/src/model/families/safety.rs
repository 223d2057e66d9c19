//! The conditions of the safe region that several families share. Variances are in units of the sample's.

use crate::model::Constraint;

/// The most of an error in the state that may be left a day later: it halves in under three years.
pub(super) const LONGEST_MEMORY: f64 = 0.999;

pub(super) fn limit(statement: &'static str, margin: f64) -> Constraint {
    Constraint { field: "", statement, margin }
}

pub(super) fn forgets_start(memory: f64) -> Constraint {
    limit("the filter forgets its start", LONGEST_MEMORY - memory)
}

/// `trough` is the lowest point of the news impact curve (Engle and Ng, 1993) from a variance of one.
pub(super) fn falls_gradually(trough: f64) -> Constraint {
    limit("no one return takes over 30% off the variance", trough - 0.7)
}

/// A family with `h' = floor + beta h + news e^2 + ...`, where the rest is leverage or has a mean of zero.
pub(super) struct Quadratic {
    pub floor: f64,
    pub news: f64,
    pub beta: f64,
    /// What leverage and the risk premium add to `beta` in the filter's memory.
    pub leverage: f64,
}

impl Quadratic {
    pub fn stability(&self) -> Vec<Constraint> {
        let stays_positive = limit("the variance stays positive", self.floor + self.beta - 0.01);
        vec![forgets_start(self.beta + self.leverage), stays_positive]
    }

    /// For a family whose leverage can cancel a large return.
    pub fn news_impact_limits(&self) -> Vec<Constraint> {
        vec![falls_gradually(self.floor + self.beta), self.survives_rallies()]
    }

    /// A long rally cancels the leverage, and leaves only the floor and the news to hold the variance up.
    pub fn survives_rallies(&self) -> Constraint {
        limit("a long rally leaves a tenth of the variance", self.floor + self.news - 0.1 * (1.0 - self.beta))
    }
}

//! Return dynamics: a variance family, a mean and a shock, and the state that they filter.

mod autoregression;
mod definition;
mod families;
mod filter;
mod mean;
mod measure;
mod parameter;
mod recursion;
mod shock;
mod state;

pub use definition::Model;
pub use families::Family;
pub(crate) use families::{Factor, Rules, with_recursion};
pub use filter::Filtered;
pub(crate) use filter::{Breakdown, TRADING_DAYS_PER_YEAR, first_variance, sample_variance, walk};
pub use mean::Mean;
pub(crate) use mean::MeanEquation;
pub use measure::Measure;
pub(crate) use measure::{Dynamics, RestOfDay, Today};
pub(crate) use parameter::{Constraint, Parameter};
pub(crate) use recursion::{Day, Origin, Recursion};
pub(crate) use shock::Density;
pub use shock::Shock;
pub use state::{PastDay, VarianceState};

/// The recursions by name, for `with_recursion!`.
pub(crate) mod recursions {
    pub(crate) use super::families::{
        component::Component, constant::Constant, egarch::Egarch, figarch::Figarch, garch::Garch, gjr::Gjr,
        heston_nandi::HestonNandi, ngarch::Ngarch,
    };
}

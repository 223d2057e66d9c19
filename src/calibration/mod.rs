//! Fits a model to returns, and says how well it fits.

mod diagnostics;
mod inference;
mod likelihood;
mod optimizer;
mod quadratic;
mod returns;
mod search;
mod space;
mod specification;

pub use diagnostics::{Diagnostics, LjungBox};
pub use returns::fit_returns;
pub use specification::{Estimate, Fit, Specification};

type Vector = nalgebra::DVector<f64>;
type Matrix = nalgebra::DMatrix<f64>;

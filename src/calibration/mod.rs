//! Fits a model to returns or to option quotes, and says how well it fits.

mod diagnostics;
pub(crate) mod evaluation;
mod gauss_newton;
mod inference;
mod likelihood;
mod losses;
mod monitor;
mod optimizer;
mod panel;
mod quadratic;
mod quotes;
mod region;
mod returns;
mod search;
mod space;
mod specification;

pub use diagnostics::{Diagnostics, LjungBox};
pub use losses::{Errors, Losses, Residual};
pub(crate) use monitor::{Monitor, Progress};
pub use panel::{Chain, ImpliedForward, Loss, Quote, Quoted, Reason, Screen};
pub(crate) use quotes::fit_quotes_with;
pub use quotes::{Criterion, DateFit, QuoteFit, Target, fit_quotes};
pub use returns::fit_returns;
pub(crate) use returns::fit_until;
pub use specification::{Estimate, Fit, Specification};

type Vector = nalgebra::DVector<f64>;
type Matrix = nalgebra::DMatrix<f64>;

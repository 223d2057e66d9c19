//! Simulation, for every model.

pub(in crate::pricing) mod american;
mod controls;
mod differences;
pub(in crate::pricing) mod european;
pub(in crate::pricing) mod path_count;
pub(in crate::pricing) mod paths;
pub(in crate::pricing) mod payoff;
mod premium;
mod price_paths;
mod regression;
mod rule;
mod sample;
mod scenario;
pub(in crate::pricing) mod surrogate;
mod terminal_price;

use super::Support;
pub(in crate::pricing) use sample::pair_error;

pub(in crate::pricing) const SUPPORT: Support =
    Support { model_obstacle: |_| None, other_payoffs: true, paths: true, early_exercise: true, drops: true };

//! Simulation, for every model.

pub(super) mod american;
pub(super) mod european;
pub(super) mod paths;
mod premium;
mod regression;
mod rule;
mod sample;
mod scenario;
pub(super) mod sketch;
mod track;

pub(super) use sample::pair_error;

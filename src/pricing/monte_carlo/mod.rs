//! Simulation, for every model.

pub(super) mod european;
pub(super) mod paths;
mod sample;
mod scenario;

pub(super) use sample::pair_error;

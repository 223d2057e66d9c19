//! Simulation, for every model.

pub(super) mod american;
mod controls;
pub(super) mod european;
pub(super) mod ladder;
pub(super) mod paths;
mod premium;
mod recipe;
mod regression;
mod rule;
mod sample;
mod scenario;
pub(super) mod sketch;
mod track;

pub(super) use sample::pair_error;

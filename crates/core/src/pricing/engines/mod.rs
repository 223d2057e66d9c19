//! The engines. Each says what it supports, and values what it is given. None calls another, or the routing above it.

pub(super) mod analytic;
pub(super) mod fourier;
pub(super) mod grid;
pub(super) mod monte_carlo;
mod smile;
mod support;

pub(crate) use self::smile::Smile;
pub(super) use self::support::Support;

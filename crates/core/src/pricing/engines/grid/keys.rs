//! What each of the grid's cached values depends on.

use super::domain::{Domain, Refinement, SizingKey};
use super::kernel::Kernel;
use super::surface::Surface;
use crate::market::{Side, StepsKey};
use crate::numerics::Bits;
use crate::pricing::cache::Key;
use crate::pricing::prepared::ModelId;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct DomainKey {
    /// The request's own model sizes the grid, also for a bumped one.
    pub model: ModelId,
    pub sizing: SizingKey,
}

impl Key for DomainKey {
    type Value = Domain;
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct KernelKey {
    pub domain: DomainKey,
    pub refinement: Refinement,
    pub model: ModelId,
}

impl Key for KernelKey {
    type Value = Kernel;
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Steps {
    /// All alike, with this daily rate and yield.
    Even(Bits, Bits),
    Uneven(Box<StepsKey>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct SurfaceKey {
    pub kernel: KernelKey,
    pub side: Side,
    pub is_american: bool,
    /// The night's share of a day's variance, under morning settlement.
    pub last_night: Option<Bits>,
    pub steps: Steps,
    /// Values are in strikes, so it matters only beside a cash dividend.
    pub strike: Option<Bits>,
    pub trading_days: u32,
}

impl Key for SurfaceKey {
    type Value = Surface;

    fn heap_bytes(&self) -> usize {
        if let Steps::Uneven(steps) = &self.steps { size_of::<StepsKey>() + steps.heap_bytes() } else { 0 }
    }
}

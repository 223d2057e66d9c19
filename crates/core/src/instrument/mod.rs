//! What is valued: a payoff, its exercise and its maturity. An instrument is data, and knows nothing of any engine.

mod vanilla;

use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use crate::market::{Contract, Exercise, Maturity, Settlement, Vanilla};

/// One number for each of a block of paths.
pub type Block = [f64; 64];

/// What an instrument pays at expiry.
pub trait Payoff: Debug + Sync + RefUnwindSafe {
    /// What each path pays. If [`Self::needs_path`], `prices` has the valuation day's close, each later one, and last the
    /// price that settles it. Otherwise it has only that.
    fn pay(&self, prices: &[Block]) -> Block;

    /// Whether it depends on more than the last price.
    fn needs_path(&self) -> bool;

    /// Whether it has no jump. If it has one, a small bump moves few paths, and those by much.
    fn is_continuous(&self) -> bool;

    /// The least that it can be expected to pay, under any law with this forward.
    fn floor(&self, _forward: f64) -> f64 {
        f64::NEG_INFINITY
    }

    /// Itself, if it is a plain call or put.
    fn vanilla(&self) -> Option<Vanilla> {
        None
    }
}

/// A payoff, and when it is paid.
#[derive(Clone, Copy, Debug)]
pub struct Instrument<'a> {
    pub(crate) payoff: &'a dyn Payoff,
    pub(crate) exercise: Exercise,
    pub(crate) maturity: Maturity,
    pub(crate) settlement: Settlement,
}

/// What an engine must be able to do in order to value an instrument.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    /// One that is no plain call or put.
    pub other_payoff: bool,
    pub path: bool,
    pub early_exercise: bool,
}

impl<'a> Instrument<'a> {
    /// One that settles at the close.
    pub fn new(payoff: &'a dyn Payoff, exercise: Exercise, maturity: Maturity) -> Self {
        Self { payoff, exercise, maturity, settlement: Settlement::Close }
    }

    #[inline]
    pub(crate) fn needs(&self) -> Needs {
        Needs {
            other_payoff: self.payoff.vanilla().is_none(),
            path: self.payoff.needs_path(),
            early_exercise: self.exercise != Exercise::European,
        }
    }
}

impl<'a> From<&'a Contract> for Instrument<'a> {
    fn from(Contract { payoff, exercise, maturity, settlement }: &'a Contract) -> Self {
        Self { payoff, exercise: *exercise, maturity: *maturity, settlement: *settlement }
    }
}

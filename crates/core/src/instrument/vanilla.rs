//! The payoff of a plain call or put.

use super::{Block, Payoff};
use crate::market::Vanilla;

impl Payoff for Vanilla {
    fn pay(&self, prices: &[Block]) -> Block {
        prices[0].map(|price| self.at(price))
    }

    fn needs_path(&self) -> bool {
        false
    }

    fn is_continuous(&self) -> bool {
        true
    }

    /// By Jensen's inequality, since it is convex.
    fn floor(&self, forward: f64) -> f64 {
        self.at(forward)
    }

    fn vanilla(&self) -> Option<Vanilla> {
        Some(*self)
    }
}

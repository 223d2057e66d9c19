//! Which quotes to leave out, and why.

use super::{Quote, Quoted, ScreenedQuote};
use crate::error::{Error, Result, within_range};
use crate::market::Side;

/// Filters to apply besides the checks that every quote must pass. The default applies none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Screen {
    /// The fewest calendar days to expiry.
    pub min_days: Option<u32>,
    /// The most calendar days to expiry.
    pub max_days: Option<u32>,
    /// The lowest strike over forward.
    pub min_moneyness: Option<f64>,
    /// The highest strike over forward.
    pub max_moneyness: Option<f64>,
    /// The lowest price or midpoint.
    pub min_price: Option<f64>,
    /// Keeps calls struck at or above the forward, and puts struck below it.
    pub out_of_the_money: bool,
    /// Takes each expiry's forward from put-call parity.
    pub parity_forwards: bool,
}

/// Why a quote was left out. A quote counts under the first of these that applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reason {
    /// It has no time left.
    Expired,
    /// Its bid, or its only price, is not above zero.
    ZeroBid,
    /// Its bid is above its ask.
    Crossed,
    /// An earlier quote is for the same contract, date and spot.
    Duplicate,
    /// Its weight is zero.
    ZeroWeight,
    /// It is outside `min_days` and `max_days`.
    Maturity,
    /// It is outside `min_moneyness` and `max_moneyness`.
    Moneyness,
    /// It is in the money, and `out_of_the_money` is set.
    InTheMoney,
    /// It is below `min_price`.
    LowPrice,
    /// Its price is on or beyond the least or the most that the option can be worth.
    Bounds,
    /// With its neighbours in strike, it offers a spread or a butterfly for less than nothing.
    Arbitrage,
}

impl Reason {
    pub(super) fn phrase(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::ZeroBid => "with a zero bid or price",
            Self::Crossed => "crossed",
            Self::Duplicate => "duplicate",
            Self::ZeroWeight => "of zero weight",
            Self::Maturity => "outside the range of days",
            Self::Moneyness => "outside the range of moneyness",
            Self::InTheMoney => "in the money",
            Self::LowPrice => "below the minimum price",
            Self::Bounds => "outside the bounds of no arbitrage",
            Self::Arbitrage => "in an arbitrage across strikes",
        }
    }
}

impl Quote {
    /// What is wrong with its prices in themselves.
    pub(super) fn defect(&self) -> Option<Reason> {
        match self.quoted {
            Quoted::Price(bid) | Quoted::Spread(bid, _) if bid <= 0.0 => Some(Reason::ZeroBid),
            Quoted::Spread(bid, ask) if bid > ask => Some(Reason::Crossed),
            _ => None,
        }
    }
}

impl Screen {
    pub(super) fn check(&self) -> Result<()> {
        let ranges = [
            ("min_moneyness", self.min_moneyness),
            ("max_moneyness", self.max_moneyness),
            ("min_price", self.min_price),
        ];
        for (field, value) in ranges {
            value.map(|value| within_range(field, value, 0.0, 1e15)).transpose()?;
        }
        if self.min_days.zip(self.max_days).is_some_and(|(least, most)| least > most) {
            return Err(Error::invalid("min_days", "is above max_days"));
        }
        if self.min_moneyness.zip(self.max_moneyness).is_some_and(|(least, most)| least > most) {
            return Err(Error::invalid("min_moneyness", "is above max_moneyness"));
        }
        Ok(())
    }

    pub(super) fn objection(&self, quote: &ScreenedQuote) -> Option<Reason> {
        let days = quote.calendar_days();
        let moneyness = quote.moneyness();
        let objections = [
            (quote.weight == 0.0, Reason::ZeroWeight),
            (!(self.min_days.unwrap_or(0)..=self.max_days.unwrap_or(u32::MAX)).contains(&days), Reason::Maturity),
            (
                !(self.min_moneyness.unwrap_or(0.0)..=self.max_moneyness.unwrap_or(f64::MAX)).contains(&moneyness),
                Reason::Moneyness,
            ),
            (
                self.out_of_the_money && (quote.contract.payoff.side == Side::Call) != (moneyness >= 1.0),
                Reason::InTheMoney,
            ),
            (self.min_price.is_some_and(|least| quote.price < least), Reason::LowPrice),
        ];
        objections.into_iter().find(|objection| objection.0).map(|objection| objection.1)
    }
}

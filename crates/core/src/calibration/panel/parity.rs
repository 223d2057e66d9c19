//! Forwards from put-call parity: `F = K + (C - P) / D`.

use std::collections::BTreeMap;

use super::ScreenedQuote;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::market::{Date, Forward, Market, Maturity, ResolvedMarket, Side};
use crate::numerics::ln;
use crate::pricing::black::Black;

/// An expiry's forward is the median over this many strikes, those nearest the money.
const STRIKES: usize = 5;
/// Early-exercise premiums depend on the forward, and the forward on them.
const AMERICAN_ROUNDS: usize = 4;

/// Closing prices are not of one moment, so a forward may be off by this share and contradict nothing.
const FORWARD_SLACK: f64 = 0.002;

/// What the calls and puts of one expiry say of its forward.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ImpliedForward {
    /// The index of the chain.
    pub chain: usize,
    /// A date, if that can be known.
    pub expiry: Maturity,
    /// Days of variance until then.
    pub trading_days: u32,
    /// By put-call parity.
    pub forward: f64,
    /// The yield that gives it, at the chain's rate and with no cash dividends.
    pub dividend_yield: f64,
    /// From the chain's market as it was given.
    pub market_forward: f64,
    /// Whether the two are further apart than the spreads allow.
    pub is_contradicted: bool,
    #[doc(hidden)]
    pub date: Option<Date>,
    pub(crate) spot: f64,
    #[doc(hidden)]
    pub years: f64,
}

struct Expiry<'a> {
    any: &'a ScreenedQuote,
    /// Calls with their puts.
    pairs: Vec<[&'a ScreenedQuote; 2]>,
}

pub(super) struct Parity {
    /// With the forwards that its quotes imply.
    pub market: Market,
    pub forwards: Vec<ImpliedForward>,
    /// The expiries that had no pair, and kept their own forward.
    pub unpaired: usize,
}

impl Parity {
    pub fn new(market: &Market, quotes: &[ScreenedQuote], cancel: &Cancel) -> Result<Self> {
        let expiries = pair_up(quotes);
        let mut implied = market.clone();
        for _ in 0..if quotes.iter().any(ScreenedQuote::is_american) { AMERICAN_ROUNDS } else { 1 } {
            let resolved = ResolvedMarket::new(&implied)?;
            let forward = |expiry: &Expiry| {
                cancel.checkpoint();
                Forward { maturity: expiry.any.contract.maturity, price: expiry.forward(&resolved) }
            };
            implied.forwards = expiries.iter().map(forward).collect();
        }
        let paired = expiries
            .iter()
            .zip(&implied.forwards)
            .filter(|(expiry, forward)| !expiry.pairs.is_empty() && forward.price > 0.0);
        let forwards = paired.map(|(expiry, forward)| expiry.describe(market, forward.price)).collect();
        Ok(Self {
            market: implied,
            forwards,
            unpaired: expiries.iter().filter(|expiry| expiry.pairs.is_empty()).count(),
        })
    }
}

/// A warning if the markets' own forwards are not those of the quotes.
pub(super) fn contradiction(forwards: &[ImpliedForward]) -> Option<String> {
    let contradicted = || forwards.iter().filter(|implied| implied.is_contradicted);
    let gap = |implied: &ImpliedForward| (implied.forward / implied.market_forward - 1.0).abs();
    let worst = contradicted().max_by(|a, b| gap(a).total_cmp(&gap(b)))?;
    let expiry = match worst.expiry {
        Maturity::Date(date) => date.to_string(),
        Maturity::TradingDays(days) => format!("{days} trading days"),
    };
    Some(format!(
        "put-call parity contradicts the market's forward at {} of {} expiries: for {expiry} the quotes imply {:.2}, \
         which is a yield of {:.4}, and the market gives {:.2}; give the right spot, rate, yield and dividends, or set \
         screen.parity_forwards",
        contradicted().count(),
        forwards.len(),
        worst.forward,
        worst.dividend_yield,
        worst.market_forward
    ))
}

/// The shortest first.
fn pair_up(quotes: &[ScreenedQuote]) -> Vec<Expiry<'_>> {
    let by_identity: BTreeMap<_, &ScreenedQuote> = quotes.iter().map(|quote| (quote.identity(), quote)).collect();
    let mut expiries: BTreeMap<Maturity, Expiry> = BTreeMap::new();
    for (&(expiry, settlement, is_american, side, strike), &quote) in &by_identity {
        let pairs = &mut expiries.entry(expiry).or_insert(Expiry { any: quote, pairs: Vec::new() }).pairs;
        let put = by_identity.get(&(expiry, settlement, is_american, Side::Put, strike));
        pairs.extend(put.filter(|_| side == Side::Call).map(|&put| [quote, put]));
    }
    let mut expiries = Vec::from_iter(expiries.into_values());
    for expiry in &mut expiries {
        let distance = |[call, put]: &[&ScreenedQuote; 2]| (call.price - put.price).abs();
        expiry.pairs.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        expiry.pairs.truncate(STRIKES);
    }
    expiries.sort_by(|a, b| a.any.years.total_cmp(&b.any.years));
    expiries.dedup_by_key(|expiry| expiry.any.years);
    expiries
}

impl ImpliedForward {
    /// The yield that gives it at another rate.
    #[doc(hidden)]
    pub fn yield_at(&self, rate: f64) -> f64 {
        rate - ln(self.forward / self.spot) / self.years
    }

    #[doc(hidden)]
    pub fn agrees_with(&self, rate: f64, dividend_yield: f64) -> bool {
        (self.yield_at(rate) - dividend_yield).abs() * self.years <= FORWARD_SLACK
    }
}

impl Expiry<'_> {
    fn describe(&self, market: &Market, forward: f64) -> ImpliedForward {
        let ScreenedQuote { origin, expiry, days, discount, years, forward: market_forward, .. } = *self.any;
        let half_spread = |quote: &ScreenedQuote| quote.spread.map_or(0.0, |(bid, ask)| 0.5 * (ask - bid));
        let room = super::median(self.pairs.iter().map(|[call, put]| half_spread(call) + half_spread(put)).collect());
        ImpliedForward {
            chain: origin.0,
            expiry,
            trading_days: days,
            forward,
            dividend_yield: -ln(discount * forward / market.spot) / years,
            market_forward,
            is_contradicted: (forward - market_forward).abs()
                > f64::max(room.unwrap_or(0.0) / discount, FORWARD_SLACK * forward),
            date: market.valuation_date,
            spot: market.spot,
            years,
        }
    }

    fn forward(&self, market: &ResolvedMarket) -> f64 {
        let european = |quote: &ScreenedQuote| {
            let option = Black::new(market, &quote.contract).ok().filter(|_| quote.is_american());
            quote.price - option.and_then(|option| quote.with_volatility(&option)).map_or(0.0, |quote| quote.premium)
        };
        let implied = |&[call, put]: &[&ScreenedQuote; 2]| {
            call.contract.payoff.strike + (european(call) - european(put)) / call.discount
        };
        super::median(self.pairs.iter().map(implied).collect()).unwrap_or(self.any.forward)
    }
}

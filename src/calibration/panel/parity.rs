//! Forwards from put-call parity: `F = K + (C - P) / D`.

use std::collections::BTreeMap;

use super::Mark;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::market::{Forward, Market, Maturity, ResolvedMarket, Side};
use crate::pricing::black::Black;

/// An expiry's forward is the median over this many strikes, those nearest the money.
const STRIKES: usize = 5;
/// Early-exercise premiums depend on the forward, and the forward on them.
const AMERICAN_ROUNDS: usize = 4;

struct Expiry<'a> {
    any: &'a Mark,
    /// Calls with their puts.
    pairs: Vec<[&'a Mark; 2]>,
}

/// The market with the forwards that its quotes imply, and how many expiries had no pair and kept their own.
pub(super) fn with_forwards(market: &Market, marks: &[Mark], cancel: &Cancel) -> Result<(Market, usize)> {
    let expiries = pair_up(marks);
    let mut implied = market.clone();
    for _ in 0..if marks.iter().any(Mark::is_american) { AMERICAN_ROUNDS } else { 1 } {
        let resolved = ResolvedMarket::new(&implied)?;
        let forward = |expiry: &Expiry| {
            cancel.checkpoint();
            Forward { maturity: expiry.any.contract.maturity, price: expiry.forward(&resolved) }
        };
        implied.forwards = expiries.iter().map(forward).collect();
    }
    Ok((implied, expiries.iter().filter(|expiry| expiry.pairs.is_empty()).count()))
}

/// The shortest first.
fn pair_up(marks: &[Mark]) -> Vec<Expiry<'_>> {
    let by_identity: BTreeMap<_, &Mark> = marks.iter().map(|mark| (mark.identity(), mark)).collect();
    let mut expiries: BTreeMap<Maturity, Expiry> = BTreeMap::new();
    for (&(expiry, settlement, is_american, side, strike), &mark) in &by_identity {
        let pairs = &mut expiries.entry(expiry).or_insert(Expiry { any: mark, pairs: Vec::new() }).pairs;
        let put = by_identity.get(&(expiry, settlement, is_american, Side::Put, strike));
        pairs.extend(put.filter(|_| side == Side::Call).map(|&put| [mark, put]));
    }
    let mut expiries = Vec::from_iter(expiries.into_values());
    for expiry in &mut expiries {
        let distance = |[call, put]: &[&Mark; 2]| (call.price - put.price).abs();
        expiry.pairs.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        expiry.pairs.truncate(STRIKES);
    }
    expiries.sort_by(|a, b| a.any.years.total_cmp(&b.any.years));
    expiries.dedup_by_key(|expiry| expiry.any.years);
    expiries
}

impl Expiry<'_> {
    fn forward(&self, market: &ResolvedMarket) -> f64 {
        let european = |mark: &Mark| {
            let option = Black::new(market, &mark.contract).ok().filter(|_| mark.is_american());
            mark.price - option.and_then(|option| mark.with_volatility(&option)).map_or(0.0, |mark| mark.premium)
        };
        let implied =
            |&[call, put]: &[&Mark; 2]| call.contract.strike + (european(call) - european(put)) / call.discount;
        super::median(self.pairs.iter().map(implied).collect()).unwrap_or(self.any.forward)
    }
}

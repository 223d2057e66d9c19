//! Finds the quotes that break the shape which prices must have across strikes.

use super::{ScreenedQuote, median};
use crate::market::Side;

/// A lone price is not firm: it is taken as good to this share of the forward.
const ASSUMED_HALF_SPREAD: f64 = 1e-3;
/// Each pass uncovers what the last one's removals brought together. Real chains need two or three.
const MOST_PASSES: usize = 50;

/// The quotes that are left once no neighbours offer a spread or a butterfly for less than nothing.
pub(super) fn without_arbitrage(mut quotes: Vec<ScreenedQuote>) -> Vec<ScreenedQuote> {
    let series = |quote: &ScreenedQuote| {
        let (expiry, settlement, is_american, side, _) = quote.identity();
        (expiry, settlement, is_american, side)
    };
    // Positive numbers sort as their bits do.
    quotes.sort_by_key(ScreenedQuote::identity);
    for _ in 0..MOST_PASSES {
        let blamed: Vec<bool> = quotes.chunk_by(|a, b| series(a) == series(b)).flat_map(culprits).collect();
        if !blamed.contains(&true) {
            break;
        }
        quotes = quotes.into_iter().zip(blamed).filter(|&(_, is_blamed)| !is_blamed).map(|(quote, _)| quote).collect();
    }
    quotes
}

/// Of the quotes in an arbitrage, the one whose volatility is furthest from its neighbours' takes the blame.
fn culprits(series: &[ScreenedQuote]) -> Vec<bool> {
    let oddness = |i: usize| {
        let neighbours = &series[i.saturating_sub(2)..series.len().min(i + 3)];
        (series[i].volatility - median(neighbours.iter().map(|quote| quote.volatility).collect()).unwrap_or(0.0)).abs()
    };
    let spreads = series.array_windows().enumerate().filter(|(_, pair)| is_free_spread(pair)).map(|(i, _)| i..i + 2);
    let flies = series.array_windows().enumerate().filter(|(_, three)| is_free_fly(three)).map(|(i, _)| i..i + 3);
    let mut blamed = vec![false; series.len()];
    for culprit in spreads.chain(flies).filter_map(|legs| legs.max_by(|&a, &b| oddness(a).total_cmp(&oddness(b)))) {
        blamed[culprit] = true;
    }
    blamed
}

/// The prices at which it can be sold and bought, widened by rounding.
fn touch(quote: &ScreenedQuote) -> (f64, f64) {
    let half = ASSUMED_HALF_SPREAD * quote.forward;
    let (bid, ask) = quote.spread.unwrap_or((quote.price - half, quote.price + half));
    (bid, ask + 1e-10 * quote.forward)
}

fn is_free_spread([low, high]: &[ScreenedQuote; 2]) -> bool {
    let (dear, cheap) = if low.contract.payoff.side == Side::Call { (low, high) } else { (high, low) };
    let discount = if low.is_american() { low.discount.max(1.0) } else { low.discount };
    let most = discount * (high.contract.payoff.strike - low.contract.payoff.strike);
    touch(cheap).0 > touch(dear).1 || touch(dear).0 - touch(cheap).1 > most
}

fn is_free_fly([low, middle, high]: &[ScreenedQuote; 3]) -> bool {
    let share = (high.contract.payoff.strike - middle.contract.payoff.strike)
        / (high.contract.payoff.strike - low.contract.payoff.strike);
    touch(middle).0 > share * touch(low).1 + (1.0 - share) * touch(high).1
}

//! A contract and its market from a row of a file.

use anyhow::Result;

use super::contracts::Style;
use super::files::{Role, Row, Sheet, Symbol, plain, side_word};
use crate::rpc::{self, Exercise, Settlement, contract::Maturity};

pub(super) const CONTRACT_ROLES: [Role; 13] = [
    Role::Type,
    Role::Strike,
    Role::Expiry,
    Role::TradingDays,
    Role::Symbol,
    Role::Id,
    Role::Direction,
    Role::Exercise,
    Role::Settlement,
    Role::Date,
    Role::Spot,
    Role::Rate,
    Role::Yield,
];

/// An option symbol gives whatever has no column of its own. The flags of `style` override the file.
pub(super) fn read_contract(row: &Row, style: &Style) -> Result<rpc::Contract> {
    let symbol = match row.text(Role::Strike) {
        // It may be only the underlying's ticker.
        Some(_) => row.text(Role::Symbol).and_then(Symbol::parse),
        None => row.word(Role::Symbol, "an option symbol, and the row has no strike", Symbol::parse)?,
    };
    let expiry = row.date(Role::Expiry)?;
    let maturity = match (expiry, row.count(Role::TradingDays)?) {
        (Some(_), Some(_)) => return Err(row.error(Role::Expiry, "give either an expiry or trading_days")),
        (None, Some(days)) => Maturity::TradingDays(days),
        _ => Maturity::Expiry(
            row.need(Role::Expiry, expiry.or(symbol.as_ref().map(|symbol| symbol.expiry)))?.to_string(),
        ),
    };
    // Some files call the type the side.
    let named = row.word(Role::Type, "a call or a put", side_word)?.or(row.text(Role::Direction).and_then(side_word));
    let side = row.need(Role::Type, named.or(symbol.as_ref().map(|symbol| symbol.side)).or(row.side()))?;
    let strike = row.need(Role::Strike, row.number(Role::Strike)?.or(symbol.as_ref().map(|symbol| symbol.strike)))?;
    if row.side().is_some_and(|half| half != side) {
        return Err(row.error(Role::Symbol, "the columns hold a call beside a put, and this is not the one expected"));
    }
    // Some vendors give strikes in thousandths, which the symbol shows up.
    if symbol.as_ref().is_some_and(|symbol| symbol.side != side || (symbol.strike - strike).abs() > 1e-3 * strike) {
        return Err(row.error(Role::Symbol, "disagrees with the row's type or strike"));
    }
    let exercise =
        row.word(Role::Exercise, "american or european", |text| match plain(text).trim_start_matches("exercise") {
            word if word == "a" || word.starts_with("am") => Some(Exercise::American),
            word if word == "e" || word.starts_with("eu") => Some(Exercise::European),
            _ => None,
        })?;
    let settlement =
        row.word(Role::Settlement, "morning or close", |text| match plain(text).trim_start_matches("settlement") {
            "morning" | "am" | "open" => Some(Settlement::Morning),
            // The last two say how it settles, and not when.
            "close" | "pm" | "cash" | "physical" => Some(Settlement::Close),
            _ => None,
        })?;
    let usual = style.contract(side, strike, maturity);
    Ok(rpc::Contract {
        id: row.text(Role::Id).or(row.text(Role::Symbol).filter(|_| symbol.is_some())).unwrap_or_default().to_owned(),
        exercise: exercise.filter(|_| !style.american).map_or(usual.exercise, i32::from),
        settlement: settlement.filter(|_| !style.morning).map_or(usual.settlement, i32::from),
        ..usual
    })
}

/// `market` where that is set, and else what is printed above the file's header.
pub(super) fn with_heading(sheet: &Sheet, mut market: rpc::Market) -> rpc::Market {
    let (date, spot) = sheet.heading();
    if let Some(date) = date.filter(|_| market.valuation_date.is_empty() && !sheet.has(Role::Date)) {
        sheet.tell(&format!("took the date, {date}, from above the header; --valuation-date gives another"));
        market.valuation_date = date.to_string();
    }
    if let Some(spot) = spot.filter(|_| market.spot.is_none() && !sheet.has(Role::Spot)) {
        sheet.tell(&format!("took the spot, {spot}, from above the header; --spot gives another"));
        market.spot = Some(spot);
    }
    market
}

/// `market` where that is set, and else what the row says.
pub(super) fn read_market(row: &Row, mut market: rpc::Market) -> Result<rpc::Market> {
    market.spot = market.spot.or(row.number(Role::Spot)?);
    if market.rate_curve.is_empty() {
        market.rate = market.rate.or(row.number(Role::Rate)?);
    }
    if market.yield_curve.is_empty() && market.forwards.is_empty() {
        market.dividend_yield = market.dividend_yield.or(row.number(Role::Yield)?);
    }
    if let Some(date) = row.date(Role::Date)?.filter(|_| market.valuation_date.is_empty()) {
        market.valuation_date = date.to_string();
    }
    Ok(market)
}

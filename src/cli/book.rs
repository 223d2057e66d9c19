//! Reads a book of positions, and the scenarios to run it through.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::contract_rows::{CONTRACT_ROLES, read_contract, read_market};
use super::contracts::Style;
use super::files::{FileFlags, Role, Row, Sheet, Symbol, plain, side_word};
use crate::rpc::{self, revalue_setup::Terms, scenario::Shift};

/// The positions, and a market for each underlying: `market` where that is set, else what the file says.
pub(super) fn read_book(
    path: &Path,
    style: &Style,
    market: &rpc::Market,
    files: &FileFlags,
) -> Result<(Vec<rpc::Position>, Vec<Terms>)> {
    // A date in a book is more often that of the trade than of the valuation, so only the flag gives one.
    let roles = [Role::Underlying, Role::Quantity, Role::Multiplier].into_iter().chain(CONTRACT_ROLES);
    let sheet = Sheet::read(path, &Vec::from_iter(roles.filter(|&role| role != Role::Date)), files)?;
    let (mut positions, mut markets) = (Vec::new(), BTreeMap::new());
    for row in sheet.rows() {
        let root = row
            .text(Role::Symbol)
            .map(|text| Symbol::parse(text).map_or_else(|| text.to_owned(), |symbol| symbol.root));
        let underlying = row.need(Role::Underlying, row.text(Role::Underlying).map(str::to_owned).or(root))?;
        let own = read_market(&row, market.clone())?;
        if *markets.entry(underlying.clone()).or_insert_with(|| own.clone()) != own {
            return Err(row.error(Role::Underlying, "an earlier row gives it another spot, rate or yield"));
        }
        let (quantity, mut contract) = (read_quantity(&row)?, read_contract(&row, style)?);
        positions.push(rpc::Position {
            id: std::mem::take(&mut contract.id),
            underlying,
            contract: Some(contract),
            quantity,
        });
    }
    let terms =
        markets.into_iter().map(|(underlying, market)| Terms { underlying, version: None, market: Some(market) });
    Ok((positions, terms.collect()))
}

fn read_quantity(row: &Row) -> Result<f64> {
    let quantity =
        row.need(Role::Quantity, row.number(Role::Quantity)?)? * row.number(Role::Multiplier)?.unwrap_or(1.0);
    let is_short = row.word(Role::Direction, "a buy or a sell", |text| match plain(text).as_str() {
        "buy" | "b" | "long" | "l" | "bought" | "kauf" | "achat" | "compra" => Some(Some(false)),
        "sell" | "s" | "short" | "sold" | "verkauf" | "vente" | "venta" | "venda" => Some(Some(true)),
        _ => side_word(text).map(|_| None),
    })?;
    match is_short.flatten() {
        Some(true) => Ok(-quantity.abs()),
        Some(false) if quantity < 0.0 => Err(row.error(Role::Quantity, "is negative, on a row that buys")),
        _ => Ok(quantity),
    }
}

/// Rows that share a name make one scenario. A row with an underlying moves only that one.
pub(super) fn read_scenarios(path: &Path, files: &FileFlags) -> Result<Vec<rpc::Scenario>> {
    use Role::{DaysPassed, LongRunVolatility, Rate, Scenario, Spot, Underlying, Volatility};
    let sheet =
        Sheet::read(path, &[Scenario, Spot, Volatility, Rate, DaysPassed, Underlying, LongRunVolatility], files)?;
    let mut scenarios: Vec<rpc::Scenario> = Vec::new();
    for row in sheet.rows() {
        let (name, days_passed) = (row.need(Scenario, row.text(Scenario))?.to_owned(), row.count(DaysPassed)?);
        let scenario = match scenarios.iter().rposition(|scenario| scenario.name == name) {
            Some(known) => &mut scenarios[known],
            None => {
                scenarios.push_mut(rpc::Scenario { name, days_passed: days_passed.unwrap_or(0), ..Default::default() })
            }
        };
        if days_passed.is_some_and(|days| days != scenario.days_passed) {
            return Err(row.error(DaysPassed, "differs from the scenario's first row"));
        }
        let read = |role| row.number(role).map(Option::unwrap_or_default);
        let shift = Shift {
            spot: read(Spot)?,
            volatility: read(Volatility)?,
            long_run_volatility: read(LongRunVolatility)?,
            rate: read(Rate)?,
        };
        let earlier = match row.text(Underlying) {
            Some(underlying) => scenario.by_underlying.insert(underlying.to_owned(), shift),
            None => scenario.shift.replace(shift),
        };
        if earlier.is_some() {
            return Err(row.error(Scenario, "repeats an earlier row"));
        }
    }
    Ok(scenarios)
}

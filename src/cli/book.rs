//! Reads a book of positions, and the scenarios to run it through.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::contracts::{CONTRACT_COLUMNS, Style, read_market};
use super::files::{Row, Sheet, number};
use crate::api::{self, revalue_setup::Terms, scenario::Shift};

/// The positions, and a market for each underlying: `market` where that is set, else what the file says.
pub(super) fn read_book(path: &Path, style: &Style, market: &api::Market) -> Result<(Vec<api::Position>, Vec<Terms>)> {
    let sheet = Sheet::read(path, &[&CONTRACT_COLUMNS[..], &["underlying", "quantity", "multiplier"]].concat())?;
    let (mut positions, mut markets) = (Vec::new(), BTreeMap::new());
    for row in sheet.rows() {
        let underlying = row.required("underlying", |text| Ok(text.to_owned()))?;
        let own = read_market(&row, market.clone())?;
        if *markets.entry(underlying.clone()).or_insert_with(|| own.clone()) != own {
            return Err(row.error("underlying", "an earlier row gives it another date, spot, rate or yield"));
        }
        let quantity =
            row.required("quantity", number::<f64>)? * row.optional("multiplier", number::<f64>)?.unwrap_or(1.0);
        let mut contract = style.read(&row)?;
        positions.push(api::Position {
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

/// Rows that share a name make one scenario. A row with an underlying moves only that one.
pub(super) fn read_scenarios(path: &Path) -> Result<Vec<api::Scenario>> {
    let sheet = Sheet::read(
        path,
        &["scenario", "underlying", "spot", "volatility", "long_run_volatility", "rate", "days_passed"],
    )?;
    let mut scenarios: Vec<api::Scenario> = Vec::new();
    for row in sheet.rows() {
        let name = row.required("scenario", |text| Ok(text.to_owned()))?;
        let days_passed = row.optional("days_passed", number)?;
        let scenario = match scenarios.iter().position(|scenario| scenario.name == name) {
            Some(known) => &mut scenarios[known],
            None => {
                scenarios.push_mut(api::Scenario { name, days_passed: days_passed.unwrap_or(0), ..Default::default() })
            }
        };
        if days_passed.is_some_and(|days| days != scenario.days_passed) {
            return Err(row.error("days_passed", "differs from the scenario's first row"));
        }
        let earlier = match row.optional("underlying", |text| Ok(text.to_owned()))? {
            Some(underlying) => scenario.by_underlying.insert(underlying, read_shift(&row)?),
            None => scenario.shift.replace(read_shift(&row)?),
        };
        if earlier.is_some() {
            return Err(row.error("scenario", "repeats an earlier row"));
        }
    }
    Ok(scenarios)
}

fn read_shift(row: &Row) -> Result<Shift> {
    let read = |column| row.optional(column, number).map(Option::unwrap_or_default);
    Ok(Shift {
        spot: read("spot")?,
        volatility: read("volatility")?,
        long_run_volatility: read("long_run_volatility")?,
        rate: read("rate")?,
    })
}

//! The contracts to value: a grid from flags, or the rows of a file.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::files::{Row, Sheet, date, number};
use super::output::parse_enum;
use crate::api::{self, Exercise, OptionType, Settlement, contract::Maturity};
use crate::error::at_most;
use crate::limits;
use crate::market::Date;

#[derive(Args)]
#[command(next_help_heading = "Contracts")]
pub(super) struct ContractFlags {
    /// Strikes, separated by commas
    #[arg(long, value_delimiter = ',', required_unless_present = "contracts", requires = "maturity")]
    strike: Vec<f64>,
    #[command(flatten)]
    maturity: Maturities,
    /// call, put, or both
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', default_value = "call,put", value_parser = option_type)]
    types: Vec<OptionType>,
    #[command(flatten)]
    style: Style,
    /// A CSV file with the columns type, strike, and expiry or trading_days; optionally id, exercise and
    /// settlement, and date, spot, rate and yield, which flags override
    #[arg(long, value_name = "FILE", conflicts_with_all = ["strike", "maturity", "types"])]
    contracts: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Style {
    /// Allow exercise at any close
    #[arg(long)]
    american: bool,
    /// Settle on the opening price of the last day
    #[arg(long)]
    morning: bool,
}

pub(super) const CONTRACT_COLUMNS: [&str; 12] = [
    "id",
    "type",
    "strike",
    "expiry",
    "trading_days",
    "exercise",
    "settlement",
    "date",
    "spot",
    "rate",
    "yield",
    "dividend_yield",
];

#[derive(Args)]
#[group(id = "maturity")]
struct Maturities {
    /// Trading days to expiry, separated by commas
    #[arg(long, value_delimiter = ',')]
    days: Vec<u32>,
    /// Expiry dates, separated by commas
    #[arg(long, value_name = "DATE", value_delimiter = ',', value_parser = date)]
    expiry: Vec<Date>,
}

impl ContractFlags {
    /// Each contract, with its own market: `market` where that is set, else what the file says.
    pub fn read(&self, market: &api::Market) -> Result<Vec<(api::Contract, api::Market)>> {
        if let Some(path) = &self.contracts {
            let read = |row: Row| Ok((self.style.read(&row)?, read_market(&row, market.clone())?));
            return Sheet::read(path, &CONTRACT_COLUMNS)?.rows().map(read).collect();
        }
        let days = self.maturity.days.iter().map(|&days| Maturity::TradingDays(days));
        let maturities: Vec<Maturity> =
            days.chain(self.maturity.expiry.iter().map(|date| Maturity::Expiry(date.to_string()))).collect();
        at_most("contracts", maturities.len() * self.types.len() * self.strike.len(), limits::CONTRACTS)?;
        let mut contracts = Vec::new();
        for maturity in maturities {
            for &option_type in &self.types {
                contracts.extend(
                    self.strike
                        .iter()
                        .map(|&strike| (self.style.contract(option_type, strike, maturity.clone()), market.clone())),
                );
            }
        }
        Ok(contracts)
    }
}

impl Style {
    fn contract(&self, option_type: OptionType, strike: f64, maturity: Maturity) -> api::Contract {
        api::Contract {
            id: String::new(),
            r#type: option_type.into(),
            exercise: if self.american { Exercise::American } else { Exercise::European }.into(),
            strike,
            maturity: Some(maturity),
            settlement: if self.morning { Settlement::Morning } else { Settlement::Close }.into(),
        }
    }

    pub fn read(&self, row: &Row) -> Result<api::Contract> {
        let maturity = match (row.optional("expiry", date)?, row.optional("trading_days", number)?) {
            (Some(date), None) => Maturity::Expiry(date.to_string()),
            (None, Some(days)) => Maturity::TradingDays(days),
            _ => return Err(row.error("expiry", "give either an expiry or trading_days")),
        };
        let usual = self.contract(row.required("type", option_type)?, row.required("strike", number)?, maturity);
        let exercise = row.optional("exercise", |text| parse_enum(text, "EXERCISE_", Exercise::as_str_name))?;
        let settlement = row.optional("settlement", |text| parse_enum(text, "SETTLEMENT_", Settlement::as_str_name))?;
        Ok(api::Contract {
            id: row.optional("id", |text| Ok(text.to_owned()))?.unwrap_or_default(),
            exercise: exercise.filter(|_| !self.american).map_or(usual.exercise, i32::from),
            settlement: settlement.filter(|_| !self.morning).map_or(usual.settlement, i32::from),
            ..usual
        })
    }
}

pub(super) fn maturity_text(contract: &api::Contract) -> String {
    match &contract.maturity {
        Some(Maturity::Expiry(date)) => date.clone(),
        Some(Maturity::TradingDays(days)) => format!("{days} days"),
        None => String::new(),
    }
}

pub(super) fn read_market(row: &Row, mut market: api::Market) -> Result<api::Market> {
    market.spot = market.spot.or(row.optional("spot", number)?);
    if market.rate_curve.is_empty() {
        market.rate = market.rate.or(row.optional("rate", number)?);
    }
    if market.yield_curve.is_empty() && market.forwards.is_empty() {
        market.dividend_yield =
            market.dividend_yield.or(row.optional("yield", number)?).or(row.optional("dividend_yield", number)?);
    }
    if let Some(date) = row.optional("date", date)?.filter(|_| market.valuation_date.is_empty()) {
        market.valuation_date = date.to_string();
    }
    Ok(market)
}

fn option_type(text: &str) -> Result<OptionType, String> {
    match text {
        "C" | "c" => Ok(OptionType::Call),
        "P" | "p" => Ok(OptionType::Put),
        _ => parse_enum(text, "OPTION_TYPE_", OptionType::as_str_name),
    }
}

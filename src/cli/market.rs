//! The flags that say which model, which method and which market.

use clap::Args;

use super::files::{date, message, number};
use super::output::parse_enum;
use crate::api::{self, cash_dividend::ExDay};
use crate::market::Date;

#[derive(Args)]
pub(super) struct SourceFlags {
    /// A stored underlying
    #[arg(required_unless_present = "model", conflicts_with = "model")]
    name: Option<String>,
    /// An earlier version of it
    #[arg(long, requires = "name")]
    version: Option<u64>,
    /// A model, in place of a stored underlying
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<api::Model>)]
    model: Option<api::Model>,
    /// The model's state [default: its stationary variance]
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<api::VarianceState>, conflicts_with = "name")]
    state: Option<api::VarianceState>,
}

impl SourceFlags {
    pub fn message(self) -> api::Source {
        api::Source {
            underlying: self.name.unwrap_or_default(),
            version: self.version,
            model: self.model,
            state: self.state,
        }
    }
}

#[derive(Args)]
pub(super) struct MethodFlags {
    /// fourier, grid, monte-carlo or analytic [default: the fastest noise-free one]
    #[arg(long, value_parser = |text: &str| parse_enum(text, "ENGINE_", api::Engine::as_str_name))]
    engine: Option<api::Engine>,
    /// Paths to simulate [default: 102400]
    #[arg(long)]
    paths: Option<u64>,
    /// In place of --paths: the standard error to reach, as a share of the spot
    #[arg(long, value_name = "SHARE", conflicts_with = "paths")]
    target_error: Option<f64>,
    /// pseudorandom, or sobol with control variates [default: sobol with --target-error, else pseudorandom]
    #[arg(long, value_parser = |text: &str| parse_enum(text, "SAMPLING_", api::Sampling::as_str_name))]
    sampling: Option<api::Sampling>,
    /// The seed of the paths [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// The error allowed to the grid, as a share of the spot [default: 2e-5]
    #[arg(long)]
    tolerance: Option<f64>,
}

impl MethodFlags {
    pub fn message(&self) -> api::Method {
        let Self { engine, paths, seed, tolerance, target_error, sampling } = *self;
        api::Method {
            engine: engine.unwrap_or_default().into(),
            paths,
            seed,
            tolerance,
            target_error,
            sampling: sampling.unwrap_or_default().into(),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Market (the stored underlying's where unset)")]
pub(super) struct MarketFlags {
    /// The underlying's price
    #[arg(long)]
    spot: Option<f64>,
    /// An annual decimal, continuously compounded
    #[arg(long)]
    rate: Option<f64>,
    /// The yield, with any cost of borrow
    #[arg(long, value_name = "YIELD")]
    dividend_yield: Option<f64>,
    /// A cash dividend, by ex-date or by trading days to it; may be repeated
    #[arg(long, value_name = "WHEN=AMOUNT", value_parser = dividend)]
    dividend: Vec<api::CashDividend>,
    /// Approximate cash dividends by taking their present value off the spot
    #[arg(long)]
    present_value: bool,
    /// The day from which expiries are counted
    #[arg(long, value_name = "DATE", value_parser = date)]
    valuation_date: Option<Date>,
    /// XNYS, XLON, XETR, or one from the server's settings
    #[arg(long, value_name = "NAME")]
    calendar: Option<String>,
    /// Value during the day, with this share of its variance still to come
    #[arg(long, value_name = "SHARE")]
    remaining: Option<f64>,
    /// Any fields of the API's Market, such as curves and forwards; the flags above override them
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<api::Market>)]
    market: Option<api::Market>,
}

impl MarketFlags {
    pub fn message(self) -> api::Market {
        let base = self.market.unwrap_or_default();
        let intraday = self
            .remaining
            .map(|remaining| api::Intraday { remaining: Some(remaining), ..base.intraday.unwrap_or_default() });
        api::Market {
            spot: self.spot.or(base.spot),
            rate: self.rate.or(base.rate),
            dividend_yield: self.dividend_yield.or(base.dividend_yield),
            dividends: if self.dividend.is_empty() { base.dividends } else { self.dividend },
            dividend_method: if self.present_value {
                api::DividendMethod::PresentValue.into()
            } else {
                base.dividend_method
            },
            valuation_date: self.valuation_date.map_or(base.valuation_date, |date| date.to_string()),
            calendar: self.calendar.unwrap_or(base.calendar),
            intraday: intraday.or(base.intraday),
            ..base
        }
    }
}

fn dividend(text: &str) -> Result<api::CashDividend, String> {
    let (when, amount) = text.split_once('=').ok_or("must be like 2026-03-13=0.25, or 21=0.25 for trading days")?;
    let ex_day =
        if when.contains('-') { ExDay::ExDate(date(when)?.to_string()) } else { ExDay::TradingDays(number(when)?) };
    Ok(api::CashDividend { amount: number(amount)?, ex_day: Some(ex_day) })
}

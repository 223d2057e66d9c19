//! The flags that say which model, which method and which market.

use clap::Args;

use super::files::{date, message, number};
use super::output::parse_enum;
use crate::market::Date;
use crate::rpc::{self, cash_dividend::ExDay};

#[derive(Args)]
pub(super) struct SourceFlags {
    /// A stored underlying
    #[arg(required_unless_present = "model", conflicts_with = "model")]
    name: Option<String>,
    /// An earlier version of it
    #[arg(long, requires = "name")]
    version: Option<u64>,
    /// A model, in place of a stored underlying
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<rpc::Model>)]
    model: Option<rpc::Model>,
    /// The model's state [default: its stationary variance]
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<rpc::VarianceState>, conflicts_with = "name")]
    state: Option<rpc::VarianceState>,
}

impl SourceFlags {
    pub fn message(self) -> rpc::Source {
        rpc::Source {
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
    #[arg(long, value_parser = |text: &str| parse_enum(text, "ENGINE_", rpc::Engine::as_str_name))]
    engine: Option<rpc::Engine>,
    /// Paths to simulate [default: 102400]
    #[arg(long)]
    paths: Option<u64>,
    /// In place of --paths: the standard error to reach, as a share of the spot
    #[arg(long, value_name = "SHARE", conflicts_with = "paths")]
    target_error: Option<f64>,
    /// pseudorandom, or sobol with control variates [default: sobol with --target-error, else pseudorandom]
    #[arg(long, value_parser = |text: &str| parse_enum(text, "SAMPLING_", rpc::Sampling::as_str_name))]
    sampling: Option<rpc::Sampling>,
    /// The seed of the paths [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// The error allowed to the grid, as a share of the spot [default: 2e-5]
    #[arg(long)]
    tolerance: Option<f64>,
}

impl MethodFlags {
    pub fn message(&self) -> rpc::Method {
        let Self { engine, paths, seed, tolerance, target_error, sampling } = *self;
        rpc::Method {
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
    dividend: Vec<rpc::CashDividend>,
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
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<rpc::Market>)]
    market: Option<rpc::Market>,
}

impl MarketFlags {
    pub fn message(self) -> rpc::Market {
        let base = self.market.unwrap_or_default();
        let intraday = self
            .remaining
            .map(|remaining| rpc::Intraday { remaining: Some(remaining), ..base.intraday.unwrap_or_default() });
        rpc::Market {
            spot: self.spot.or(base.spot),
            rate: self.rate.or(base.rate),
            dividend_yield: self.dividend_yield.or(base.dividend_yield),
            dividends: if self.dividend.is_empty() { base.dividends } else { self.dividend },
            dividend_method: if self.present_value {
                rpc::DividendMethod::PresentValue.into()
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

fn dividend(text: &str) -> Result<rpc::CashDividend, String> {
    let (when, amount) = text.split_once('=').ok_or("must be like 2026-03-13=0.25, or 21=0.25 for trading days")?;
    let ex_day =
        if when.contains('-') { ExDay::ExDate(date(when)?.to_string()) } else { ExDay::TradingDays(number(when)?) };
    Ok(rpc::CashDividend { amount: number(amount)?, ex_day: Some(ex_day) })
}

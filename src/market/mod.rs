//! Contracts, closes, curves, dividends and calendars, and how dates become steps.

mod anomalies;
mod calendar;
mod contract;
mod curve;
mod exchanges;
mod history;
mod inputs;
mod recent;
mod resolved;
mod scenario;
mod timeline;

pub(crate) use anomalies::{calendar_warnings, history_warnings};
pub use calendar::Calendar;
pub(crate) use calendar::{Calendars, parse_date};
pub use contract::{Contract, Exercise, Maturity, Settlement, Side};
pub use curve::{Curve, Tenor};
pub(crate) use history::check_observations;
pub use history::{Observation, log_returns};
pub use inputs::{CashDividend, DividendMethod, Forward, Intraday, Market};
pub use jiff::civil::Date;
pub(crate) use recent::Recent;
pub(crate) use resolved::{ResolvedMarket, check_rate, percent_warning};
pub(crate) use timeline::{Stop, Timeline};

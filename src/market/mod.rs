//! Contracts, closes, curves, dividends and calendars, and how dates become steps.

mod calendar;
mod contract;
mod curve;
mod exchanges;
mod history;
mod inputs;
mod resolved;
mod scenario;
mod timeline;

pub use calendar::Calendar;
pub(crate) use calendar::{Calendars, parse_date};
pub use contract::{Contract, Exercise, Maturity, Settlement, Side};
pub use curve::{Curve, Tenor};
pub use history::{Observation, log_returns};
pub(crate) use history::{check_observations, history_warnings};
pub use inputs::{CashDividend, DividendMethod, Forward, Intraday, Market};
pub use jiff::civil::Date;
pub(crate) use resolved::{ResolvedMarket, check_rate};
pub(crate) use timeline::{Stop, Timeline};

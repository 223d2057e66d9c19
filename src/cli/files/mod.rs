//! Reads files as they were downloaded or saved: bytes become cells, cells find their header, and each column's
//! spelling of dates and numbers is settled from all its rows.

mod audit;
mod cells;
mod closes;
mod columns;
mod dates;
mod flags;
mod header;
mod numbers;
mod pending;
mod remarks;
mod roots;
mod row;
mod selection;
mod series;
mod sheet;
mod symbols;
mod terms;
mod vocabulary;
mod workbook;

use prost::Name;

pub(super) use self::closes::DateRange;
pub(super) use self::flags::FileFlags;
pub(super) use self::pending::PendingFile;
pub(super) use self::roots::{is_index_root, listed_underlying, settles_in_the_morning};
pub(super) use self::row::Row;
pub(super) use self::sheet::{Sheet, some_of};
pub(super) use self::symbols::Symbol;
pub(super) use self::terms::{
    Class, exercise_word, is_cash, is_total, settlement_word, short_word, side_word, yes_or_no,
};
pub(super) use self::vocabulary::{Kind, Role, plain};
use crate::error::quoted;
use crate::market::{Date, parse_date};
use crate::rpc;

/// A number in a flag.
pub(super) fn number<T: std::str::FromStr>(text: &str) -> Result<T, String> {
    text.parse().map_err(|_| format!("{} is not a number of the right kind", quoted(text)))
}

/// A date in a flag.
pub(super) fn date(text: &str) -> Result<Date, String> {
    parse_date("", text).map_err(|error| error.to_string())
}

/// A message written as JSON, or `@` and the name of a file that holds it.
pub(super) fn message<M: Name + Default>(argument: &str) -> Result<M, String> {
    let text = match argument.strip_prefix('@') {
        Some(path) => {
            cells::unicode(&std::fs::read(path).map_err(|error| error.to_string())?).ok_or("it is not Unicode text")?
        }
        None => argument.to_owned(),
    };
    let json = serde_json::from_str(&text).map_err(|error| format!("not JSON: {error}"))?;
    rpc::from_json(&json).map_err(|error| error.to_string())
}

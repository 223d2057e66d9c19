//! Reads files as they were downloaded or saved: bytes become cells, cells find their header, and each column's
//! spelling of dates and numbers is settled from all its rows.

mod cells;
mod closes;
mod dates;
mod header;
mod numbers;
mod pending;
mod row;
mod selection;
mod series;
mod sheet;
mod symbols;
mod vocabulary;

use clap::Args;
use prost::Name;

pub(super) use self::closes::DateRange;
use self::dates::Order;
use self::numbers::Mark;
pub(super) use self::pending::PendingFile;
pub(super) use self::row::Row;
pub(super) use self::sheet::Sheet;
pub(super) use self::symbols::{Symbol, side_word};
pub(super) use self::vocabulary::{Role, plain};
use crate::error::quoted;
use crate::market::{Date, parse_date};
use crate::rpc;

#[derive(Args, Default)]
#[command(next_help_heading = "Files (needed only where a file is ambiguous)")]
pub(super) struct FileFlags {
    /// Read a value from the column of this title or number, as in close="Adj Close" or close=#5; may be repeated
    #[arg(long, value_name = "VALUE=TITLE", value_parser = column)]
    column: Vec<(Role, String)>,
    /// Read only the rows that have this value in this column, as in Ticker=IBM; may be repeated
    #[arg(long, value_name = "TITLE=VALUE", value_parser = condition)]
    only: Vec<(String, String)>,
    /// How to read dates such as 03/04/25
    #[arg(long, value_name = "ORDER")]
    date_order: Option<Order>,
    /// The decimal mark in numbers such as 1,234
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// The encoding of a file that is not Unicode, such as windows-1250
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static encoding_rs::Encoding>,
    /// The worksheet of an .xlsx file
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

fn column(text: &str) -> Result<(Role, String), String> {
    let (name, title) = text.split_once('=').ok_or("must be like close=Last")?;
    let role = Role::all().find(|role| plain(role.name()) == plain(name));
    let names = || Vec::from_iter(Role::all().map(Role::name)).join(", ");
    Ok((role.ok_or_else(|| format!("the value must be one of {}", names()))?, title.to_owned()))
}

fn condition(text: &str) -> Result<(String, String), &'static str> {
    let (title, value) = text.split_once('=').ok_or("must be like Ticker=IBM")?;
    Ok((title.to_owned(), value.to_owned()))
}

fn encoding(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "is not a known encoding".to_owned())
}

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

//! Between the API's messages and the library's types. Errors name fields relative to the message given.

pub(super) mod calibration;
pub(super) mod evaluation;
pub(super) mod history;
pub(super) mod market;
pub(super) mod model;
pub(super) mod quotes;
pub(super) mod valuation;

use crate::error::{Error, Result, at_most};
use crate::market::{Date, parse_date};

pub(super) fn required<T>(value: Option<T>, field: &str) -> Result<T> {
    value.ok_or_else(|| Error::invalid(field, "is required"))
}

/// Unlike prost's getters, this does not read an unknown value as the default.
pub(super) fn enumeration<E: TryFrom<i32>>(number: i32, field: &str) -> Result<E> {
    E::try_from(number).map_err(|_| Error::invalid(field, format!("{number} is not a value that this release knows")))
}

fn optional_date(field: &str, text: &str) -> Result<Option<Date>> {
    (!text.is_empty()).then(|| parse_date(field, text)).transpose()
}

pub(super) fn date_text(date: Option<Date>) -> String {
    date.map(|date| date.to_string()).unwrap_or_default()
}

pub(super) fn each<M, T>(
    field: &str,
    messages: &[M],
    limit: usize,
    decode: impl Fn(&M) -> Result<T>,
) -> Result<Vec<T>> {
    at_most(field, messages.len(), limit)?;
    messages
        .iter()
        .enumerate()
        .map(|(i, message)| decode(message).map_err(|error| error.within(&format!("{field}[{i}]"))))
        .collect()
}

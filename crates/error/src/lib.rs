//! The one error type of garchd, and the checks that give it.
//!
//! It has a crate to itself so that it can become a `tonic::Status` while the core knows nothing of gRPC.
#![warn(missing_docs)]

#[cfg(feature = "grpc")]
mod status;

use std::fmt;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, and so what a caller can do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input is wrong in itself.
    Invalid,
    /// No such underlying or version.
    NotFound,
    /// The input is sound, but does not go with what is stored.
    Precondition,
    /// Somebody else wrote first.
    Conflict,
    /// No answer could be computed to the promised accuracy.
    Numerical,
    /// The store failed. Nothing was changed.
    Storage,
    /// The caller left before the answer was ready.
    Cancelled,
}

/// An error, with the field that it is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    field: String,
    message: String,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { kind, field: field.into(), message: message.into() }
    }

    #[doc(hidden)]
    pub fn invalid(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, field, message)
    }

    #[doc(hidden)]
    pub fn numerical(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Numerical, field, message)
    }

    /// Places the field inside `parent`: `omega` becomes `model.omega`.
    #[doc(hidden)]
    pub fn within(mut self, parent: &str) -> Self {
        self.field = match self.field.as_str() {
            "" => parent.to_owned(),
            field => format!("{parent}.{field}"),
        };
        self
    }

    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The path of the offending field, such as `observations[3].close`; empty if there is none.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// What is wrong with the field.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.field.is_empty() {
            write!(f, "{}: ", self.field)?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Passes on a value that lies in `lowest..=highest`. NaN never does.
#[inline]
pub fn within_range(field: &str, value: f64, lowest: f64, highest: f64) -> Result<f64> {
    if (lowest..=highest).contains(&value) {
        return Ok(value);
    }
    Err(out_of_range(field, value, lowest, highest))
}

#[cold]
fn out_of_range(field: &str, value: f64, lowest: f64, highest: f64) -> Error {
    Error::invalid(field, format!("must be from {lowest:?} to {highest:?}, got {value:?}"))
}

/// Refuses a count above its limit.
#[inline]
pub fn at_most(field: &str, count: usize, limit: usize) -> Result<()> {
    if count <= limit {
        return Ok(());
    }
    Err(above_limit(field, count, limit))
}

#[cold]
fn above_limit(field: &str, count: usize, limit: usize) -> Error {
    Error::invalid(field, format!("{count} is above the limit of {limit}"))
}

/// Users' text as it may appear in a message: quoted, escaped and short.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 64;
    let shown: String = text.chars().take(SHOWN).collect();
    let ellipsis = if shown.len() < text.len() { "..." } else { "" };
    format!("{shown:?}{ellipsis}")
}

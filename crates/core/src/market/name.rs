//! The names of underlyings. They are stored as given, and compared in Unicode's composed form.

use unicode_normalization::UnicodeNormalization;

use crate::error::{Error, Result, at_most, quoted};
use crate::limits;

#[doc(hidden)]
pub fn check_name(name: &str) -> Result<()> {
    at_most("underlying", name.len(), limits::NAME_BYTES)?;
    if name.is_empty() || name.trim() != name || name.chars().any(char::is_control) {
        return Err(Error::invalid(
            "underlying",
            format!("{} is empty, or has control characters or outer spaces", quoted(name)),
        ));
    }
    Ok(())
}

/// No stored name is long, so a long text is not worth composing.
#[doc(hidden)]
pub fn composed(name: &str) -> String {
    if name.len() > 4 * limits::NAME_BYTES { name.to_owned() } else { name.nfc().collect() }
}

#[doc(hidden)]
pub fn same_name(one: &str, other: &str) -> bool {
    one == other || (!(one.is_ascii() && other.is_ascii()) && composed(one) == composed(other))
}

//! Tables, numbers and messages for a terminal.

use std::io::{self, Write};

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};

/// Users' text with its control characters spelt out, so that it cannot drive the terminal.
fn printable(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}

pub(super) fn tell(kind: &str, message: &str) {
    // There is nowhere left to report a failure to write here.
    writeln!(io::stderr(), "{kind}: {}", printable(message)).unwrap_or(());
}

pub(super) fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| tell("warning", warning));
}

pub(super) fn line(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", printable(text))?)
}

pub(super) fn json(value: &serde_json::Value) -> Result<()> {
    Ok(writeln!(io::stdout(), "{value:#}")?)
}

/// Prints rows under a header, leaving out the columns that are empty. The first `labels` are text.
pub(super) fn table(header: &[&str], labels: usize, rows: &[Vec<String>]) -> Result<()> {
    let is_used = |&column: &usize| rows.iter().any(|row| row.get(column).is_some_and(|cell| !cell.is_empty()));
    let columns: Vec<usize> = (0..header.len()).filter(is_used).collect();
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    if header.iter().any(|title| !title.is_empty()) {
        table.set_header(columns.iter().map(|&column| header[column]));
    }
    for row in rows {
        table.add_row(columns.iter().map(|&column| row.get(column).map(|cell| printable(cell)).unwrap_or_default()));
    }
    for (shown, &column) in table.column_iter_mut().zip(&columns) {
        shown.set_padding((0, 2));
        shown.set_cell_alignment(if column < labels { CellAlignment::Left } else { CellAlignment::Right });
    }
    Ok(writeln!(io::stdout(), "{}", table.trim_fmt())?)
}

/// Prints names and values side by side.
pub(super) fn facts(facts: Vec<(&str, String)>) -> Result<()> {
    let rows: Vec<Vec<String>> = facts
        .into_iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| vec![name.to_owned(), value])
        .collect();
    table(&["", ""], 2, &rows)
}

/// A number to this many significant digits; nothing for `None`.
pub(super) fn digits(value: impl Into<Option<f64>>, digits: usize) -> String {
    match value.into() {
        None => String::new(),
        Some(0.0) => "0".to_owned(),
        Some(value) if (1e-4..1e9).contains(&value.abs()) => {
            let decimals = (digits as f64 - 1.0 - value.abs().log10().floor()).max(0.0);
            format!("{value:.*}", decimals as usize)
        }
        Some(value) => format!("{value:.*e}", digits - 1),
    }
}

pub(super) fn percent(value: impl Into<Option<f64>>) -> String {
    value.into().map(|value| format!("{:.2}%", 100.0 * value)).unwrap_or_default()
}

/// `ENGINE_MONTE_CARLO` as `monte-carlo`.
pub(super) fn enum_word(name: &str, prefix: &str) -> String {
    name.trim_start_matches(prefix).to_ascii_lowercase().replace('_', "-")
}

/// The reverse of [`enum_word`], which also takes underscores and capitals.
pub(super) fn parse_enum<E: TryFrom<i32> + Copy>(
    text: &str,
    prefix: &str,
    name: fn(&E) -> &'static str,
) -> Result<E, String> {
    let values: Vec<(E, String)> = (1..)
        .map_while(|number| E::try_from(number).ok())
        .map(|value| (value, enum_word(name(&value), prefix)))
        .collect();
    let found = values.iter().find(|(_, word)| *word == enum_word(text, prefix)).map(|&(value, _)| value);
    found.ok_or_else(|| {
        format!("must be one of {}", values.iter().map(|(_, word)| word.as_str()).collect::<Vec<_>>().join(", "))
    })
}

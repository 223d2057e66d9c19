//! Takes one underlying's rows from a file that holds several.

use std::collections::HashMap;

use anyhow::{Result, bail};

use super::flags::hints;
use super::numbers::{is_missing, is_number};
use super::record::Record;
use super::{FileFlags, Kind, Role, Sheet, Symbol, listed_underlying};
use garchd_core::error::quoted;
use garchd_core::market::same_name;

/// The titles of numbers that stay with a security for life, and of names that it may change.
const PERMANENT: &str = "permno secid gvkey underlyingid";
const CHANGEABLE: &str = "cusip isin sedol ric comnam conm tic company name code";

fn is_same(one: &str, other: &str) -> bool {
    one.eq_ignore_ascii_case(other) || same_name(&one.to_lowercase(), &other.to_lowercase())
}

/// The underlying that a ticker or an option symbol stands for.
fn underlying(text: &str, flags: &FileFlags) -> String {
    let root = Symbol::parse(text).map_or_else(|| text.to_owned(), |symbol| symbol.root);
    let listed = listed_underlying(&root).unwrap_or(&root);
    flags.named_underlying(&root).or(flags.named_underlying(listed)).unwrap_or(listed).to_owned()
}

impl Sheet {
    /// A command may read two files, of which only one has the column.
    pub(super) fn select(&mut self, flags: &FileFlags) -> Result<()> {
        for hint in hints(&flags.only, self.kind) {
            let (title, value) = &hint.value;
            let column = match self.header.columns_named(title)[..] {
                [column] => column,
                [] => {
                    self.notes.push(format!("has no column {} for --only", quoted(title)));
                    continue;
                }
                _ => {
                    bail!("{}: --only: several columns are {}; give its number, as '#2=NAME'", self.name, quoted(title))
                }
            };
            let is_meant = |record: &Record| {
                let text = record.cell(column);
                is_same(text, value) || is_same(&underlying(text, flags), value)
            };
            let condition = format!("whose {} is {}", self.header.label(column), quoted(value));
            if !self.records.iter().any(is_meant) {
                if title.starts_with('#') && flags.may_be_for_other(hint, self.kind, None) {
                    continue;
                }
                bail!("{}: --only: there is no row {condition}", self.name);
            }
            let before = self.records.len();
            self.records.retain(is_meant);
            hint.mark_used();
            self.notes.push(format!("kept the {} of {before} rows {condition}", self.records.len()));
        }
        Ok(())
    }

    /// A series may change its ticker over time, and one chain may have several roots.
    pub(super) fn check_one_underlying(&self, flags: &FileFlags) -> Result<()> {
        let is_series = self.kind == Kind::Closes;
        let columns = || (0..self.header.width()).filter(|column| !self.ignored.contains(column));
        let rank = |role: Role, column| self.header.titles(column).iter().filter_map(|title| role.rank(title)).min();
        let names_underlying = |column| {
            rank(Role::Underlying, column) == Some(0) && self.records.iter().any(|record| is_name(record.cell(column)))
        };
        let has_roots = !is_series && !columns().any(names_underlying);
        for column in columns() {
            let is_permanent = self.header.mentions(column, PERMANENT);
            let is_ticker = rank(Role::Underlying, column).or(rank(Role::Symbol, column)).is_some();
            let is_telling = is_permanent
                || names_underlying(column)
                || (is_series && (is_ticker || self.header.mentions(column, CHANGEABLE)))
                || (has_roots && is_ticker && !self.holds_contract_ids(column));
            if !is_telling {
                continue;
            }
            let date = self.views[0].columns.get(&Role::Date).filter(|_| is_series && !is_permanent);
            let mut names = HashMap::new();
            for record in self
                .records
                .iter()
                .filter(|record| is_name(record.cell(column)) || is_permanent && !is_missing(record.cell(column)))
            {
                let name = underlying(record.cell(column), flags);
                let first = names.entry(date.map(|&date| record.cell(date))).or_insert_with(|| name.clone());
                let is_weekly = |root: &str, of: &str| has_roots && root.strip_suffix('W') == Some(of);
                if !(is_same(first, &name) || is_weekly(first, &name) || is_weekly(&name, first)) {
                    let roots = if has_roots && is_ticker {
                        ", or if they are roots of one underlying, say so with --root ROOT=NAME"
                    } else {
                        ""
                    };
                    bail!(
                        "{}, line {}, column {}: the file holds both {} and {}; choose with --only '{}#{}=NAME'{roots}",
                        self.name,
                        record.line,
                        self.header.label(column),
                        quoted(first),
                        quoted(&name),
                        self.prefix,
                        column + 1
                    );
                }
            }
        }
        Ok(())
    }

    /// Whether a column has codes that show no root, each for one contract.
    fn holds_contract_ids(&self, column: usize) -> bool {
        let Some(&strike) = self.views[0].columns.get(&Role::Strike) else { return false };
        let mut strikes = HashMap::new();
        let has_one_strike = |record: &Record| {
            *strikes.entry(record.cell(column).to_owned()).or_insert(record.cell(strike).to_owned())
                == record.cell(strike)
        };
        let is_ticker = |text: &str| text.len() <= 4 && text.bytes().all(|byte| byte.is_ascii_uppercase());
        let shows_root =
            |record: &Record| is_ticker(record.cell(column)) || Symbol::parse(record.cell(column)).is_some();
        !self.records.iter().all(shows_root)
            && self.records.iter().filter(|record| is_name(record.cell(column))).all(has_one_strike)
    }
}

/// Some vendors give the underlying's price the title of its name.
fn is_name(text: &str) -> bool {
    !is_missing(text) && !is_number(text)
}

//! Takes one underlying's rows from a file that holds several.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};

use super::numbers::{is_missing, is_number};
use super::{FileFlags, Role, Sheet};
use crate::error::quoted;

impl Sheet {
    /// A command may read two files, of which only one has the column.
    pub(super) fn select(&mut self, flags: &FileFlags) -> Result<()> {
        for (title, value) in &flags.only {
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
            let before = self.records.len();
            self.records.retain(|record| record.cell(column).eq_ignore_ascii_case(value));
            let condition = format!("whose {} is {}", self.header.label(column), quoted(value));
            ensure!(!self.records.is_empty(), "{}: --only: there is no row {condition}", self.name);
            self.notes.push(format!("kept the {} of {before} rows {condition}", self.records.len()));
        }
        Ok(())
    }

    /// A series may change its ticker over time, and one chain may have several roots.
    pub(super) fn check_one_underlying(&self, is_series: bool) -> Result<()> {
        let is_name = |title: &String| match Role::Underlying.rank(title) {
            Some(0) => true,
            rank => is_series && rank.or(Role::Symbol.rank(title)).is_some(),
        };
        let date = self.views[0].columns.get(&Role::Date).filter(|_| is_series);
        for column in (0..self.header.width()).filter(|&column| self.header.titles(column).iter().any(is_name)) {
            let mut names = HashMap::new();
            for record in &self.records {
                let name = record.cell(column);
                // Some vendors give the underlying's price this title.
                if is_missing(name) || is_number(name) {
                    continue;
                }
                let first = *names.entry(date.map(|&date| record.cell(date))).or_insert(name);
                if !first.eq_ignore_ascii_case(name) {
                    bail!(
                        "{}, line {}, column {}: the file holds both {} and {}; choose with --only '#{}=NAME'",
                        self.name,
                        record.line,
                        self.header.label(column),
                        quoted(first),
                        quoted(name),
                        column + 1
                    );
                }
            }
        }
        Ok(())
    }
}

//! Tells the rows of a table from what surrounds them.

use anyhow::{Result, bail};

use super::dates::Spelling;
use super::header::{likeness, rank};
use super::notes::lines_note;
use super::record::Record;
use super::{FileFlags, Kind, Role, Sheet, Symbol, is_cash, numbers, plain, side_word};

impl Sheet {
    fn is_own_header(&self, record: &Record) -> bool {
        record.filled().all(|(column, text)| self.header.titles(column).iter().any(|title| title == text))
    }

    /// Another table of quantities may hold more positions, or the trades that made these.
    pub(super) fn check_one_table(&self, flags: &FileFlags) -> Result<()> {
        let is_other = |record: &&Record| {
            !record.filled().any(|(_, text)| text.starts_with(|c: char| c.is_ascii_digit()))
                && record.filled().any(|(_, title)| rank(Role::Quantity, title).is_some())
                && likeness(record, self.kind, flags) > 1
                && !self.is_own_header(record)
        };
        let above = self.preamble.iter().find(is_other);
        let below = self.records.iter().find(is_other);
        let Some(other) = above.or(below) else { return Ok(()) };
        let last = below.map(|record| record.line - 1).or(self.records.last().map(|record| record.line));
        bail!(
            "{}: line {} heads another table of quantities; value one at a time, as with --lines {}{}-{}",
            self.name,
            other.line,
            self.prefix,
            self.header_line,
            last.unwrap_or(self.header_line)
        )
    }

    /// A statement may list a position, and then the lots that make it up.
    pub(super) fn skip_lots(&mut self) {
        let says = |record: &Record, column, word: &str| record.cell(column).eq_ignore_ascii_case(word);
        let has = |column, word| self.records.iter().any(|record| says(record, column, word));
        let is_level = |&column: &usize| {
            !self.ignored.contains(&column) && has(column, "lot") && (has(column, "summary") || has(column, "position"))
        };
        if let Some(column) = (0..self.header.width()).find(is_level) {
            let lots = self.records.extract_if(.., |record| says(record, column, "lot"));
            self.notes
                .extend(lines_note(lots.map(|record| record.line).collect(), "lots, which their summaries count"));
        }
    }

    /// Drops titles, repeated headers, comments and footers. A row that only looks wrong stays, to be refused.
    pub(super) fn skip_remarks(&mut self) {
        let view = &self.views[0];
        let keys: Vec<(Role, usize)> =
            [Role::Date, Role::ExDate, Role::Strike, Role::Type, Role::Symbol, Role::Scenario]
                .into_iter()
                .filter_map(|role| Some((role, *view.columns.get(&role)?)))
                .collect();
        let has_key = |record: &Record| {
            keys.iter().any(|&(role, column)| match (role, record.cell(column)) {
                (Role::Date | Role::ExDate, text) => Spelling::in_date_column(text).is_some(),
                (Role::Strike, text) => numbers::is_number(text),
                (Role::Type, text) => side_word(text).is_some(),
                (Role::Symbol, text) => Symbol::parse(text).is_some(),
                (_, text) => !text.is_empty() && record.filled().count() > 1,
            })
        };
        let starts_with_words = |record: &Record| {
            record.filled().next().is_some_and(|(_, text)| {
                !text.starts_with(|c: char| c.is_ascii_digit())
                    || text.chars().filter(|c| c.is_alphabetic()).count() > 3
            })
        };
        let quantities = [Role::Quantity, Role::Long, Role::Short].map(|role| view.columns.get(&role));
        // Whatever holds a quantity or cash is for the book to account for.
        let is_holding = |record: &Record| {
            quantities.iter().flatten().any(|&&column| numbers::is_number(record.cell(column)))
                || (self.kind == Kind::Book && record.filled().count() > 1 && is_cash(record.cell(0)))
        };
        let is_total = |record: &Record| {
            let first = record.filled().next().map(|(_, text)| plain(text)).unwrap_or_default();
            ["total", "totals", "subtotal", "grandtotal", "totale", "summe", "gesamt", "somme"]
                .contains(&first.as_str())
                && !keys.iter().any(|&(role, column)| role == Role::Type && side_word(record.cell(column)).is_some())
        };
        // Something like a date or a symbol, beside a number.
        let is_misspelt = |record: &Record| {
            let has_digits =
                |&(_, column): &(Role, usize)| record.cell(column).bytes().filter(u8::is_ascii_digit).count() > 4;
            keys.iter().any(has_digits) && record.filled().any(|(_, text)| numbers::is_number(text))
        };
        let last = self.records.iter().rposition(has_key);
        let is_remark = |(i, record): (usize, &Record)| {
            let is_aside =
                record.filled().count() == 1 || record.cell(0).starts_with('#') || last.is_some_and(|last| i > last);
            self.is_own_header(record)
                || is_total(record)
                || (is_aside
                    && starts_with_words(record)
                    && !has_key(record)
                    && !is_misspelt(record)
                    && (record.cell(0).starts_with('#') || !is_holding(record)))
        };
        let remarks: Vec<bool> = self.records.iter().enumerate().map(is_remark).collect();
        let skipped =
            self.preamble.iter().chain(self.records.iter().zip(&remarks).filter(|pair| *pair.1).map(|pair| pair.0));
        self.notes.extend(lines_note(skipped.map(|record| record.line).collect(), "titles, comments or footers"));
        let mut remarks = remarks.into_iter();
        let skipped = self.records.extract_if(.., |_| remarks.next() == Some(true));
        let title = |record: Record| match Vec::from_iter(record.filled())[..] {
            [(_, title)] => Some((record.line, title.to_owned())),
            _ => None,
        };
        self.headings = skipped.filter_map(title).collect();
    }
}

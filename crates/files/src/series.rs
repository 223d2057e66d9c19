//! Finds the dates and closes of a series from its values, where no title names them.

use super::dates::{Spelling, is_numbered_date, whole};
use super::numbers::{self, DecimalSeparator, is_missing};
use super::vocabulary::words;
use super::{Role, Sheet};

const SAMPLE_ROWS: usize = 50;
const NOT_CLOSES: [&str; 7] = ["open", "high", "low", "volume", "return", "returns", "change"];
const DATE_PARTS: [&[&str]; 3] = [
    &["year", "yyyy", "jahr", "annee", "ano", "anno", "jaar", "年"],
    &["month", "mm", "monat", "mois", "mes", "mese", "maand", "月"],
    &["day", "dd", "tag", "jour", "dia", "giorno", "dag", "日"],
];

impl Sheet {
    pub(super) fn infer_series(&mut self) {
        self.join_date_parts();
        if !self.has(Role::Date) {
            let column = self.only_column(|text| Spelling::of(text).is_some()).or_else(|| self.numbered_dates());
            self.views[0].columns.extend(column.map(|column| (Role::Date, column)));
        }
        if !self.has(Role::Close) && !self.has(Role::AdjustedClose) {
            let column = self.only_column(numbers::is_number).or_else(|| self.close_of_bars());
            self.views[0].columns.extend(column.map(|column| (Role::Close, column)));
        }
    }

    fn titled(&self, names: &[&str]) -> Option<usize> {
        names.iter().flat_map(|name| self.header.columns_named(name)).min()
    }

    fn mostly(&self, column: usize, suits: impl Fn(&str) -> bool) -> bool {
        let cells = self.records.iter().take(SAMPLE_ROWS).map(|record| record.cell(column));
        let cells = Vec::from_iter(cells.filter(|text| !is_missing(text)));
        2 * cells.iter().filter(|text| suits(text)).count() > cells.len()
    }

    fn only_column(&self, suits: fn(&str) -> bool) -> Option<usize> {
        let is_free = |column: usize| {
            let mut words = self.header.titles(column).iter().flat_map(|title| words(title));
            !self.reads(column)
                && !self.ignored.contains(&column)
                && !words.any(|word| NOT_CLOSES.contains(&word.as_str()))
        };
        let mut candidates = (0..self.header.width()).filter(|&column| is_free(column) && self.mostly(column, suits));
        candidates.next().filter(|_| candidates.next().is_none())
    }

    /// A volume can pass for Unix time, so the place or the title must suggest a date too.
    fn numbered_dates(&self) -> Option<usize> {
        let column = self.titled(&["t"]).or(self.header.titles(0).is_empty().then_some(0))?;
        self.mostly(column, is_numbered_date).then_some(column)
    }

    /// `C` alone may be a ticker. With no titles, a high and a low must enclose their neighbours in each row sampled.
    fn close_of_bars(&mut self) -> Option<usize> {
        if let [Some(_), Some(_), Some(_), close] = ["o", "h", "l", "c"].map(|letter| self.titled(&[letter])) {
            return close;
        }
        let number = |text| numbers::parse(text, numbers::evidence(text).unwrap_or(DecimalSeparator::Point), false);
        let starts_bars = |&first: &usize| {
            let bars = self.records.iter().take(SAMPLE_ROWS).filter_map(|record| {
                let [open, high, low, close] = [0, 1, 2, 3].map(|i| number(record.cell(first + i)));
                Some(([open?, close?], low?..=high?))
            });
            let bars = Vec::from_iter(bars);
            bars.iter().any(|(_, range)| range.start() < range.end())
                && bars.iter().all(|(ends, range)| ends.iter().all(|end| range.contains(end)))
        };
        let is_untitled = |&first: &usize| (first..first + 4).all(|column| self.header.titles(column).is_empty());
        let open = (0..self.header.width()).filter(is_untitled).find(starts_bars)?;
        self.notes.push(format!("took columns #{} to #{} for the open, high, low and close", open + 1, open + 4));
        Some(open + 3)
    }

    /// Writes the whole date into the day's column.
    fn join_date_parts(&mut self) {
        let [Some(year), Some(month), Some(day)] = DATE_PARTS.map(|names| self.titled(names)) else { return };
        let is_whole = |text: &str| Spelling::in_date_column(text).is_some();
        if self.views[0].columns.get(&Role::Date).is_some_and(|&column| column != day || self.mostly(day, is_whole)) {
            return;
        }
        for record in self.records.iter_mut().filter(|record| numbers::is_number(record.cell(year))) {
            record.replace(day, &[year, month, day].map(|column| whole(record.cell(column))).join("-"));
        }
        self.views[0].columns.insert(Role::Date, day);
        let [year, month, day] = [year, month, day].map(|column| self.header.label(column));
        self.notes.push(format!("joined {year} and {month} to {day}"));
    }
}

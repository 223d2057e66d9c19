//! Finds the header among titles and notes.

use super::flags::hints;
use super::record::Record;
use super::vocabulary::words;
use super::{FileFlags, Kind, Role, Symbol, dates, numbers, plain, side_word};
use garchd_api::rpc::OptionType;
use garchd_core::error::quoted;

/// The header is among this many first rows.
pub(super) const HEADER_ROWS: usize = 100;

pub(super) struct Header {
    /// The rows above it, and the first row below it.
    pub rows: std::ops::Range<usize>,
    /// Each column's titles, from the top.
    titles: Vec<Vec<String>>,
}

pub(super) fn is_value(text: &str) -> bool {
    numbers::is_number(text) || dates::Spelling::of(text).is_some() || Symbol::parse(text).is_some()
}

fn has_date(record: &Record) -> bool {
    record.filled().any(|(_, text)| dates::Spelling::of(text).is_some() || dates::is_numbered_date(text))
}

/// A title without the word that says which side of a chain it is on, and that side.
pub(super) fn without_side(title: &str) -> (String, Option<OptionType>) {
    let words = words(title);
    let sides: Vec<OptionType> = words.iter().filter_map(|word| side_word(word)).collect();
    let rest: Vec<&str> = words.iter().filter(|word| side_word(word).is_none()).map(String::as_str).collect();
    match sides[..] {
        [side] => (rest.join(" "), Some(side)),
        _ => (title.to_owned(), None),
    }
}

pub(super) fn rank(role: Role, title: &str) -> Option<usize> {
    role.rank(title).or_else(|| role.is_two_sided().then(|| role.rank(&without_side(title).0)).flatten())
}

/// How much a row looks like a header for this kind of file.
pub(super) fn likeness(record: &Record, kind: Kind, flags: &FileFlags) -> usize {
    let is_named = |role: Role, title: &str| {
        hints(&flags.column, kind).any(|hint| hint.value.role == role && plain(&hint.value.title) == plain(title))
    };
    let is_found = |&&role: &&Role| {
        record.filled().take(200).any(|(_, title)| rank(role, title).is_some() || is_named(role, title))
    };
    let values = record.filled().filter(|(_, text)| is_value(text)).count();
    // A line such as "Date: 2024-01-02" names one value, and heads nothing.
    if 2 * values >= record.filled().count() || record.filled().count() < 2 {
        0
    } else {
        kind.roles().iter().filter(is_found).count()
    }
}

/// How well a way of splitting a file into cells suits this kind of file.
pub(super) fn score(records: &[Record], kind: Kind, flags: &FileFlags) -> usize {
    let Some(header) = Header::find(records, kind, flags) else { return 0 };
    let named = records[header.rows.clone()].iter().map(|record| likeness(record, kind, flags)).max().unwrap_or(0);
    let fits = |record: &&Record| {
        record.len() <= header.titles.len() + 1 && record.filled().filter(|(_, text)| is_value(text)).count() > 1
    };
    let rows = records[header.rows.end..].iter().take(20).filter(fits).count();
    10 * named + rows.min(5) + usize::from(named > 0 && header.rows.end < records.len())
}

impl Header {
    /// The row that names the most values, with any rows of titles right above and below it.
    pub fn find(records: &[Record], kind: Kind, flags: &FileFlags) -> Option<Self> {
        let top = &records[..records.len().min(HEADER_ROWS)];
        let is_titles = |record: &&Record| record.filled().all(|(_, text)| !is_value(text));
        let best = (0..top.len()).rev().map(|i| (likeness(&top[i], kind, flags), i)).max_by_key(|found| found.0)?;
        let anchor = match best {
            (1.., i) => i..i + 1,
            // Closes need no known title: a date beside a number is plain enough.
            _ if kind == Kind::Closes => {
                let is_close = |record: &Record| {
                    has_date(record) && record.filled().filter(|(_, text)| is_value(text)).count() > 1
                };
                top.iter().position(is_close).map(|first| first..first)?
            }
            _ => return None,
        };
        let width = top.get(anchor.start)?.len();
        let above = top[..anchor.start]
            .iter()
            .rev()
            .take(2)
            .take_while(|record| is_titles(record) && record.filled().count() > 1)
            .count();
        let below = top[anchor.end..]
            .iter()
            .take(3)
            .take_while(|record| is_titles(record) && (record.filled().count() > 1 || record.len() == width))
            // In a book, such a row heads a group of positions, or holds cash.
            .take_while(|record| kind != Kind::Book || likeness(record, kind, flags) > 1)
            .count();
        let rows = anchor.start - above..anchor.end + below;
        // Empty cells at the end of a header are padding, and leave no room for values.
        let titled = top[rows.clone()].iter().filter_map(|record| Some(record.filled().next_back()?.0 + 1)).max();
        let column = |column| {
            top[rows.clone()]
                .iter()
                .map(|record| record.cell(column).to_owned())
                .filter(|title| !title.is_empty())
                .collect()
        };
        Some(Self { titles: (0..titled.unwrap_or(width)).map(column).collect(), rows })
    }

    pub fn width(&self) -> usize {
        self.titles.len()
    }

    pub fn titles(&self, column: usize) -> &[String] {
        self.titles.get(column).map_or(&[], Vec::as_slice)
    }

    /// The column as a message names it.
    pub fn label(&self, column: usize) -> String {
        match self.titles(column) {
            [] => format!("#{}", column + 1),
            titles => quoted(&titles.join(" ")),
        }
    }

    /// By a title, or by a number such as `#2`.
    pub fn columns_named(&self, name: &str) -> Vec<usize> {
        let is_meant = |&column: &usize| {
            let titles = &self.titles[column];
            name == format!("#{}", column + 1)
                || titles.iter().chain([&titles.join(" ")]).any(|own| plain(own) == plain(name))
        };
        (0..self.width()).filter(is_meant).collect()
    }

    /// The column as a flag names it: by its title only where that is safe in any shell.
    pub fn in_flag(&self, column: usize) -> String {
        let is_simple = |title: &str| {
            title.starts_with(|c: char| c.is_ascii_alphabetic())
                && title.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        match self.titles(column) {
            [title] if is_simple(title) && self.columns_named(title).len() == 1 => title.clone(),
            _ => format!("#{}", column + 1),
        }
    }

    /// Whether the column's titles have any of these words, which spaces part.
    pub fn mentions(&self, column: usize, known: &str) -> bool {
        let mut own = self.titles(column).iter().flat_map(|title| words(title).into_iter().chain([plain(title)]));
        own.any(|word| known.split_whitespace().any(|known| known == word))
    }
}

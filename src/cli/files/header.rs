//! Finds the header among titles and notes, and the column of each value.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use super::cells::Record;
use super::vocabulary::words;
use super::{FileFlags, Role, Symbol, dates, numbers, plain, series, side_word};
use crate::error::quoted;
use crate::rpc::OptionType;

/// The header is among this many first rows.
pub(super) const HEADER_ROWS: usize = 100;

pub(super) struct Header {
    /// The rows above it, and the first row below it.
    pub rows: std::ops::Range<usize>,
    /// Each column's titles, from the top.
    titles: Vec<Vec<String>>,
}

/// The columns of one contract or close. A chain with calls beside puts has two.
#[derive(Clone, Default)]
pub(super) struct View {
    pub columns: BTreeMap<Role, usize>,
    pub side: Option<OptionType>,
}

pub(super) fn is_value(text: &str) -> bool {
    numbers::is_number(text) || dates::Spelling::of(text).is_some() || Symbol::parse(text).is_some()
}

/// A title without the word that says which side of a chain it is on, and that side.
fn without_side(title: &str) -> (String, Option<OptionType>) {
    let words = words(title);
    let sides: Vec<OptionType> = words.iter().filter_map(|word| side_word(word)).collect();
    let rest: Vec<&str> = words.iter().filter(|word| side_word(word).is_none()).map(String::as_str).collect();
    match sides[..] {
        [side] => (rest.join(" "), Some(side)),
        _ => (title.to_owned(), None),
    }
}

fn is_two_sided(role: Role) -> bool {
    matches!(role, Role::Bid | Role::Ask | Role::Price | Role::Symbol)
}

fn rank(role: Role, title: &str) -> Option<usize> {
    role.rank(title).or_else(|| is_two_sided(role).then(|| role.rank(&without_side(title).0)).flatten())
}

/// How much a row looks like a header for these roles.
fn likeness(record: &Record, roles: &[Role], flags: &FileFlags) -> usize {
    let is_named = |role: Role, title: &str| {
        flags.column.iter().any(|(named, given)| *named == role && plain(given) == plain(title))
    };
    let is_found = |&&role: &&Role| {
        record.filled().take(200).any(|(_, title)| rank(role, title).is_some() || is_named(role, title))
    };
    let values = record.filled().filter(|(_, text)| is_value(text)).count();
    // A line such as "Date: 2024-01-02" names one value, and heads nothing.
    if 2 * values >= record.filled().count() || record.filled().count() < 2 {
        0
    } else {
        roles.iter().filter(is_found).count()
    }
}

/// How well a way of splitting a file into cells suits these roles.
pub(super) fn score(records: &[Record], roles: &[Role], flags: &FileFlags) -> usize {
    let Some(header) = Header::find(records, roles, flags) else { return 0 };
    let named = records[header.rows.clone()].iter().map(|record| likeness(record, roles, flags)).max().unwrap_or(0);
    let fits = |record: &&Record| {
        record.len() <= header.titles.len() + 1 && record.filled().filter(|(_, text)| is_value(text)).count() > 1
    };
    let rows = records[header.rows.end..].iter().take(20).filter(fits).count();
    10 * named + rows.min(5) + usize::from(named > 0 && header.rows.end < records.len())
}

impl Header {
    pub fn find(records: &[Record], roles: &[Role], flags: &FileFlags) -> Option<Self> {
        let top = &records[..records.len().min(HEADER_ROWS)];
        let is_titles = |record: &&Record| record.filled().all(|(_, text)| !is_value(text));
        let best = (0..top.len()).rev().map(|i| (likeness(&top[i], roles, flags), i)).max_by_key(|found| found.0)?;
        let anchor = match best {
            (1.., i) => i..i + 1,
            // Closes need no known title: a date beside a number is plain enough.
            _ if roles.contains(&Role::Close) => {
                let is_close = |record: &Record| {
                    series::has_date(record) && record.filled().filter(|(_, text)| is_value(text)).count() > 1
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

    /// The role that suits a column best, and how well: by its titles together, or else by the lowest that has one.
    fn role_of(&self, column: usize, roles: &[Role]) -> Option<(usize, Role)> {
        let best = |title: &str| roles.iter().filter_map(|&role| Some((rank(role, title)?, role))).min();
        // Above another title, "Calls" heads a group of columns.
        let lowest = self.titles[column]
            .iter()
            .rev()
            .enumerate()
            .filter(|(height, title)| *height == 0 || side_word(title).is_none());
        best(&self.titles[column].join(" "))
            .filter(|found| found.0 < 10)
            .or_else(|| lowest.into_iter().find_map(|(_, title)| best(title)))
    }

    pub fn views(&self, roles: &[Role], flags: &FileFlags) -> Result<Vec<View>> {
        let mut common = View::default();
        for (role, title) in flags.column.iter().filter(|(role, _)| roles.contains(role)) {
            match self.columns_named(title)[..] {
                [column] => drop(common.columns.insert(*role, column)),
                [] => bail!("--column {}: there is no column {}", role.name(), quoted(title)),
                _ => bail!("--column {}: several columns are {}; give its number, as #2", role.name(), quoted(title)),
            }
        }
        let mut claims: BTreeMap<Role, Vec<(usize, usize)>> = BTreeMap::new();
        for column in (0..self.width()).filter(|column| !common.columns.values().any(|taken| taken == column)) {
            if let Some((rank, role)) =
                self.role_of(column, roles).filter(|(_, role)| !common.columns.contains_key(role))
            {
                claims.entry(role).or_default().push((rank, column));
            }
        }
        let mut sides = [OptionType::Call, OptionType::Put].map(|side| View { side: Some(side), ..View::default() });
        for (role, mut claims) in claims {
            claims.sort_unstable();
            claims.retain({
                let best = claims[0].0;
                move |claim| claim.0 == best
            });
            match claims[..] {
                [(_, column)] => drop(common.columns.insert(role, column)),
                [(_, left), (_, right)] if is_two_sided(role) => {
                    let columns = if self.puts_come_first(left, right) { [right, left] } else { [left, right] };
                    for (view, column) in sides.iter_mut().zip(columns) {
                        view.columns.insert(role, column);
                    }
                }
                _ => {
                    let rivals = Vec::from_iter(
                        claims.iter().map(|claim| format!("{} (#{})", self.label(claim.1), claim.1 + 1)),
                    );
                    bail!(
                        "the {0} could be in {1}; choose with --column {0}=#{2}",
                        role.name(),
                        rivals.join(" or "),
                        claims[0].1 + 1
                    );
                }
            }
        }
        if sides[0].columns.is_empty() {
            return Ok(vec![common]);
        }
        sides.iter_mut().for_each(|view| view.columns.extend(&common.columns));
        Ok(sides.into())
    }

    /// By the two columns' own titles, or else by the first title of the header that names a side.
    fn puts_come_first(&self, left: usize, right: usize) -> bool {
        let side = |column: usize| self.titles[column].iter().find_map(|title| without_side(title).1);
        let first = side(left)
            .filter(|&own| side(right).is_some_and(|other| other != own))
            .or_else(|| (0..self.width()).find_map(side));
        first == Some(OptionType::Put)
    }
}

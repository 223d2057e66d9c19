//! Finds the column of each value: by a flag, by its title, or by what it holds.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use super::dates::Spelling;
use super::flags::{Column, hints};
use super::header::{rank, without_side};
use super::numbers::{is_missing, is_number};
use super::vocabulary::is_timed;
use super::{
    Class, FileFlags, Kind, Role, Sheet, Symbol, exercise_word, plain, settlement_word, short_word, side_word,
};
use garchd_api::rpc::OptionType;
use garchd_core::error::quoted;

const SAMPLE_ROWS: usize = 200;

/// The columns of one contract or close. A chain with calls beside puts has two.
#[derive(Clone, Default)]
pub(super) struct View {
    pub columns: BTreeMap<Role, usize>,
    pub side: Option<OptionType>,
}

/// The columns found so far: those common to a row, then the call's and the put's.
struct Found([View; 3]);

impl Found {
    fn has(&self, role: Role) -> bool {
        self.0.iter().any(|view| view.columns.contains_key(&role))
    }

    fn takes(&self, column: usize) -> bool {
        self.0.iter().flat_map(|view| view.columns.values()).any(|&taken| taken == column)
    }

    fn insert(&mut self, role: Role, side: Option<OptionType>, column: usize) {
        self.0.iter_mut().filter(|view| view.side == side).for_each(|view| _ = view.columns.insert(role, column));
    }
}

impl Sheet {
    /// A flag decides, then a title, and then what a column holds.
    pub(super) fn find_columns(&mut self, flags: &FileFlags) -> Result<()> {
        self.ignored = self.ignored_columns(flags)?;
        let mut found =
            Found([None, Some(OptionType::Call), Some(OptionType::Put)].map(|side| View { side, ..View::default() }));
        self.by_flag(&mut found, flags)?;
        self.by_title(&mut found)?;
        self.by_content(&mut found);
        let Found([mut common, mut calls, mut puts]) = found;
        // A spot from earlier in the day does not go with closing quotes.
        let is_early = |role| {
            common.columns.get(&role).map(|&column| self.header.titles(column).iter().any(|title| is_timed(title)))
        };
        let is_named = hints(&flags.column, self.kind).any(|hint| hint.value.role == Role::Spot);
        if self.kind == Kind::Quotes
            && (is_early(Role::Spot), is_early(Role::Bid), is_named) == (Some(true), Some(false), false)
        {
            common.columns.remove(&Role::Spot);
        }
        if calls.columns.is_empty() && puts.columns.is_empty() {
            self.views = vec![common];
            return Ok(());
        }
        for (own, other, missing) in [(&calls, &puts, "put"), (&puts, &calls, "call")] {
            if let Some(role) = own.columns.keys().find(|role| !other.columns.contains_key(role)) {
                bail!(
                    "no column is known as the {missing}'s {0}; name it with --column {missing}_{0}=TITLE",
                    role.name()
                );
            }
        }
        calls.columns.extend(&common.columns);
        puts.columns.extend(&common.columns);
        self.views = vec![calls, puts];
        Ok(())
    }

    fn ignored_columns(&self, flags: &FileFlags) -> Result<Vec<usize>> {
        let mut ignored = Vec::new();
        for hint in hints(&flags.ignore, self.kind) {
            let number = hint.value.strip_prefix('#').and_then(|number| number.parse::<usize>().ok()?.checked_sub(1));
            let columns = number.map_or_else(|| self.header.columns_named(&hint.value), |column| vec![column]);
            if columns.is_empty() && !flags.may_be_for_other(hint, self.kind, None) {
                bail!("--ignore: there is no column {}", quoted(&hint.value));
            }
            if !columns.is_empty() {
                hint.mark_used();
            }
            ignored.extend(columns);
        }
        Ok(ignored)
    }

    fn by_flag(&self, found: &mut Found, flags: &FileFlags) -> Result<()> {
        for hint in hints(&flags.column, self.kind).filter(|hint| self.kind.roles().contains(&hint.value.role)) {
            let Column { role, side, ref title } = hint.value;
            let columns = self.header.columns_named(title);
            let has_own = (0..self.header.width()).any(|column| self.role_of(column).is_some_and(|own| own.1 == role));
            let is_misfit = |&column: &usize| {
                has_own
                    && role.holds_dates()
                    && self.role_of(column).is_none_or(|own| own.1 != role)
                    && !self.sample(column).any(|text| Spelling::of(text).is_some())
            };
            if columns.iter().all(is_misfit) && (flags.may_be_for_other(hint, self.kind, Some(role))) {
                continue;
            }
            match columns[..] {
                [column] => found.insert(role, side, column),
                [] => bail!("--column {}: there is no column {}", role.name(), quoted(title)),
                _ => bail!("--column {}: several columns are {}; give its number, as #2", role.name(), quoted(title)),
            }
            hint.mark_used();
        }
        Ok(())
    }

    fn by_title(&self, found: &mut Found) -> Result<()> {
        let mut claims: BTreeMap<Role, Vec<(usize, usize)>> = BTreeMap::new();
        for column in self.free_columns(found) {
            if let Some((rank, role)) =
                self.role_of(column).filter(|&(_, role)| !found.has(role) && self.bears_out(role, column))
            {
                claims.entry(role).or_default().push((rank, column));
            }
        }
        let has_type = found.has(Role::Type) || claims.contains_key(&Role::Type);
        for (role, claims) in claims {
            let best = claims.iter().map(|claim| claim.0).min();
            let rivals = Vec::from_iter(claims.iter().filter(|claim| Some(claim.0) == best).map(|claim| claim.1));
            match rivals[..] {
                [left, right] if role.is_two_sided() && !has_type && self.are_twins(left, right) => {
                    let [call, put] = if self.puts_come_first(left, right) { [right, left] } else { [left, right] };
                    found.insert(role, Some(OptionType::Call), call);
                    found.insert(role, Some(OptionType::Put), put);
                }
                [column, ..] if rivals.len() == 1 || self.kind.only_checks(role) => found.insert(role, None, column),
                _ => {
                    let names = Vec::from_iter(
                        rivals.iter().map(|&column| format!("{} (#{})", self.header.label(column), column + 1)),
                    );
                    let name = role.name();
                    let prefix = &self.prefix;
                    bail!(
                        "the {name} could be in {}; choose with --column {prefix}{name}=#{}",
                        names.join(" or "),
                        rivals[0] + 1
                    );
                }
            }
        }
        Ok(())
    }

    /// "Long" may be a holding period and "European" a region, so most words also need a title that allows them.
    fn by_content(&self, found: &mut Found) {
        type Holds = fn(&str) -> bool;
        const SIGNS: [(Role, Holds, Option<&str>); 6] = [
            (Role::Symbol, |text| Symbol::parse(text).is_some(), None),
            (Role::Type, |text| text.len() > 2 && side_word(text).is_some(), None),
            (
                Role::Direction,
                |text| short_word(text).is_some(),
                Some("position pos side direction type buy sell long short ls bs trade transaction"),
            ),
            (
                Role::Exercise,
                |text| text.len() > 2 && exercise_word(text).is_some(),
                Some("style exercise type option"),
            ),
            (Role::Settlement, |text| settlement_word(text).is_some(), Some("settlement settle settles")),
            (
                Role::Class,
                |text| Class::of(text).is_some_and(|class| class != Class::Cash),
                Some("type class category kind product instrument"),
            ),
        ];
        let has_sides = !found.0[1].columns.is_empty();
        for (role, holds, titles) in SIGNS {
            let is_needless = match role {
                Role::Symbol => found.has(Role::Strike),
                Role::Type => has_sides,
                _ => false,
            };
            if is_needless || found.has(role) || !self.kind.roles().contains(&role) {
                continue;
            }
            let suits = |&column: &usize| {
                let count = self.sample(column).count();
                let held = self.sample(column).filter(|text| holds(text)).count();
                let is_enough = matches!(role, Role::Symbol | Role::Class) || 2 * held > count;
                held > 0 && is_enough && titles.is_none_or(|titles| self.header.mentions(column, titles))
            };
            if let Some(column) = self.free_columns(found).into_iter().find(suits) {
                found.insert(role, None, column);
            }
        }
    }

    fn free_columns(&self, found: &Found) -> Vec<usize> {
        (0..self.header.width()).filter(|column| !found.takes(*column) && !self.ignored.contains(column)).collect()
    }

    fn sample(&self, column: usize) -> impl Iterator<Item = &str> {
        let rows = self.records.iter().filter(|record| record.filled().nth(1).is_some()).take(SAMPLE_ROWS);
        rows.map(move |record| record.cell(column)).filter(|text| !is_missing(text))
    }

    /// A broker's "Type" may be that of the account, and a "Position" may be long or short.
    fn bears_out(&self, role: Role, column: usize) -> bool {
        let has_symbols =
            || (0..self.header.width()).any(|other| self.sample(other).any(|text| Symbol::parse(text).is_some()));
        let has_other_type = || {
            (0..self.header.width())
                .any(|other| self.sample(other).any(|text| text.len() > 2 && side_word(text).is_some()))
        };
        match role {
            Role::Type => {
                self.records.iter().any(|record| side_word(record.cell(column)).is_some())
                    || !(has_symbols() || has_other_type())
            }
            Role::Quantity => {
                self.sample(column).any(is_number) || !self.sample(column).any(|text| short_word(text).is_some())
            }
            Role::Long | Role::Short => self.sample(column).next().is_none() || self.sample(column).any(is_number),
            _ => true,
        }
    }

    /// The role that suits a column best, and how well: by its titles together, or else by the lowest that has one.
    pub(super) fn role_of(&self, column: usize) -> Option<(usize, Role)> {
        let best = |title: &str| self.kind.roles().iter().filter_map(|&role| Some((rank(role, title)?, role))).min();
        let titles = self.header.titles(column);
        // Above another title, "Calls" heads a group of columns.
        let mut lowest =
            titles.iter().rev().enumerate().filter(|(height, title)| *height == 0 || side_word(title).is_none());
        best(&titles.join(" ")).filter(|found| found.0 < 10).or_else(|| lowest.find_map(|(_, title)| best(title)))
    }

    /// Whether two titles differ only by a side, or by the digit that a data frame adds to a repeated one.
    fn are_twins(&self, left: usize, right: usize) -> bool {
        let stem = |column| {
            let title = plain(&without_side(self.header.titles(column).last()?).0);
            Some(title.strip_suffix(|c: char| c.is_ascii_digit()).unwrap_or(&title).to_owned())
        };
        self.kind != Kind::Book && stem(left) == stem(right)
    }

    /// By the two columns' own titles, or else by the first title of the header that names a side.
    fn puts_come_first(&self, left: usize, right: usize) -> bool {
        let side = |column: usize| self.header.titles(column).iter().find_map(|title| without_side(title).1);
        let first = side(left)
            .filter(|&own| side(right).is_some_and(|other| other != own))
            .or_else(|| (0..self.header.width()).find_map(side));
        first == Some(OptionType::Put)
    }
}

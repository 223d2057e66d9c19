//! The flags that settle what a file leaves open.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use clap::Args;

use super::dates::Order;
use super::numbers::DecimalSeparator;
use super::{Kind, Role, number, plain};
use garchd_api::rpc::OptionType;
use garchd_core::market::same_name;

#[derive(Args, Default)]
#[command(
    next_help_heading = "Files (needed only where a file is ambiguous; a prefix such as quotes: picks one of two)"
)]
pub struct FileFlags {
    /// Read a value from the column of this title or number, as in close="Adj Close" or put_bid=#5; may be repeated
    #[arg(long, value_name = "VALUE=TITLE", value_parser = |text: &str| hint(text, column))]
    pub(super) column: Vec<Hint<Column>>,
    /// Do not read the column of this title or number; may be repeated
    #[arg(long, value_name = "TITLE", value_parser = |text: &str| hint(text, |title| Ok(title.to_owned())))]
    pub(super) ignore: Vec<Hint<String>>,
    /// Read only the rows that have this value in this column, as in Ticker=IBM; may be repeated
    #[arg(long, value_name = "TITLE=VALUE", value_parser = |text: &str| hint(text, pair))]
    pub(super) only: Vec<Hint<(String, String)>>,
    /// Read only these lines, as in 12-40, of a file that holds several tables
    #[arg(long, value_name = "FIRST-LAST", value_parser = |text: &str| hint(text, lines))]
    pub(super) lines: Vec<Hint<RangeInclusive<usize>>>,
    /// Multiply a value, as in strike=0.001; price covers the bid and the ask; may be repeated
    #[arg(long, value_name = "VALUE=FACTOR", value_parser = |text: &str| hint(text, scale))]
    pub(super) scale: Vec<Hint<(Role, f64)>>,
    /// The underlying of an option symbol's root, as in ACMEW=ACME; may be repeated
    #[arg(long, value_name = "ROOT=NAME", value_parser = pair)]
    root: Vec<(String, String)>,
    /// Move the dates of closes by this many days, for bars that are dated by the evening before
    #[arg(long, value_name = "DAYS", value_parser = clap::value_parser!(i8).range(-1..=1))]
    pub(super) add_days: Option<i8>,
    /// How to read dates such as 03/04/25
    #[arg(long, value_name = "ORDER")]
    pub(super) date_order: Option<Order>,
    /// The decimal mark in numbers such as 1,234
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalSeparator>,
    /// The encoding of a file that is not Unicode, such as windows-1250
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static encoding_rs::Encoding>,
    /// The worksheet of a workbook
    #[arg(long, value_name = "NAME", value_parser = |text: &str| hint(text, |name| Ok(name.to_owned())))]
    pub(super) sheet: Vec<Hint<String>>,
    /// In the order of reading, where the command reads two files.
    #[arg(skip)]
    two_files: Option<[Kind; 2]>,
}

/// A flag's value, and the file that it is for, if it says.
#[derive(Clone)]
pub(super) struct Hint<T> {
    file: Option<Kind>,
    pub value: T,
    used: OnceLock<()>,
}

impl<T> Hint<T> {
    pub fn mark_used(&self) {
        self.used.get_or_init(|| ());
    }
}

#[derive(Clone)]
pub(super) struct Column {
    pub role: Role,
    pub side: Option<OptionType>,
    pub title: String,
}

/// Those that may be meant for this file.
pub(super) fn hints<T>(all: &[Hint<T>], kind: Kind) -> impl Iterator<Item = &Hint<T>> {
    all.iter().filter(move |hint| hint.file.is_none_or(|file| file == kind))
}

impl FileFlags {
    pub fn share_between(&mut self, files: [Kind; 2], has_both: bool) {
        self.two_files = has_both.then_some(files);
    }

    /// Whether a hint that does not fit this file has served the other one, or still may.
    pub(super) fn may_be_for_other<T>(&self, hint: &Hint<T>, kind: Kind, role: Option<Role>) -> bool {
        let is_to_come = |second: Kind| second != kind && role.is_none_or(|role| second.roles().contains(&role));
        hint.file.is_none() && self.two_files.is_some_and(|[_, second]| hint.used.get().is_some() || is_to_come(second))
    }

    /// What advice puts before a flag's value, so that it leaves the other file alone.
    pub(super) fn prefix(&self, kind: Kind) -> String {
        self.two_files.map(|_| format!("{}:", kind.name())).unwrap_or_default()
    }

    pub fn named_underlying(&self, root: &str) -> Option<&str> {
        let is_meant = |named: &str| named.eq_ignore_ascii_case(root) || same_name(named, root);
        self.root.iter().rfind(|(named, _)| is_meant(named)).map(|(_, name)| name.as_str())
    }
}

fn hint<T>(text: &str, parse: fn(&str) -> Result<T, String>) -> Result<Hint<T>, String> {
    let prefixed =
        Kind::ALL.into_iter().find_map(|kind| Some((kind, text.strip_prefix(kind.name())?.strip_prefix(':')?)));
    let value = parse(prefixed.map_or(text, |(_, rest)| rest))?;
    Ok(Hint { file: prefixed.map(|(kind, _)| kind), value, used: OnceLock::new() })
}

fn pair(text: &str) -> Result<(String, String), String> {
    let (left, right) = text.split_once('=').ok_or("must have an = between its two parts")?;
    Ok((left.to_owned(), right.to_owned()))
}

fn role(name: &str) -> Result<Role, String> {
    let names = || Vec::from_iter(Role::all().map(Role::name)).join(", ");
    Role::all()
        .find(|role| plain(role.name()) == plain(name))
        .ok_or_else(|| format!("the value must be one of {}", names()))
}

fn column(text: &str) -> Result<Column, String> {
    let (name, title) = pair(text)?;
    let sided = [("call", OptionType::Call), ("put", OptionType::Put)].into_iter().find_map(|(word, side)| {
        Some((role(plain(&name).strip_prefix(word)?).ok().filter(|role| role.is_two_sided())?, Some(side)))
    });
    let (role, side) = sided.map_or_else(|| role(&name).map(|role| (role, None)), Ok)?;
    Ok(Column { role, side, title })
}

fn scale(text: &str) -> Result<(Role, f64), String> {
    let (name, factor) = pair(text)?;
    match (role(&name)?, number::<f64>(&factor)?) {
        (role, _) if role.holds_text() || role.holds_dates() => Err(format!("the {} is not a number", role.name())),
        (role, factor @ 1e-12..=1e12) => Ok((role, factor)),
        _ => Err("the factor must be from 1e-12 to 1e12".to_owned()),
    }
}

fn lines(text: &str) -> Result<RangeInclusive<usize>, String> {
    let (first, last) = text.split_once('-').ok_or("must be like 12-40")?;
    Ok(number(first)?..=number(last)?)
}

fn encoding(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "is not a known encoding".to_owned())
}

//! Reads closes and contracts from CSV files, and messages from JSON.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use csv::StringRecord;
use prost::Name;

use super::output;
use crate::api;
use crate::error::quoted;
use crate::market::{Date, Observation, parse_date};

/// A CSV file with a header, whose columns are found by name.
pub(super) struct Sheet {
    path: PathBuf,
    header: Vec<String>,
    records: Vec<StringRecord>,
}

pub(super) struct Row<'a> {
    sheet: &'a Sheet,
    record: &'a StringRecord,
}

impl Sheet {
    /// `-` is standard input. Columns that are not `known` are named in a note.
    pub fn read(path: &Path, known: &[&str]) -> Result<Self> {
        let read = || -> Result<Self> {
            let source: Box<dyn Read> =
                if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
            let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(source);
            let header: Vec<String> = reader.headers()?.iter().map(str::to_lowercase).collect();
            if let Some(name) = known.iter().find(|&name| header.iter().filter(|title| title == name).count() > 1) {
                bail!("there are two columns named {name}");
            }
            let records =
                reader.records().filter(|record| !record.as_ref().is_ok_and(|record| record.as_slice().is_empty()));
            Ok(Self { path: path.to_owned(), header, records: records.collect::<Result<_, _>>()? })
        };
        let sheet = read().with_context(|| format!("{}", path.display()))?;
        ensure!(!sheet.records.is_empty(), "{}: there are no rows under the header", path.display());
        let unread: Vec<String> =
            sheet.header.iter().filter(|title| !known.contains(&title.as_str())).map(|title| quoted(title)).collect();
        if !unread.is_empty() && unread.len() < sheet.header.len() {
            output::tell("note", &format!("{}: columns not read: {}", path.display(), unread.join(", ")));
        }
        Ok(sheet)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.records.iter().map(|record| Row { sheet: self, record })
    }
}

impl Row<'_> {
    pub fn has(&self, column: &str) -> bool {
        self.sheet.header.iter().any(|title| title == column)
    }

    /// `None` if there is no such column, or the cell is empty.
    pub fn optional<T>(&self, column: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>> {
        let cell = self.sheet.header.iter().position(|title| title == column).map(|index| &self.record[index]);
        let cell = cell.filter(|cell| !cell.is_empty());
        cell.map(|cell| parse(cell).map_err(|problem| self.error(column, &problem))).transpose()
    }

    pub fn required<T>(&self, column: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<T> {
        ensure!(self.has(column), "{}: the header has no column named {column}", self.sheet.path.display());
        self.optional(column, parse)?.ok_or_else(|| self.error(column, "is empty"))
    }

    pub fn error(&self, column: &str, problem: &str) -> anyhow::Error {
        let line = self.record.position().map_or(0, csv::Position::line);
        anyhow!("{}, line {line}, column {column}: {problem}", self.sheet.path.display())
    }
}

pub(super) fn number<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse().map_err(|_| format!("{} is not a number of the right kind", quoted(text)))
}

pub(super) fn date(text: &str) -> Result<Date, String> {
    parse_date("", text).map_err(|error| error.to_string())
}

/// The dates of a file of closes to read.
#[derive(Args)]
pub(super) struct DateRange {
    /// Skip the file's closes before this date
    #[arg(long, value_name = "DATE", value_parser = date)]
    from: Option<Date>,
    /// Skip the file's closes after this date
    #[arg(long, value_name = "DATE", value_parser = date)]
    to: Option<Date>,
}

impl DateRange {
    pub fn read_closes(&self, path: Option<&Path>) -> Result<Vec<api::Observation>> {
        let Some(path) = path else {
            ensure!(self.from.is_none() && self.to.is_none(), "--from and --to need a file of closes");
            return Ok(Vec::new());
        };
        let (mut closes, mut previous) = (Vec::new(), None);
        for row in Sheet::read(path, &["date", "close", "dividend", "split"])?.rows() {
            let day = row.required("date", date)?;
            if self.from.is_some_and(|from| day < from) || self.to.is_some_and(|to| day > to) {
                continue;
            }
            let (close, split) = (row.required("close", number)?, row.optional("split", number)?);
            let dividend = row.optional("dividend", number)?.unwrap_or(0.0);
            // The server checks this too, but cannot name the line.
            let observation = Observation { date: Some(day), close, dividend, split: split.unwrap_or(1.0) };
            observation
                .check(previous.replace(observation).as_ref())
                .map_err(|error| row.error(error.field(), error.message()))?;
            closes.push(api::Observation { date: day.to_string(), close, dividend, split });
        }
        ensure!(!closes.is_empty(), "{}: no close is between --from and --to", path.display());
        Ok(closes)
    }
}

/// A file that takes its name only once it is whole, so that a failure leaves any old one as it was.
pub(super) struct PendingFile {
    pub file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl PendingFile {
    /// Made before the work is done, so that a wrong path costs none of it.
    pub fn create(path: &Path) -> Result<Self> {
        ensure!(!path.exists() || path.is_file(), "cannot write {}: it is not a plain file", path.display());
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file = tempfile::Builder::new().make_in(directory, |name| std::fs::File::create_new(name));
        Ok(Self { file: file.with_context(|| format!("cannot write {}", path.display()))?, path: path.to_owned() })
    }

    /// Adds the last bytes, and puts the file in place.
    pub fn write(mut self, bytes: &[u8]) -> Result<()> {
        let written = self.file.write_all(bytes).and_then(|()| self.file.as_file().sync_all());
        let placed = written.and_then(|()| Ok(self.file.persist(&self.path)?));
        placed.map(drop).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// A message written as JSON, or `@` and the name of a file that holds it.
pub(super) fn message<M: Name + Default>(argument: &str) -> Result<M, String> {
    let text = match argument.strip_prefix('@') {
        Some(path) => std::fs::read_to_string(path).map_err(|error| error.to_string())?,
        None => argument.to_owned(),
    };
    let json = serde_json::from_str(&text).map_err(|error| format!("not JSON: {error}"))?;
    api::from_json(&json).map_err(|error| error.to_string())
}

//! A file as rows whose values are found by their role.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::cells::{self, Cells, Record};
use super::dates::{self, Order, Spelling};
use super::header::{self, Header, View};
use super::numbers::{self, Mark};
use super::{FileFlags, Role, Row, Symbol, plain, side_word};
use crate::cli::output;
use crate::error::quoted;
use crate::market::Date;
use crate::rpc::OptionType;

const MOST_BYTES: u64 = 1 << 30;

pub(in crate::cli) struct Sheet {
    pub name: String,
    pub(super) header: Header,
    pub(super) views: Vec<View>,
    preamble: Vec<Record>,
    pub(super) records: Vec<Record>,
    pub(super) order: Order,
    /// By column; `None` where nothing in the file settles it.
    pub(super) marks: BTreeMap<usize, Option<Mark>>,
    pub(super) notes: Vec<String>,
}

impl Sheet {
    /// `-` is standard input. It says on standard error which columns it read, and which rows it skipped.
    pub fn read(path: &Path, roles: &[Role], flags: &FileFlags) -> Result<Self> {
        let name = if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() };
        let load = || -> Result<Vec<u8>> {
            let source: Box<dyn Read> =
                if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
            let mut bytes = Vec::new();
            ensure!(
                source.take(MOST_BYTES + 1).read_to_end(&mut bytes)? as u64 <= MOST_BYTES,
                "it is larger than the limit of 1 GiB"
            );
            Ok(bytes)
        };
        let sheet = Self::parse(name.clone(), &load().context(name)?, roles, flags)?;
        sheet.notes.iter().for_each(|note| sheet.tell(note));
        Ok(sheet)
    }

    pub(super) fn parse(name: String, bytes: &[u8], roles: &[Role], flags: &FileFlags) -> Result<Self> {
        let in_file = |error: anyhow::Error| error.context(name.clone());
        let Cells { records: mut preamble, delimiter, note } =
            cells::read(bytes, flags, |records| header::score(records, roles, flags)).map_err(in_file)?;
        let header = Header::find(&preamble, roles, flags).with_context(|| {
            let wanted = Vec::from_iter(roles.iter().take(6).map(|role| role.name())).join(", ");
            format!("{name}: no row is a header with titles such as {wanted}; --column names others")
        })?;
        let views = header.views(roles, flags).map_err(in_file)?;
        let records = preamble.split_off(header.rows.end);
        preamble.truncate(header.rows.start);
        let notes = Vec::from_iter(note);
        let mut sheet =
            Self { name, header, views, preamble, records, order: Order::Ymd, marks: BTreeMap::new(), notes };
        let is_series = roles.contains(&Role::Close);
        if is_series {
            sheet.infer_series();
        }
        sheet.notes.push(sheet.describe_columns());
        sheet.skip_remarks();
        sheet.check_shape(delimiter)?;
        sheet.select(flags)?;
        if !roles.contains(&Role::Underlying) {
            sheet.check_one_underlying(is_series)?;
        }
        sheet.settle_dates(flags, is_series)?;
        sheet.settle_marks(flags, delimiter);
        Ok(sheet)
    }

    pub fn tell(&self, note: &str) {
        output::tell("note", &format!("{}: {note}", self.name));
    }

    pub fn has(&self, role: Role) -> bool {
        self.views[0].columns.contains_key(&role)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.records.iter().flat_map(move |record| self.views.iter().map(move |view| Row { sheet: self, view, record }))
    }

    /// The date and the spot that an exchange prints above a chain of calls beside puts.
    pub fn heading(&self) -> (Option<Date>, Option<f64>) {
        let cells =
            || self.preamble.iter().filter(|_| self.views.len() > 1).flat_map(Record::filled).map(|(_, text)| text);
        let number = |text| numbers::parse(text, numbers::evidence(text)?, false);
        let dates: Vec<Date> = cells()
            .filter_map(|text| match Spelling::of(text)? {
                Spelling::Plain(date) => Some(date),
                Spelling::Numbers { .. } => None,
            })
            .collect();
        let is_beside_name = |record: &&Record| record.cell(0).ends_with(')') && self.views.len() > 1;
        let labelled = cells().find_map(|text| number(text.strip_prefix("Last:")?));
        (
            dates.first().copied().filter(|_| dates.len() == 1),
            labelled.or_else(|| number(self.preamble.iter().find(is_beside_name)?.cell(1))),
        )
    }

    fn describe_columns(&self) -> String {
        let mut read: Vec<(usize, Role)> =
            self.views.iter().flat_map(|view| &view.columns).map(|(&role, &column)| (column, role)).collect();
        read.sort_unstable();
        read.dedup();
        let describe = |&(column, role): &(usize, Role)| match (
            self.header.titles(column),
            self.views.iter().filter(|view| view.columns.get(&role) == Some(&column)).collect::<Vec<_>>().as_slice(),
        ) {
            (_, [View { side: Some(side), .. }]) => format!(
                "{} {} from #{}",
                if *side == OptionType::Call { "call" } else { "put" },
                role.name(),
                column + 1
            ),
            ([title], _) if plain(title) == plain(role.name()) => role.name().to_owned(),
            _ => format!("{} from {}", role.name(), self.header.label(column)),
        };
        let is_unread =
            |&column: &usize| !self.header.titles(column).is_empty() && read.iter().all(|entry| entry.0 != column);
        let unread = Vec::from_iter((0..self.header.width()).filter(is_unread).map(|column| self.header.label(column)));
        let unread = if unread.is_empty() { String::new() } else { format!("; not read: {}", unread.join(", ")) };
        format!("read {}{unread}", Vec::from_iter(read.iter().map(describe)).join(", "))
    }

    /// Drops titles, repeated headers, comments and footers. A row that only looks wrong stays, to be refused.
    fn skip_remarks(&mut self) {
        let (header, view) = (&self.header, &self.views[0]);
        let keys: Vec<(Role, usize)> = [Role::Date, Role::Strike, Role::Type, Role::Symbol, Role::Scenario]
            .into_iter()
            .filter_map(|role| Some((role, *view.columns.get(&role)?)))
            .collect();
        let has_key = |record: &Record| {
            keys.iter().any(|&(role, column)| match (role, record.cell(column)) {
                (Role::Date, text) => Spelling::in_date_column(text).is_some(),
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
        let is_header = |record: &Record| {
            record.filled().all(|(column, text)| header.titles(column).iter().any(|title| title == text))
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
            is_header(record)
                || is_total(record)
                || (is_aside && starts_with_words(record) && !has_key(record) && !is_misspelt(record))
        };
        let remarks: Vec<bool> = self.records.iter().enumerate().map(is_remark).collect();
        let skipped =
            self.preamble.iter().chain(self.records.iter().zip(&remarks).filter(|pair| *pair.1).map(|pair| pair.0));
        self.notes.extend(lines_note(skipped.map(|record| record.line).collect(), "titles, comments or footers"));
        let mut remarks = remarks.into_iter();
        self.records.retain(|_| remarks.next() == Some(false));
    }

    /// A stray delimiter or quotation mark moves values into other columns, where they could pass for good ones.
    fn check_shape(&self, delimiter: Option<u8>) -> Result<()> {
        ensure!(!self.records.is_empty(), "{}: there are no rows under the header", self.name);
        let (Some(delimiter), width) = (delimiter.map(char::from), self.header.width()) else { return Ok(()) };
        for record in &self.records {
            for (column, text) in record.filled() {
                let place = || format!("{}, line {}, column #{}", self.name, record.line, column + 1);
                ensure!(
                    column < width,
                    "{}: the header has only {width} columns; is there a {delimiter:?} inside a value, with no quotes?",
                    place()
                );
                let has_rows = text.contains('\n') && text.matches(delimiter).count() >= (width - 1).max(1);
                ensure!(!has_rows, "{}: a quotation mark is not closed", place());
            }
        }
        Ok(())
    }

    fn settle_dates(&mut self, flags: &FileFlags, is_series: bool) -> Result<()> {
        let columns = self.views[0].columns.iter().filter(|(role, _)| role.holds_dates());
        let cells = columns.flat_map(|(&role, &column)| self.records.iter().map(move |record| (role, column, record)));
        let spelt = cells.filter_map(|(role, column, record)| {
            Some(((role, column, record), Spelling::in_date_column(record.cell(column))?))
        });
        let (places, spellings): (Vec<_>, Vec<Spelling>) = spelt.unzip();
        self.order = dates::settle(&spellings, flags.date_order, is_series).map_err(|i| {
            let (role, column, record) = places[i];
            let problem = format!(
                "{} can be read in more than one order; give --date-order dmy, mdy or ymd",
                quoted(record.cell(column))
            );
            Row { sheet: self, view: &self.views[0], record }.error(role, &problem)
        })?;
        if spellings.iter().any(|spelling| matches!(spelling, Spelling::Numbers { .. })) {
            self.notes.push(format!("read the dates in the order {}", format!("{:?}", self.order).to_lowercase()));
        }
        Ok(())
    }

    /// A column's own numbers decide; failing that the flag, and then the rest of the file.
    fn settle_marks(&mut self, flags: &FileFlags, delimiter: Option<u8>) {
        let vote = |columns: &[usize], rows: usize| {
            let texts = self.records.iter().take(rows).flat_map(|record| {
                columns.iter().filter(|&&column| !record.is_numeric(column)).map(|&column| record.cell(column))
            });
            let lead: i64 = texts
                .filter_map(numbers::evidence)
                .take(500)
                .map(|mark| if mark == Mark::Point { 1 } else { -1 })
                .sum();
            (lead != 0).then_some(if lead > 0 { Mark::Point } else { Mark::Comma })
        };
        let elsewhere = flags.decimal.or_else(|| vote(&Vec::from_iter(0..self.header.width()), 2000));
        let columns = self
            .views
            .iter()
            .flat_map(|view| &view.columns)
            .filter(|(role, _)| !role.holds_text() && !role.holds_dates());
        let mark = |(_, &column): (&Role, &usize)| {
            // Where commas part the cells and are in none, the file was written with points.
            let is_plain =
                delimiter == Some(b',') && !self.records.iter().any(|record| record.cell(column).contains(','));
            (column, vote(&[column], usize::MAX).or(elsewhere).or(is_plain.then_some(Mark::Point)))
        };
        self.marks = columns.map(mark).collect();
    }
}

/// Says that these lines were skipped, and what they hold.
pub(super) fn lines_note(lines: Vec<usize>, content: &str) -> Option<String> {
    const SHOWN: usize = 8;
    let first = Vec::from_iter(lines.iter().take(SHOWN).map(usize::to_string)).join(", ");
    let more = if lines.len() > SHOWN { format!(" and {} more", lines.len() - SHOWN) } else { String::new() };
    (!lines.is_empty()).then(|| format!("skipped {content}: line {first}{more}"))
}

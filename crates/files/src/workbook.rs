//! The cells of an `.xlsx` or `.xls` workbook.

use std::io::Cursor;
use std::panic::{self, AssertUnwindSafe};

use anyhow::{Context, Result, bail, ensure};
use calamine::{Data, Reader, Xls, Xlsx};

use super::flags::hints;
use super::header::{self, HEADER_ROWS};
use super::record::{Cells, MOST_COLUMNS, Record};
use super::{FileFlags, Kind};
use garchd_core::error::quoted;

const MOST_CELLS: usize = 50_000_000;

enum Workbook<'a> {
    Xlsx(Box<Xlsx<Cursor<&'a [u8]>>>),
    Xls(Box<Xls<Cursor<&'a [u8]>>>),
}

/// `None` if the bytes are not a workbook's.
pub(super) fn read(bytes: &[u8], kind: Kind, flags: &FileFlags) -> Result<Option<Cells>> {
    let mut book = match bytes {
        [b'P', b'K', 3, 4, ..] => Workbook::Xlsx(Box::new(
            Xlsx::new(Cursor::new(bytes)).context("it is an archive, but not an .xlsx workbook")?,
        )),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Workbook::Xls(Box::new(open_xls(bytes)?)),
        _ => return Ok(None),
    };
    let names = match &book {
        Workbook::Xlsx(book) => book.sheet_names(),
        Workbook::Xls(book) => book.sheet_names(),
    };
    let all = Vec::from_iter(names.iter().map(|name| quoted(name))).join(", ");
    let mut candidates = names.clone();
    for hint in hints(&flags.sheet, kind) {
        match names.iter().find(|name| name.eq_ignore_ascii_case(&hint.value)) {
            Some(name) => {
                candidates = vec![name.clone()];
                hint.mark_used();
            }
            None => ensure!(flags.may_be_for_other(hint, kind, None), "--sheet: its worksheets are {all}"),
        }
    }
    // A sheet that holds only a chart cannot be read as cells.
    let mut score = |name| book.rows(name, 2 * HEADER_ROWS).map_or(0, |records| header::score(&records, kind, flags));
    let mut tried = Vec::from_iter(candidates.iter().map(|name| (score(name), name)));
    tried.sort_by_key(|&(score, _)| std::cmp::Reverse(score));
    let name = match tried[..] {
        [] => bail!("it has no worksheets"),
        [(best, _), (next, _), ..] if next > 0 && 2 * next > best => {
            bail!("several of its worksheets could be meant; name one with --sheet {}NAME: {all}", flags.prefix(kind))
        }
        [(_, name), ..] => name,
    };
    let note = (names.len() > 1).then(|| format!("read the worksheet {}", quoted(name)));
    Ok(Some(Cells { records: book.rows(name, usize::MAX)?, delimiter: None, note }))
}

/// The reader of this format trusts the lengths in a file, and may panic where they are damaged.
fn open_xls(bytes: &[u8]) -> Result<Xls<Cursor<&[u8]>>> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let opened = panic::catch_unwind(AssertUnwindSafe(|| Xls::new(Cursor::new(bytes))));
    panic::set_hook(hook);
    opened.ok().and_then(Result::ok).context("it is an encrypted or damaged workbook; save it as .xlsx or CSV")
}

impl Workbook<'_> {
    fn rows(&mut self, name: &str, most: usize) -> Result<Vec<Record>> {
        let mut rows = Rows::default();
        match self {
            // Cell by cell: a sheet's declared range can be billions of empty ones.
            Self::Xlsx(book) => {
                let mut reader = book.worksheet_cells_reader(name)?;
                while let Some(cell) = reader.next_cell()?.filter(|_| rows.records.len() < most) {
                    let (row, column) = cell.get_position();
                    rows.add(row as usize, column as usize, &cell.get_value().clone().into())?;
                }
            }
            Self::Xls(book) => {
                let range = book.worksheet_range(name)?;
                let (top, left) = range.start().unwrap_or_default();
                for (row, column, value) in range.used_cells().take_while(|cell| cell.0 < most) {
                    rows.add(top as usize + row, left as usize + column, value)?;
                }
            }
        }
        rows.records.retain(|record| record.filled().next().is_some());
        Ok(rows.records)
    }
}

#[derive(Default)]
struct Rows {
    records: Vec<Record>,
    cells: usize,
}

impl Rows {
    fn add(&mut self, row: usize, column: usize, value: &Data) -> Result<()> {
        let text = match value {
            Data::Empty => return Ok(()),
            Data::DateTime(moment) if (1.0..3e6).contains(&moment.as_f64()) => {
                let (year, month, day, ..) = moment.to_ymd_hms_milli();
                format!("{year:04}-{month:02}-{day:02}")
            }
            other => other.to_string(),
        };
        let line = row + 1;
        let record = match self.records.last_mut().filter(|record| record.line == line) {
            Some(record) => record,
            None => self.records.push_mut(Record::new(line)),
        };
        ensure!(
            (record.len()..MOST_COLUMNS).contains(&column),
            "row {line} is out of order, or wider than {MOST_COLUMNS} columns"
        );
        self.cells += column + 1 - record.len();
        ensure!(self.cells <= MOST_CELLS, "it has more than {MOST_CELLS} cells");
        record.push(column, &text, matches!(value, Data::Int(_) | Data::Float(_)));
        Ok(())
    }
}

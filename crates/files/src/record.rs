//! A row of a file, as cells.

use csv::StringRecord;

pub(super) const MOST_COLUMNS: usize = 4096;

pub(super) struct Record {
    pub line: usize,
    pub cells: StringRecord,
    /// Which cells a workbook holds as numbers. Those are written with a point, whatever the rest do.
    numeric: Vec<bool>,
}

pub(super) struct Cells {
    /// None is blank.
    pub records: Vec<Record>,
    pub delimiter: Option<u8>,
    /// What had to be guessed.
    pub note: Option<String>,
}

impl Record {
    pub fn new(line: usize) -> Self {
        Self { line, cells: StringRecord::new(), numeric: Vec::new() }
    }

    pub fn of_text(line: usize, cells: StringRecord) -> Self {
        Self { line, cells, numeric: Vec::new() }
    }

    /// Sets a workbook's cell, to the right of the others.
    pub fn push(&mut self, column: usize, text: &str, is_numeric: bool) {
        (self.len()..column).for_each(|_| self.cells.push_field(""));
        self.cells.push_field(text);
        self.numeric.resize(column, false);
        self.numeric.push(is_numeric);
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// Without padding, or the guards with which spreadsheets keep a value as text.
    pub fn cell(&self, column: usize) -> &str {
        let text = self
            .cells
            .get(column)
            .unwrap_or_default()
            .trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{200e}\u{200f}\u{1a}\0".contains(c));
        let inner = |quote| text.strip_prefix('=').unwrap_or(text).strip_prefix(quote)?.strip_suffix(quote);
        inner('"').or_else(|| inner('\'')).map_or(text, str::trim)
    }

    pub fn replace(&mut self, column: usize, text: &str) {
        self.cells = self.cells.iter().enumerate().map(|(i, cell)| if i == column { text } else { cell }).collect();
    }

    pub fn is_numeric(&self, column: usize) -> bool {
        self.numeric.get(column) == Some(&true)
    }

    /// The cells that are not empty, with their columns.
    pub fn filled(&self) -> impl DoubleEndedIterator<Item = (usize, &str)> {
        (0..self.len()).map(|column| (column, self.cell(column))).filter(|(_, text)| !text.is_empty())
    }
}

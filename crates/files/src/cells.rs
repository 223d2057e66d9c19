//! From the bytes of a file to rows of cells.

use anyhow::{Context, Result, bail, ensure};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use csv::StringRecord;
use encoding_rs::{
    BIG5, EUC_KR, Encoding, GBK, SHIFT_JIS, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252,
};

use super::header::{self, HEADER_ROWS, is_value};
use super::record::{Cells, MOST_COLUMNS, Record};
use super::{FileFlags, Kind, workbook};

/// Of the ways to read the bytes, takes the one whose first rows look most like this kind of file.
pub(super) fn read(bytes: &[u8], kind: Kind, flags: &FileFlags) -> Result<Cells> {
    ensure!(!bytes.starts_with(b"\x1f\x8b"), "it is compressed; unpack it first");
    if let Some(cells) = workbook::read(bytes, kind, flags)? {
        return Ok(cells);
    }
    let score = |records: &[Record]| header::score(records, kind, flags);
    let best_split = |text: &str| {
        let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
        let delimiters = declared.map_or_else(|| b" |,;\t".to_vec(), |delimiter| vec![delimiter]);
        delimiters
            .into_iter()
            .map(|delimiter| (score(&split(text, delimiter, 2 * HEADER_ROWS)), delimiter))
            .max_by_key(|tried| tried.0)
    };
    let (text, note) = match (flags.encoding, unicode(bytes)) {
        (None, Some(text)) => (text, None),
        (Some(encoding), _) => {
            let (text, _, is_damaged) = encoding.decode(bytes);
            ensure!(!is_damaged, "it is not in {}", encoding.name());
            (text.into_owned(), None)
        }
        (None, None) if is_nearly_utf_8(bytes) => (
            String::from_utf8_lossy(bytes).into_owned(),
            Some("some bytes are not UTF-8, and were replaced".to_owned()),
        ),
        (None, None) => {
            // The header decides if it can, and else the letters. The last wins a tie.
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(&bytes[..bytes.len().min(1 << 20)], bytes.len() <= 1 << 20);
            let likeliest = detector.guess(None, Utf8Detection::Deny);
            let decode = |encoding: &'static Encoding| {
                Some((encoding.decode_without_bom_handling_and_without_replacement(bytes)?, encoding))
            };
            let candidates = [BIG5, EUC_KR, GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1250, WINDOWS_1252, likeliest]
                .into_iter()
                .filter_map(decode);
            let (text, encoding) =
                candidates.max_by_key(|(text, _)| best_split(text).map(|best| best.0)).context("it is not text")?;
            (text.into_owned(), Some(format!("not Unicode, so read as {}; --encoding names another", encoding.name())))
        }
    };
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let (_, mut delimiter) = best_split(&text).expect("there is a delimiter to try");
    let mut records = split(&text, delimiter, usize::MAX);
    // A spreadsheet that did not know the delimiter saves each whole line as one quoted cell.
    if records.iter().all(|record| record.filled().count() == 1) {
        let lines: Vec<&str> = records.iter().flat_map(Record::filled).map(|(_, line)| line).collect();
        let text = lines.join("\n");
        delimiter = best_split(&text).map_or(delimiter, |best| best.1);
        records = split(&text, delimiter, usize::MAX);
    }
    ensure!(records.iter().all(|record| record.len() <= MOST_COLUMNS), "it has more than {MOST_COLUMNS} columns");
    for record in &records {
        if let Some(column) = record.cells.iter().position(|cell| hides_rows(cell, delimiter)) {
            bail!("line {}, column #{}: a quotation mark runs on over the rows below", record.line, column + 1);
        }
    }
    Ok(Cells { records, delimiter: Some(delimiter), note })
}

/// A cell may hold several lines of text, but not lines of values.
fn hides_rows(cell: &str, delimiter: u8) -> bool {
    let is_row = |line: &str| line.split(char::from(delimiter)).filter(|text| is_value(text.trim())).nth(1).is_some();
    cell.lines().skip(1).any(is_row)
}

/// The text, if it is in UTF-8, UTF-16 or UTF-32, with a byte-order mark or without.
pub(super) fn unicode(bytes: &[u8]) -> Option<String> {
    let zeros = |at: usize| {
        bytes.iter().skip(at).step_by(4).take(100).filter(|&&byte| byte == 0).count() * 8 > bytes.len().min(400)
    };
    let utf_32 = |word: fn([u8; 4]) -> u32| {
        bytes.as_chunks().0.iter().map(|&four| char::from_u32(word(four))).collect::<Option<String>>()
    };
    let text = match (Encoding::for_bom(bytes), [0, 1, 2, 3].map(zeros)) {
        (_, [false, _, true, true]) => utf_32(u32::from_le_bytes)?,
        (_, [true, true, _, false]) => utf_32(u32::from_be_bytes)?,
        (Some((encoding, _)), _) => encoding.decode_without_bom_handling_and_without_replacement(bytes)?.into_owned(),
        (None, [false, true, false, true]) => {
            UTF_16LE.decode_without_bom_handling_and_without_replacement(bytes)?.into_owned()
        }
        (None, [true, false, true, false]) => {
            UTF_16BE.decode_without_bom_handling_and_without_replacement(bytes)?.into_owned()
        }
        (None, _) => String::from_utf8(bytes.to_vec()).ok()?,
    };
    Some(text.trim_start_matches('\u{feff}').to_owned())
}

/// Text in another encoding seldom forms a character of UTF-8 by chance.
fn is_nearly_utf_8(bytes: &[u8]) -> bool {
    let sound: usize = bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    sound > 2 * bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}

fn split(text: &str, delimiter: u8, most: usize) -> Vec<Record> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    let record = |mut cells: StringRecord| {
        // The reader's position is before the blank lines that it skipped.
        let position = cells.position()?;
        let line = position.line() as usize
            + text.as_bytes()[position.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count();
        if delimiter == b' ' {
            cells = cells.iter().filter(|cell| !cell.is_empty()).collect();
        }
        Some(Record::of_text(line, cells)).filter(|record| record.filled().next().is_some())
    };
    reader.into_records().map_while(Result::ok).filter_map(record).take(most).collect()
}

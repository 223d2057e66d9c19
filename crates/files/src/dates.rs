//! Dates as people write them. A time of day and its zone are left out: the date counts as it is written.

use unicode_normalization::UnicodeNormalization;

use super::plain;
use garchd_core::market::Date;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Order {
    Dmy,
    Mdy,
    Ymd,
}

/// In English, German, French, Spanish, Italian, Portuguese and Dutch. Any start that fits only one month serves.
const MONTHS: [&str; 12] = [
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
];
const FILLERS: &str = "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag lundi \
                       mardi mercredi jeudi vendredi lunes martes miercoles jueves viernes st nd rd th er de del of at date";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spelling {
    Plain(Date),
    /// Three numbers, each with its count of digits, whose order the file must settle.
    Numbers {
        parts: [(u32, usize); 3],
        is_dotted: bool,
    },
}

impl Spelling {
    /// `None` also for a bare number, which is a date only in a column of dates.
    pub fn of(text: &str) -> Option<Self> {
        if text.len() > 64 {
            return None;
        }
        let text: String = text.nfkc().collect();
        // The time starts at the digits before the first colon that follows a digit.
        let colon =
            text.match_indices(':').map(|found| found.0).find(|&at| text[..at].ends_with(|c: char| c.is_ascii_digit()));
        let day =
            colon.map_or(&*text, |at| text[..at].trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches('T'));
        let day = day.trim_end_matches('Z');
        let mut numbers = Vec::new();
        for run in day.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()) {
            numbers.push((run.parse::<u32>().ok()?, run.len()));
        }
        let words: Vec<String> = day
            .split(|c: char| !c.is_alphabetic() || "年月日년월일".contains(c))
            .map(plain)
            .filter(|word| !word.is_empty())
            .collect();
        let is_filler =
            |word: &String| FILLERS.split_whitespace().any(|known| known.starts_with(word.as_str()) && word.len() > 1);
        let month = words.iter().rev().find_map(|word| month(word));
        if !words.iter().all(|word| is_filler(word) || self::month(word).is_some()) {
            return None;
        }
        match (month, &numbers[..]) {
            (Some(month), &[year @ (_, 4), day] | &[day, year]) => date(year, month, day.0).map(Self::Plain),
            (None, &[(number, 8)]) if colon.is_some() => compact(number.into()).map(Self::Plain),
            (None, &[year @ (_, 4), month, day]) => date(year, month.0, day.0).map(Self::Plain),
            (None, &[a @ (_, ..=2), b @ (_, ..=2), c @ (_, 2 | 4)]) => {
                Some(Self::Numbers { parts: [a, b, c], is_dotted: day.contains('.') })
            }
            _ => None,
        }
    }

    /// A bare number may be `YYYYMMDD`, a spreadsheet's count of days, or Unix time.
    pub fn in_date_column(text: &str) -> Option<Self> {
        let after = |epoch: Date, seconds: u64| {
            epoch.checked_add(jiff::SignedDuration::from_hours((seconds / 86_400 * 24) as i64)).ok()
        };
        let (whole, fraction) =
            text.trim_start_matches('\'').split_once(['.', ',']).unwrap_or((text.trim_start_matches('\''), ""));
        let bare = whole.parse::<u64>().ok().filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit()));
        match (bare, whole.len()) {
            (Some(days), 5) => after(Date::constant(1899, 12, 30), 86_400 * days).map(Self::Plain),
            (Some(number), 8) => compact(number).map(Self::Plain),
            _ => match bare.and_then(unix_seconds) {
                Some(seconds) => after(Date::constant(1970, 1, 1), seconds).map(Self::Plain),
                None => Self::of(text),
            },
        }
    }

    pub fn read(self, order: Order) -> Option<Date> {
        match (self, order) {
            (Self::Plain(date), _) => Some(date),
            (Self::Numbers { parts: [day, month, year], .. }, Order::Dmy)
            | (Self::Numbers { parts: [month, day, year], .. }, Order::Mdy) => date(year, month.0, day.0),
            (Self::Numbers { parts: [year, month, day], .. }, Order::Ymd) => {
                date(year, month.0, day.0).filter(|_| day.1 == 2)
            }
        }
    }
}

/// From seconds, or from their thousandths, millionths or billionths.
fn unix_seconds(number: u64) -> Option<u64> {
    [1, 1000, 1_000_000, 1_000_000_000]
        .into_iter()
        .map(|unit| number / unit)
        .find(|seconds| (100_000_000..10_000_000_000).contains(seconds))
}

/// The hour of a moment, and whether that is of Unix time, and so in UTC.
pub(super) fn hour(text: &str) -> Option<(u64, bool)> {
    if let Some(seconds) = text.split('.').next()?.parse().ok().and_then(unix_seconds) {
        return Some((seconds / 3600 % 24, true));
    }
    let before = text.split_once(':')?.0;
    Some((before[before.trim_end_matches(|c: char| c.is_ascii_digit()).len()..].parse().ok()?, false))
}

fn month(word: &str) -> Option<u32> {
    let mut fitting =
        (1..).zip(MONTHS).filter(|(_, names)| word.len() >= 3 && names.split(' ').any(|name| name.starts_with(word)));
    fitting.next().filter(|_| fitting.next().is_none()).map(|(number, _)| number)
}

fn compact(number: u64) -> Option<Date> {
    date(((number / 10_000) as u32, 4), (number / 100 % 100) as u32, (number % 100) as u32)
        .filter(|date| (1800..2200).contains(&date.year()))
}

/// A year of two digits is from 1950 to 2049.
fn date((year, digits): (u32, usize), month: u32, day: u32) -> Option<Date> {
    let year = match digits {
        2 => 1950 + (year + 50) % 100,
        4 => year,
        _ => return None,
    };
    Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()
}

/// The order in which to read a file's dates, or the first that can be read in two ways.
///
/// In a `series`, one day follows another, which few orders agree with.
pub(super) fn settle(spellings: &[Spelling], given: Option<Order>, is_series: bool) -> Result<Order, usize> {
    let misfits = |order: Order| spellings.iter().filter(|spelling| spelling.read(order).is_none()).count();
    let is_daily = |order: Order| {
        let is_near = |pair: &&[Spelling]| {
            pair[0]
                .read(order)
                .zip(pair[1].read(order))
                .is_some_and(|(a, b)| a.duration_until(b).as_hours().abs() <= 4 * 24)
        };
        spellings.len() > 3 && 4 * spellings.windows(2).filter(is_near).count() >= 3 * (spellings.len() - 1)
    };
    let is_dotted = spellings.iter().any(|spelling| matches!(spelling, Spelling::Numbers { is_dotted: true, .. }));
    // These come before the count of misfits, so that a mistyped date is refused and does not reorder the rest.
    let preferences: [&dyn Fn(Order) -> bool; 3] =
        [&|order| Some(order) == given, &|order| is_series && is_daily(order), &|order| {
            is_dotted && order == Order::Dmy
        }];
    let mut orders = vec![Order::Dmy, Order::Mdy, Order::Ymd];
    for preferred in preferences {
        let suits = |&order: &Order| preferred(order) && 4 * misfits(order) <= spellings.len();
        if orders.iter().any(suits) {
            orders.retain(suits);
        }
    }
    let fewest = orders.iter().map(|&order| misfits(order)).min();
    orders.retain(|&order| Some(misfits(order)) == fewest);
    match spellings
        .iter()
        .position(|spelling| orders.iter().any(|&order| spelling.read(order) != spelling.read(orders[0])))
    {
        Some(unsettled) => Err(unsettled),
        None => Ok(orders[0]),
    }
}

/// Data frames write whole numbers as `2024.0` once their column has a gap.
pub(super) fn whole(text: &str) -> &str {
    text.strip_suffix(".0").or(text.strip_suffix(",0")).unwrap_or(text)
}

/// `YYYYMMDD` or Unix time. A spreadsheet's count of days is too like a price to be taken for a date unasked.
pub(super) fn is_numbered_date(text: &str) -> bool {
    let text = whole(text);
    text.len() >= 8 && text.bytes().all(|byte| byte.is_ascii_digit()) && Spelling::in_date_column(text).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_give_one_date() {
        let spellings = "2024-03-05|2024/3/5|20240305|2024-03-05T23:30:00-05:00|2024-03-05 00:00:00+00:00|5 March 2024|05-Mar-24|\
                         Mar 5, 2024|Tue, Mar 05 2024|Tuesday, March 5th, 2024|5. März 2024|5 de marzo de 2024|05MAR2024|2024-Mar-05|\
                         2024年3月5日|45356|45356.66|1709650800|1709650800000|1709650800000000|1709650800000000000|Mar 5 2024 @ 14:03 ET|05.03.2024 17:30|5/3/24 4:00 PM";
        for text in spellings.split('|') {
            assert_eq!(
                Spelling::in_date_column(text).and_then(|spelling| spelling.read(Order::Dmy)),
                Some(Date::constant(2024, 3, 5)),
                "{text}"
            );
        }
        for text in ["2024-02-30", "March 2024", "5 Jui 2024", "12.5", "Source: 2024-03-05", "1,234.56"] {
            assert_eq!(Spelling::in_date_column(text), None, "{text}");
        }
    }
}

//! The holidays and the hours of the built-in exchanges: yearly rules, and the closures that no rule gives.

use jiff::ToSpan;
use jiff::civil::Weekday::{self, Friday, Monday, Saturday, Sunday, Thursday, Wednesday};
use jiff::civil::{Time, date, time};
use jiff::tz::TimeZone;

use super::{Date, Hours};

const LAST_YEAR: i16 = 2099;

pub(super) struct Exchange {
    pub name: &'static str,
    first_year: i16,
    yearly: fn(i16) -> Vec<Date>,
    special: &'static [Date],
    zone: &'static str,
    /// Today's open and close, for every year.
    session: (Time, Time),
    /// A year's early closes. Any that fall on a closed day are left out later.
    half_days: fn(i16) -> Vec<(Date, Time)>,
}

impl Exchange {
    pub fn years(&self) -> (i16, i16) {
        (self.first_year, LAST_YEAR)
    }

    pub fn hours(&self) -> Hours {
        Hours {
            zone: TimeZone::get(self.zone).expect("the time zones are built in"),
            open: self.session.0,
            close: self.session.1,
            half_days: (self.first_year..=LAST_YEAR).flat_map(self.half_days).collect(),
        }
    }

    pub fn holidays(&self) -> Vec<Date> {
        (self.first_year..=LAST_YEAR).flat_map(self.yearly).chain(self.special.iter().copied()).collect()
    }
}

pub(super) const ALL: [Exchange; 3] = [
    Exchange {
        name: "XNYS",
        first_year: 1981,
        yearly: new_york,
        zone: "America/New_York",
        session: (time(9, 30, 0, 0), time(16, 0, 0, 0)),
        half_days: new_york_half_days,
        special: &[
            date(1985, 9, 27), // Hurricane Gloria
            date(1994, 4, 27), // Mourning for Nixon
            date(2001, 9, 11), // The September attacks, to the 14th
            date(2001, 9, 12),
            date(2001, 9, 13),
            date(2001, 9, 14),
            date(2004, 6, 11),  // Mourning for Reagan
            date(2007, 1, 2),   // Mourning for Ford
            date(2012, 10, 29), // Hurricane Sandy, two days
            date(2012, 10, 30),
            date(2018, 12, 5), // Mourning for Bush
            date(2025, 1, 9),  // Mourning for Carter
        ],
    },
    Exchange {
        name: "XLON",
        first_year: 1984,
        yearly: london,
        zone: "Europe/London",
        session: (time(8, 0, 0, 0), time(16, 30, 0, 0)),
        half_days: london_half_days,
        special: &[
            date(1999, 12, 31), // The millennium
            date(2002, 6, 3),   // Golden Jubilee
            date(2011, 4, 29),  // Royal wedding
            date(2012, 6, 5),   // Diamond Jubilee
            date(2022, 6, 3),   // Platinum Jubilee
            date(2022, 9, 19),  // State funeral
            date(2023, 5, 8),   // Coronation
        ],
    },
    Exchange {
        name: "XETR",
        first_year: 2001,
        yearly: xetra,
        zone: "Europe/Berlin",
        session: (time(9, 0, 0, 0), time(17, 30, 0, 0)),
        half_days: xetra_half_days,
        special: &[
            date(2017, 10, 31), // 500 years of the Reformation
        ],
    },
];

fn new_york(year: i16) -> Vec<Date> {
    let nearest_weekday = |day: Date| match day.weekday() {
        Saturday => day - 1.day(),
        _ => next_weekday(day),
    };
    let mut days = vec![
        // A New Year's Day on a Saturday is not made up.
        if date(year, 1, 1).weekday() == Sunday { date(year, 1, 2) } else { date(year, 1, 1) },
        nth(3, Monday, year, 2),
        easter(year) - 2.days(),
        nth(-1, Monday, year, 5),
        nearest_weekday(date(year, 7, 4)),
        nth(1, Monday, year, 9),
        nth(4, Thursday, year, 11),
        nearest_weekday(date(year, 12, 25)),
    ];
    days.extend((year >= 1998).then(|| nth(3, Monday, year, 1)));
    days.extend((year >= 2022).then(|| nearest_weekday(date(year, 6, 19))));
    days
}

fn new_york_half_days(year: i16) -> Vec<(Date, Time)> {
    let mut days = vec![date(year, 12, 24)];
    days.extend((year >= 1992).then(|| nth(4, Thursday, year, 11) + 1.day()));
    let july_3 = date(year, 7, 3);
    // Until 2013, a Fourth of July on a Thursday shortened the Friday instead.
    days.extend(
        (year >= 1995).then(|| if july_3.weekday() == Wednesday && year < 2013 { date(year, 7, 5) } else { july_3 }),
    );
    days.extend(matches!(year, 1997 | 2003).then(|| date(year, 12, 26)));
    days.extend((year == 1999).then(|| date(year, 12, 31)));
    days.into_iter().map(|day| (day, time(if year < 1993 { 14 } else { 13 }, 0, 0, 0))).collect()
}

fn london_half_days(year: i16) -> Vec<(Date, Time)> {
    Vec::from([24, 31].map(|day| (last_weekday(date(year, 12, day)), time(12, 30, 0, 0))))
}

fn xetra_half_days(year: i16) -> Vec<(Date, Time)> {
    Vec::from_iter((year >= 2010).then(|| (last_weekday(date(year, 12, 30)), time(14, 0, 0, 0))))
}

fn london(year: i16) -> Vec<Date> {
    let early_may = match year {
        1995 | 2020 => date(year, 5, 8), // Moved to VE Day
        _ => nth(1, Monday, year, 5),
    };
    let spring = match year {
        2002 | 2012 => date(year, 6, 4), // Moved for the jubilees
        2022 => date(year, 6, 2),
        _ => nth(-1, Monday, year, 5),
    };
    let christmas = next_weekday(date(year, 12, 25));
    vec![
        next_weekday(date(year, 1, 1)),
        easter(year) - 2.days(),
        easter(year) + 1.day(),
        early_may,
        spring,
        nth(-1, Monday, year, 8),
        christmas,
        next_weekday(christmas + 1.day()),
    ]
}

fn xetra(year: i16) -> Vec<Date> {
    let mut days =
        Vec::from([(1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)].map(|(month, day)| date(year, month, day)));
    days.extend([easter(year) - 2.days(), easter(year) + 1.day()]);
    // Whit Monday and the Day of German Unity were holidays in some years only.
    days.extend(matches!(year, 2007 | 2015..=2021).then(|| easter(year) + 50.days()));
    days.extend(matches!(year, 2014..=2021).then(|| date(year, 10, 3)));
    days
}

/// The day itself, or the Monday after its weekend.
fn next_weekday(day: Date) -> Date {
    match day.weekday() {
        Saturday => day + 2.days(),
        Sunday => day + 1.day(),
        _ => day,
    }
}

/// The day itself, or the Friday before its weekend.
fn last_weekday(day: Date) -> Date {
    if next_weekday(day) == day { day } else { day.nth_weekday(-1, Friday).expect("a date within range") }
}

fn nth(nth: i8, weekday: Weekday, year: i16, month: i8) -> Date {
    date(year, month, 1).nth_weekday_of_month(nth, weekday).expect("every month has four of each weekday")
}

/// Easter Sunday from 1900 to 2099: the Sunday after the Paschal full moon.
fn easter(year: i16) -> Date {
    let golden = year % 19;
    let moon = match (19 * golden + 24) % 30 {
        29 => 28,
        28 if golden > 10 => 27,
        days => days,
    };
    (date(year, 3, 21) + moon.days()).nth_weekday(1, Sunday).expect("a date within range")
}

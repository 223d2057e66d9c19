//! What is legal in a history, but likely a mistake.

use jiff::civil::Weekday;

use super::calendar::actual_days;
use super::recent::{STUCK, stuck_warning};
use super::{Calendar, Date, Observation, Recent};
use crate::numerics::ln;

/// New shares for old, in the splits whose fall a real day could match.
const SMALL_SPLITS: [(u8, u8); 4] = [(6, 5), (5, 4), (4, 3), (3, 2)];

/// A close, with what was known before it.
struct Move<'a> {
    index: usize,
    from: &'a Observation,
    to: &'a Observation,
    log_return: f64,
    /// Of a day, from the returns before it; zero if those are too few.
    deviation: f64,
    /// The closes in a row, up to this one, that equal the one before.
    unchanged: u32,
}

/// `before` covers any returns up to the first of these closes, which must have been checked.
pub fn history_warnings(closes: &[Observation], before: Recent) -> Vec<String> {
    let mut moves = Vec::with_capacity(closes.len());
    let mut recent = before;
    for (index, [from, to]) in (1..).zip(closes.array_windows()) {
        let deviation = recent.variance().unwrap_or_default().sqrt();
        recent = recent.with(from, to);
        moves.push(Move { index, from, to, log_return: to.return_since(from), deviation, unchanged: recent.unchanged });
    }
    let checks = [splits_applied_twice, jumps, bad_ticks, dividends_applied_twice, gaps, stuck_closes, reversals];
    checks.into_iter().filter_map(|check| check(&moves)).collect()
}

impl Move<'_> {
    fn day(&self) -> String {
        self.to.date.map_or_else(|| format!("observation {}", self.index), |date| date.to_string())
    }

    fn days(&self) -> Option<i64> {
        Some(actual_days(self.from.date?, self.to.date?))
    }

    fn has_idle_split(&self) -> bool {
        ln(self.to.split).abs() > 0.15 && ln(self.to.close / self.from.close).abs() < self.log_return.abs()
    }
}

/// The first of some moves, and words that name it and the rest.
fn first_of<'a>(mut moves: impl Iterator<Item = &'a Move<'a>>) -> Option<(&'a Move<'a>, String)> {
    let first = moves.next()?;
    let named = Vec::from_iter(moves.by_ref().take(4).map(Move::day)).join(", ");
    let rest = match (named.is_empty(), moves.count()) {
        (true, _) => String::new(),
        (false, 0) => format!(" (and likewise on {named})"),
        (false, more) => format!(" (and likewise on {named} and {more} more)"),
    };
    Some((first, format!("{}{rest}", first.day())))
}

fn splits_applied_twice(moves: &[Move]) -> Option<String> {
    let (_, days) = first_of(moves.iter().filter(|day| day.has_idle_split()))?;
    Some(format!("the close does not move on the split of {days}; if the closes are adjusted, leave the split out"))
}

fn jumps(moves: &[Move]) -> Option<String> {
    // The days after a crash are wild, and those after a split are like any others.
    let stays_calm = |day: &Move| {
        moves.get(day.index..day.index + 5).filter(|_| day.deviation > 0.0).is_none_or(|after| {
            after.iter().map(|later| later.log_return.powi(2)).sum::<f64>() < 5.0 * (3.0 * day.deviation).powi(2)
        })
    };
    let is_jump = |day: &&Move| {
        let is_small_split = -day.log_return > f64::max(0.15, 4.0 * day.deviation) && stays_calm(day);
        !day.has_idle_split() && (day.log_return.abs() > 0.35 || is_small_split)
    };
    let (first, days) = first_of(moves.iter().filter(is_jump))?;
    let miss = |&(new, old): &(u8, u8)| (first.log_return + ln(f64::from(new) / f64::from(old))).abs();
    let nearest =
        SMALL_SPLITS.into_iter().min_by(|a, b| miss(a).total_cmp(&miss(b))).filter(|split| miss(split) < 0.05);
    let kind = nearest.map(|(new, old)| format!(", such as {new} for {old}")).unwrap_or_default();
    let from = first.from.close;
    let to = first.to.close;
    Some(format!("the close jumps from {from} to {to} on {days}; if that is a split{kind}, record it in `split`"))
}

fn bad_ticks(moves: &[Move]) -> Option<String> {
    let is_undone = |[day, next]: &&[Move; 2]| {
        let size = day.log_return.abs();
        day.deviation > 0.0
            && size > f64::max(0.05, 8.0 * day.deviation)
            && (day.log_return + next.log_return).abs() < 0.2 * size
    };
    let (first, days) = first_of(moves.array_windows().filter(is_undone).map(|[day, _]| day))?;
    Some(format!("the close of {} on {days} is far from both its neighbours, as a bad tick is", first.to.close))
}

/// By the log of the likelihood ratio of closes that are adjusted to closes that are not.
fn dividends_applied_twice(moves: &[Move]) -> Option<String> {
    let evidence = |day: &Move| {
        let fall = day.to.dividend / day.from.close / day.deviation;
        // Returns have fat tails, so one wild day must not decide.
        fall * (day.log_return / day.deviation - 0.5 * fall).clamp(-1.0 - 0.5 * fall, 1.0 + 0.5 * fall)
    };
    let total: f64 = moves.iter().filter(|day| day.to.dividend > 0.0 && day.deviation > 0.0).map(evidence).sum();
    (total > 6.0)
        .then(|| "the closes do not fall on their ex-dates; if they are adjusted, leave the dividends out".to_owned())
}

fn gaps(moves: &[Move]) -> Option<String> {
    let mut days: Vec<i64> = moves.iter().filter_map(Move::days).collect();
    days.sort_unstable();
    if let Some(&usual @ 5..) = days.get(days.len() / 2).filter(|_| days.len() >= 4) {
        let habit = match usual {
            6..=8 => "weekly".to_owned(),
            27..=33 => "monthly".to_owned(),
            _ => format!("{usual} days apart"),
        };
        return Some(format!(
            "the closes are {habit}, but each return counts as one trading day, which makes every volatility about \
             {:.1} times too high; send daily closes",
            (usual as f64 * 5.0 / 7.0).sqrt()
        ));
    }
    let (first, days) = first_of(moves.iter().filter(|day| day.days() > Some(10)))?;
    Some(format!("there is no close between {} and {days}; that counts as one day", first.from.date?))
}

/// A run that goes on to the last close is the state's to report.
fn stuck_closes(moves: &[Move]) -> Option<String> {
    let has_ended = |day: &&Move| moves.get(day.index).is_some_and(|next| next.unchanged == 0);
    let (first, days) = first_of(moves.iter().filter(|day| day.unchanged >= STUCK).filter(has_ended))?;
    Some(stuck_warning(first.unchanged + 1, &format!("up to {days}")))
}

/// Differences of independent numbers have an autocorrelation of -1/2. No traded price comes near it.
fn reversals(moves: &[Move]) -> Option<String> {
    let squares: f64 = moves.iter().map(|day| day.log_return.powi(2)).sum();
    let products: f64 = moves.array_windows().map(|[day, next]| day.log_return * next.log_return).sum();
    (moves.len() >= 50 && products < -0.4 * squares)
        .then(|| "each move tends to be undone the next day, as when returns are sent as closes".to_owned())
}

/// Where the closes after `before` disagree with the calendar's days.
pub fn calendar_warnings(calendar: &Calendar, before: Option<Date>, closes: &[Observation]) -> Vec<String> {
    let added = closes.iter().filter(|close| close.date > before).filter_map(|close| close.date);
    let dates: Vec<Date> = before.into_iter().chain(added).filter(|&date| calendar.check("", date).is_ok()).collect();
    let closed = Vec::from_iter(dates.iter().filter(|&&date| Some(date) != before && !calendar.is_trading_day(date)));
    let name = calendar.name();
    let mut warnings = Vec::new();
    if let Some(first) = closed.first() {
        let has = |weekday| closed.iter().any(|date| date.weekday() == weekday);
        let advice = match (has(Weekday::Saturday), has(Weekday::Sunday)) {
            (true, true) => "; a market that trades on all seven days needs the calendar 24/7",
            _ => "",
        };
        let others =
            if closed.len() > 1 { format!(", and on {} more such days", closed.len() - 1) } else { String::new() };
        warnings.push(format!("there is a close on {first}, when {name} was shut{others}{advice}"));
    }
    // With no exchange named, every holiday would look like a missing close.
    if name != Calendar::weekdays().name() {
        let skipped =
            dates.array_windows().find_map(|[from, to]| calendar.days_after(*from).next().filter(|next| next < to));
        warnings.extend(skipped.map(|date| format!("there is no close on {date}, when {name} was open")));
    }
    warnings
}

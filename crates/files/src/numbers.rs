//! Numbers as people write them: with either decimal mark, thousands separators, currency signs and percent.

use unicode_normalization::UnicodeNormalization;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum DecimalSeparator {
    Point,
    Comma,
}

const CURRENCY_SIGNS: &str = "$€£¥₹₩₽₺₪₫฿¢元円";
const CURRENCY_WORDS: &str = "usd eur gbp gbx chf jpy cad aud nzd hkd cny sek nok dkk pln czk huf brl mxn inr krw sgd zar rub try \
                              us r c a ca au hk kr kr. zł kč fr. rs. руб. руб";

/// A cell that says there is no value.
pub(super) fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 14] =
        ["null", "nan", "na", "n/a", "#n/a", "#n/a n/a", "#na", "#nv", "nd", "n.a.", "n.d.", "none", "nil", "holiday"];
    text.chars().all(|c| ".-–—".contains(c)) || WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

pub(super) fn is_number(text: &str) -> bool {
    [DecimalSeparator::Point, DecimalSeparator::Comma]
        .into_iter()
        .any(|separator| parse(text, separator, false).is_some())
}

/// The separator that a number must have, if it can be read only one way.
pub(super) fn evidence(text: &str) -> Option<DecimalSeparator> {
    match (parse(text, DecimalSeparator::Point, false), parse(text, DecimalSeparator::Comma, false)) {
        (Some(_), None) => Some(DecimalSeparator::Point),
        (None, Some(_)) => Some(DecimalSeparator::Comma),
        _ => None,
    }
}

/// With `in_percent`, a number counts hundredths whether or not it says so.
pub(super) fn parse(text: &str, separator: DecimalSeparator, in_percent: bool) -> Option<f64> {
    if text.len() > 64 {
        return None;
    }
    let text: String = text.nfkc().map(|c| if "−–".contains(c) { '-' } else { c }).collect();
    let is_digit = |c: char| c.is_ascii_digit();
    let mut start = text.find(is_digit)?;
    let mut end = text.rfind(is_digit)? + 1;
    let (decimal, other) = if separator == DecimalSeparator::Point { ('.', ',') } else { (',', '.') };
    start -=
        usize::from(text[..start].strip_suffix(decimal).is_some_and(|before| !before.ends_with(char::is_alphabetic)));
    end += usize::from(text[end..].starts_with(decimal));

    // Around the digits there may be a sign, brackets for a negative, a percent sign and a currency.
    let around = format!("{} {}", text[..start].trim_start_matches('\''), &text[end..]).to_lowercase();
    let count = |symbol| around.matches(symbol).count();
    let negations = count('-') + count('(');
    let rest = around.split(|c: char| c.is_whitespace() || "+-()%".contains(c) || CURRENCY_SIGNS.contains(c));
    let is_currency = |word: &str| word.is_empty() || CURRENCY_WORDS.split_whitespace().any(|known| known == word);
    if negations + count('+') > 1 || count('(') != count(')') || !rest.into_iter().all(is_currency) {
        return None;
    }

    let (digits, exponent) = text[start..end].split_once(['e', 'E']).unwrap_or((&text[start..end], "0"));
    let (whole, fraction) = digits.split_once(decimal).unwrap_or((digits, ""));
    let groups: Vec<&str> = whole.split([other, ' ', '\'', '’']).collect();
    // Groups are of three, or in India of two before the last.
    let is_grouped = match groups[..] {
        [first, ref middle @ .., last] => {
            let is_even =
                |size: usize| (1..=size).contains(&first.len()) && middle.iter().all(|group| group.len() == size);
            last.len() == 3 && !first.starts_with('0') && (is_even(3) || is_even(2))
        }
        _ => true,
    };
    let whole = groups.concat();
    let exponent = i32::from(exponent.parse::<i16>().ok()?) - if in_percent || count('%') > 0 { 2 } else { 0 };
    let value: f64 = format!("0{whole}.{fraction}0e{exponent}").parse().ok()?;
    let is_sound = is_grouped && whole.chars().chain(fraction.chars()).all(is_digit) && value.is_finite();
    is_sound.then_some(if negations > 0 { -value } else { value })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_give_their_values_or_nothing() {
        for (text, point, comma) in [
            ("1,234.50", Some(1234.5), None),
            ("1.234,5 €", None, Some(1234.5)),
            ("1\u{202f}234,5", None, Some(1234.5)),
            ("CHF 1'234.5", Some(1234.5), None),
            ("12,34,567", Some(1_234_567.0), None),
            ("1.234", Some(1.234), Some(1234.0)),
            ("0,234", None, Some(0.234)),
            ("($.50)", Some(-0.5), None),
            ("−2.3%", Some(-0.023), None),
            ("5-", Some(-5.0), Some(-5.0)),
            ("1,5E-03", None, Some(0.0015)),
            ("１２．５", Some(12.5), None),
            ("1.2M", None, None),
            ("1 2", None, None),
            ("03.01.2000", None, None),
            ("2024-01-02", None, None),
            ("1e999", None, None),
        ] {
            assert_eq!(
                (parse(text, DecimalSeparator::Point, false), parse(text, DecimalSeparator::Comma, false)),
                (point, comma),
                "{text}"
            );
        }
    }
}

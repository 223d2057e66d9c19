//! Option symbols.

use super::dates::{Order, Spelling};
use super::side_word;
use garchd_api::rpc::OptionType;
use garchd_core::market::Date;

#[derive(Debug, PartialEq)]
pub struct Symbol {
    /// Empty where a statement gives it in a heading.
    pub root: String,
    pub expiry: Date,
    pub side: OptionType,
    pub strike: f64,
    pub multiplier: Option<f64>,
}

impl Symbol {
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > 120 || !text.contains(|c: char| c.is_ascii_digit()) {
            return None;
        }
        Self::bracketed(text)
            .or_else(|| Self::sized(text))
            .or_else(|| Self::spelled_out(text))
            .or_else(|| Self::coded(text))
    }

    /// Reads `SPY FEB2026 450 C [SPY 260202C00450000 100]`, which ends in the multiplier.
    fn bracketed(text: &str) -> Option<Self> {
        let inner = text.split_once('[')?.1.strip_suffix(']')?;
        let sized = inner.rsplit_once(char::is_whitespace).and_then(|(code, size)| {
            Some(Self { multiplier: Some(size.parse::<u32>().ok()?.into()), ..Self::coded(code)? })
        });
        sized.or_else(|| Self::coded(inner))
    }

    /// Reads `SPY 100 (Weeklys) 2 FEB 26 450 CALL`, with the multiplier before the date, and perhaps no root.
    fn sized(text: &str) -> Option<Self> {
        let words = Vec::from_iter(text.split_whitespace().filter(|word| !word.starts_with(['(', '['])));
        let (root, [size, rest @ ..]) = match words[..] {
            [root, ref rest @ ..] if rest.len() == 6 && root.starts_with(char::is_alphabetic) => {
                (root, <[&str; 6]>::try_from(rest).ok()?)
            }
            ref rest => ("", rest.try_into().ok()?),
        };
        let multiplier = Some(size.parse::<u32>().ok()?.into());
        Some(Self {
            root: root.to_ascii_uppercase(),
            multiplier,
            ..Self::spelled_out(&format!("X {}", rest.join(" ")))?
        })
    }

    /// Reads brokers' `SPY 02/02/2026 450.00 C` and `SPY 02FEB26 450 Call`, and Bloomberg's
    /// `SPY US 02/02/26 C450 Equity`. All of them put the month first.
    fn spelled_out(text: &str) -> Option<Self> {
        let words: Vec<&str> =
            text.split(|c: char| c.is_whitespace() || c == '-').filter(|word| !word.is_empty()).take(10).collect();
        let (root, rest) = match &words[..] {
            [root, "US", rest @ .., "Equity" | "Index"] | [root, rest @ .., "Equity" | "Index"] | [root, rest @ ..] => {
                (root, rest)
            }
            [] => return None,
        };
        let (date, side, strike) = match rest {
            [date @ .., strike, side] | [date @ .., side, strike] if side_word(side).is_some() => {
                (date, *side, *strike)
            }
            [day, both] if day.len() == 6 && both.ends_with(['C', 'P']) => {
                let (strike, side) = both.split_at(both.len() - 1);
                return Self::coded(&format!("{root}{day}{side}{strike}"));
            }
            [date @ .., both] => both.split_at_checked(1).map(|(side, strike)| (date, side, strike))?,
            [] => return None,
        };
        let side = side_word(side)?;
        let strike = strike.trim_start_matches('$').parse().ok().filter(|&k| k > 0.0)?;
        let expiry = match Spelling::of(&date.join(" "))? {
            Spelling::Numbers { .. } if date.len() > 1 || !date[0].contains('/') => return None,
            spelling => spelling.read(Order::Mdy)?,
        };
        root.starts_with(char::is_alphabetic).then(|| Self {
            root: root.to_ascii_uppercase(),
            expiry,
            side,
            strike,
            multiplier: None,
        })
    }

    /// Reads the OCC's `SPXW  260202C02800000`, with or without its spaces, brokers' `.SPY260202C450.5`, and Cboe's
    /// older `11 Jan 1075.00 (SPXW1128A1075-E)`.
    fn coded(text: &str) -> Option<Self> {
        let inner = text.split_once('(').and_then(|(_, rest)| rest.split([')', '-']).next()).unwrap_or(text);
        let code = inner
            .trim_start_matches("O:")
            .trim_start_matches(['.', '-'])
            .replace(|c: char| c.is_whitespace() || c == '_', "")
            .to_ascii_uppercase();
        let letter_at = code.rfind(|c: char| c.is_ascii_alphabetic()).filter(|_| code.is_ascii() && code.len() < 40)?;
        let front = &code[..letter_at];
        let letter = code.as_bytes()[letter_at];
        let digits = &code[letter_at + 1..];
        let pairs = front.bytes().rev().take_while(u8::is_ascii_digit).count().min(6) / 2;
        let (root, date) = front.split_at(front.len() - 2 * pairs);
        let pair = |i: usize| date[2 * i..2 * i + 2].parse::<i8>().ok();
        let (month, day, is_call) = match (pairs, letter) {
            (3, b'C' | b'P') => (pair(1)?, pair(2)?, letter == b'C'),
            // A to L are the months' calls, and M to X their puts.
            (2, b'A'..=b'X') => (((letter - b'A') % 12 + 1) as i8, pair(1)?, letter <= b'L'),
            _ => return None,
        };
        let is_thousandths = pairs == 3 && digits.len() == 8 && !digits.contains('.');
        Some(Self {
            root: Some(root.to_owned()).filter(|root| root.starts_with(|c: char| c.is_ascii_alphabetic()))?,
            expiry: Date::new(2000 + i16::from(pair(0)?), month, day).ok()?,
            side: if is_call { OptionType::Call } else { OptionType::Put },
            strike: format!("{digits}{}", if is_thousandths { "e-3" } else { "" }).parse().ok()?,
            multiplier: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_contract() {
        let put = Symbol {
            root: "ACME".into(),
            expiry: Date::constant(2026, 3, 6),
            side: OptionType::Put,
            strike: 95.5,
            multiplier: None,
        };
        for text in [
            "ACME  260306P00095500",
            "O:ACME260306P00095500",
            "-ACME260306P95.5",
            "ACME 260306 P 95.5",
            "26 Mar 95.50 (ACME2606O95.5-E)",
            "ACME 03/06/2026 95.50 P",
            "ACME US 03/06/26 P95.5 Equity",
            "ACME 3/6/26 P95.5 Index",
            "ACME 06MAR26 95.5 P",
            "ACME-6MAR26-95.5-P",
            "ACME Mar 6 26 Put $95.50",
            "ACME Mar06'26 95.5 PUT",
            "ACME 2026-03-06 95.5 put",
            "ACME 260306 95.50P",
        ] {
            assert_eq!(Symbol::parse(text).as_ref(), Some(&put), "{text}");
        }
        for text in ["ACME MAR2026 95.5 P [ACME  260306P00095500 10]", "ACME 10 (Weeklys) 6 MAR 26 95.5 PUT"] {
            assert_eq!(
                Symbol::parse(text),
                Some(Symbol { root: put.root.clone(), multiplier: Some(10.0), ..put }),
                "{text}"
            );
        }
        for text in
            ["ACME", "ACME US Equity", "ACME 06.03.2026 95.5 P", "ACME 06-03-26 95.5 P", "ACME Mar 26 95 P", "é P"]
        {
            assert_eq!(Symbol::parse(text), None, "{text}");
        }
    }
}

//! Option symbols, and the words for a call and a put.

use super::plain;
use crate::api::OptionType;
use crate::market::Date;

pub(in crate::cli) fn side_word(text: &str) -> Option<OptionType> {
    match plain(text).trim_start_matches("optiontype") {
        "c" | "call" | "calls" | "ce" | "calloption" | "kaufoption" | "认购" | "コール" => Some(OptionType::Call),
        "p" | "put" | "puts" | "pe" | "putoption" | "verkaufsoption" | "认沽" => Some(OptionType::Put),
        _ => None,
    }
}

#[derive(Debug, PartialEq)]
pub(in crate::cli) struct Symbol {
    pub root: String,
    pub expiry: Date,
    pub side: OptionType,
    pub strike: f64,
}

impl Symbol {
    /// Reads the OCC's `SPXW  260202C02800000`, with or without its spaces, brokers' `.SPY260202C450.5`, and Cboe's
    /// older `11 Jan 1075.00 (SPXW1128A1075-E)`.
    pub fn parse(text: &str) -> Option<Self> {
        let inner = text.split_once('(').and_then(|(_, rest)| rest.split([')', '-']).next()).unwrap_or(text);
        let code =
            inner.trim_start_matches("O:").trim_start_matches(['.', '-']).replace([' ', '_'], "").to_ascii_uppercase();
        let letter_at = code.rfind(|c: char| c.is_ascii_alphabetic()).filter(|_| code.is_ascii() && code.len() < 40)?;
        let (front, letter, digits) = (&code[..letter_at], code.as_bytes()[letter_at], &code[letter_at + 1..]);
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
        })
    }
}

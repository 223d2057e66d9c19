//! The words in which cells give a position's terms.

use super::plain;
use super::vocabulary::words;
use garchd_api::rpc::{Exercise, OptionType, Settlement};

pub fn side_word(text: &str) -> Option<OptionType> {
    match plain(text).trim_start_matches("optiontype") {
        "c" | "call" | "calls" | "ce" | "calloption" | "kaufoption" | "认购" | "コール" => Some(OptionType::Call),
        "p" | "put" | "puts" | "pe" | "putoption" | "verkaufsoption" | "认沽" => Some(OptionType::Put),
        _ => None,
    }
}

/// Whether the word is for a sale or a short position; `None` if it is for neither that nor its opposite.
pub fn short_word(text: &str) -> Option<bool> {
    match plain(text).trim_end_matches("toopen").trim_end_matches("toclose") {
        "buy" | "b" | "long" | "l" | "bought" | "bot" | "bto" | "btc" | "kauf" | "achat" | "compra" => Some(false),
        "sell" | "s" | "short" | "sold" | "sld" | "sto" | "stc" | "sellshort" | "shortsell" | "written" | "write"
        | "verkauf" | "vente" | "venta" | "venda" => Some(true),
        _ => None,
    }
}

pub fn exercise_word(text: &str) -> Option<Exercise> {
    match plain(text).trim_start_matches("exercise") {
        word if word == "a" || word.starts_with("am") => Some(Exercise::American),
        word if word == "e" || word.starts_with("eu") => Some(Exercise::European),
        _ => None,
    }
}

pub fn settlement_word(text: &str) -> Option<Settlement> {
    match plain(text).trim_start_matches("settlement").trim_end_matches("settled") {
        "morning" | "am" | "open" => Some(Settlement::Morning),
        // The last two say how it settles, and not when.
        "close" | "pm" | "cash" | "physical" => Some(Settlement::Close),
        _ => None,
    }
}

pub fn yes_or_no(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().trim_end_matches(".0") {
        "1" | "y" | "yes" | "true" | "x" => Some(true),
        "0" | "n" | "no" | "false" => Some(false),
        _ => None,
    }
}

fn has_word(words: &[String], known: &str) -> bool {
    words.iter().any(|word| known.split(' ').any(|known| known == word || word.strip_suffix('s') == Some(known)))
}

/// As in "Account Total".
pub fn is_total(text: &str) -> bool {
    has_word(&words(text), "total subtotal grandtotal totale summe gesamt somme")
}

/// A bare `CASH` may be a ticker. Two stars mark the fund that holds an account's cash.
pub fn is_cash(name: &str) -> bool {
    let is_phrase = name.contains(|c: char| c.is_lowercase() || c == ' ');
    name.ends_with("**") || (is_phrase && Class::of(name) == Some(Class::Cash))
}

/// The asset class of a position.
#[derive(Clone, Copy, PartialEq)]
pub enum Class {
    Option,
    Share,
    Cash,
    /// What cannot be valued.
    Other,
}

impl Class {
    pub fn of(text: &str) -> Option<Self> {
        // The first to match decides, as in "Equity Barrier Option" and "Options on Futures".
        const WORDS: [(Class, &str); 5] = [
            (
                Class::Other,
                "barrier knock knockout digital binary asian lookback bermudan quanto swap swaption warrant war",
            ),
            (Class::Option, "option opt optn fop"),
            (Class::Other, "future fut forward bond bill cfd income"),
            (Class::Cash, "cash money currency forex sweep pending"),
            (Class::Share, "stock stk share equity equities etf adr fund underlying spot aktie"),
        ];
        let words = words(text);
        WORDS.into_iter().find(|(_, known)| has_word(&words, known)).map(|(class, _)| class)
    }
}

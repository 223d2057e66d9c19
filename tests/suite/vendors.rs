//! The made-up exports of `tests/data/cases`. Each is read rightly, or brings advice that works when it is followed.

use std::path::Path;
use std::process::Output;

use serde_json::{Value, json};

use crate::support::process::{Server, complaint};
use crate::support::{items, number};

/// With ACME stored, and the cases in the directory where commands run.
fn desk() -> Server {
    let server = Server::start();
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let cases = std::fs::read_dir(root.join("tests/data/cases")).unwrap().map(|entry| entry.unwrap().path());
    for file in cases.chain([root.join("examples/simulated/closes.csv")]) {
        std::fs::copy(&file, server.directory.path().join(file.file_name().unwrap())).unwrap();
    }
    server.run("filter ACME closes.csv --calendar XNYS --rate 0.04", &[]);
    server.run("calibrate ACME --family ngarch --publish", &[]);
    server
}

fn said(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// The flag of this name in a message, and the word after it, as a shell would pass them.
#[track_caller]
fn advice(message: &str, flag: &str) -> [String; 2] {
    let (_, rest) = message.rsplit_once(flag).unwrap_or_else(|| panic!("no {flag} in {message}"));
    let rest = rest.trim_start_matches([' ', '=']);
    let mut quote = None;
    let in_word = |&character: &char| {
        quote = match (quote, character) {
            (None, '\'' | '"') => Some(character),
            (Some(open), _) if open == character => None,
            _ => quote,
        };
        quote.is_some() || !" ,;\n".contains(character)
    };
    [flag.to_owned(), rest.chars().take_while(in_word).filter(|character| !"'\"".contains(*character)).collect()]
}

fn try_with(server: &Server, words: &str, more: &[String]) -> Output {
    server.try_run(words, &Vec::from_iter(more.iter().map(|word| word.as_ref())))
}

#[track_caller]
fn json_of(output: &Output) -> Value {
    assert!(output.status.success(), "{}", said(output));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Each row's quantity and price.
fn valued(output: &Output) -> Vec<(f64, Option<f64>)> {
    let rows = csv::Reader::from_reader(&output.stdout[..]).into_records().map(Result::unwrap);
    rows.map(|row| (row[5].parse().unwrap(), row[6].parse().ok())).collect()
}

/// Long 5 puts at 95 and short 3 calls at 106, on 100 shares each.
fn usual_book(server: &Server, flags: &str) -> Vec<(f64, Option<f64>)> {
    let price = |contract: &str| {
        let quote = server.run_json(&format!("price ACME --expiry 2026-03-20 {contract} {flags}"), &[]);
        quote["results"][0]["valuation"]["price"].as_f64()
    };
    vec![(500.0, price("--type put --strike 95")), (-300.0, price("--type call --strike 106"))]
}

#[test]
fn brokers_books_come_to_the_same_positions() {
    let server = desk();
    let [european, american] = ["", "--american"].map(|flags| usual_book(&server, flags));
    let revalue = |words: &str| server.try_run(&format!("revalue --no-greeks {words}"), &[]);
    let with_shares = [&[(300.0, Some(100.0))], &european[..]].concat();
    for (words, expected, note) in [
        ("position_short.csv", &european, "direction from \"Position\""),
        ("ib_lots.csv", &european, "lots, which their summaries count"),
        ("futu.csv", &european, "a multiplier of 100"),
        ("contract_size.csv", &american, "multiplier from \"Contract Size\""),
        ("occ_nomult.csv --multiplier 100", &european, "give --american or --european"),
        ("fidelity.csv --american", &american, "\"ACME\": last close 2025-12-30, spot 100, value"),
        ("ib_tws.csv", &european, "cash"),
        ("schwab.csv", &with_shares, "no position, but cash"),
        ("tos.csv", &european, "a quantity of zero"),
        ("weekly_root.csv --root ACMEW=ACME", &european, "took the root \"ACMEW\" for \"ACME\""),
    ] {
        let output = revalue(words);
        assert!(output.status.success() && said(&output).contains(note), "{words}: {}", said(&output));
        assert_eq!(&valued(&output), expected, "{words}");
    }
    assert_eq!(advice(&said(&revalue("occ_nomult.csv")), "--multiplier")[1], "100");
    assert!(complaint(revalue("weekly_root.csv")).contains("give --root ROOT=NAME"));
    let output = revalue("last_option_dropped.csv");
    assert_eq!(valued(&output), [(-40.0, None), european[0]]);
    assert!(complaint(output).contains("line 3: \"ACME Mar26 95 P\" cannot be read as an option"));

    server.run("filter SPX closes.csv --calendar XNYS --rate 0.04", &[]);
    server.run("calibrate SPX --family ngarch --publish", &[]);
    server.write_file(
        "index.csv",
        "Symbol,Long,Short,Multiplier\nSPXW  260320P00095000,5,,100\nSPXW  260320C00106000,,3,100\n",
    );
    assert_eq!(valued(&revalue("index.csv")), european);
}

#[test]
fn a_column_that_could_change_a_book_stops_it_until_a_flag_settles_that() {
    let server = desk();
    let [european, american] = ["", "--american"].map(|flags| usual_book(&server, flags));
    for (title, cells, quantities, flag, expected) in [
        ("Our Side", ["Buyer", "Seller"], [500, -300], "--ignore", &european),
        ("Is Short", ["N", "Y"], [500, 300], "--column", &european),
        ("Conversion Ratio", ["100", "100"], [5, -3], "--column", &european),
        ("Amer Flag", ["Y", "Y"], [500, -300], "--column", &american),
        ("Settlement Currency", ["USD", "EUR"], [500, -300], "--ignore", &european),
        ("Barrier Level", ["80", ""], [500, -300], "--ignore", &european),
        ("Trade's Status", ["open", "closed"], [500, -300], "--ignore", &european),
    ] {
        let [put, call] = cells;
        let [puts, calls] = quantities;
        let rows = format!("ACME,put,95,2026-03-20,{puts},{put}\nACME,call,106,2026-03-20,{calls},{call}");
        server.write_file("book.csv", &format!("underlying,type,strike,expiry,quantity,{title}\n{rows}\n"));
        let message = complaint(server.try_run("revalue book.csv", &[]));
        let output = try_with(&server, "revalue book.csv --no-greeks", &advice(&message, flag));
        assert_eq!(&valued(&output), expected, "{message}{}", said(&output));
    }
    server.write_file("book.csv", "Symbol,Quantity\nACME260320P95000,500\nACME260320C106000,-300\n");
    let message = complaint(server.try_run("revalue book.csv", &[]));
    let scale = advice(message.split(", and if").next().unwrap(), "--scale");
    assert_eq!(valued(&try_with(&server, "revalue book.csv --no-greeks", &scale)), european);
}

#[test]
fn vendors_chains_come_to_the_same_quotes() {
    let server = desk();
    let words = |file: &str| format!("calibrate ACME --objective spot-variance --residuals --json --quotes {file}");
    let quotes = |output: &Output| {
        let fit = json_of(output);
        // A wrong strike, side or expiry would leave a quote far from the model.
        assert!(number(&fit["losses"]["implied_volatility"]["rmse"]) < 0.02, "{fit}");
        let quote = |residual: &Value| format!("{:.2}", number(&residual["market_price"]));
        let mut quotes = Vec::from_iter(items(&fit["residuals"]).iter().map(quote));
        quotes.sort();
        quotes
    };
    let read = |file: &str| server.try_run(&words(file), &[]);
    let expected = quotes(&read("orats.csv"));
    assert_eq!(expected.len(), 20);
    for file in [
        "datashop.csv",
        "optionmetrics.csv",
        "orats.csv --column call_bid=cBidPx --column put_bid=pBidPx --column call_ask=#12 --column put_ask=#15",
    ] {
        assert_eq!(quotes(&read(file)), expected, "{file}");
    }
    assert!(said(&read("datashop.csv")).contains("bid from \"bid_eod\""));
    assert!(complaint(read("barchart_chain.csv")).contains("give --expiry DATE"));
    let march = quotes(&read("barchart_chain.csv --expiry 2026-03-20"));
    assert!(march.len() == 10 && march.iter().all(|quote| expected.contains(quote)), "{march:?}");

    let both = "two_dates.csv --closes closes.csv";
    let column = advice(&complaint(read(both)), "--column");
    assert_eq!(quotes(&try_with(&server, &words(both), &column)), expected);
    assert_eq!(quotes(&read(&format!("{both} --column date=price_date"))), expected);

    let in_cents = "expiry,type,strike,price\n2026-02-20,call,10000,2.7\n2026-02-20,put,10000,2.13\n";
    server.write_file("cents.csv", in_cents);
    let scale = advice(&complaint(read("cents.csv")), "--scale");
    assert!(quotes(&try_with(&server, &words("cents.csv"), &scale)).iter().all(|quote| expected.contains(quote)));
    for mixed in [
        "ticker,expiry,type,strike,price\nACME,2026-02-20,call,100,2.7\nBETA,2026-02-20,call,104,9\n",
        "contract,price\nACME260220C00100000,2.7\nBETA260220C00104000,9\n",
    ] {
        server.write_file("mixed.csv", mixed);
        let only = advice(&complaint(read("mixed.csv")), "--only").map(|word| word.replace("NAME", "ACME"));
        assert_eq!(quotes(&try_with(&server, &words("mixed.csv"), &only)).len(), 1, "{mixed}");
    }
}

#[test]
fn vendors_closes_are_read_or_bring_advice() {
    let server = desk();
    let filter = |file: &str, more: &[String]| {
        let model = json!({"constant": {"omega": 1e-4}});
        let output =
            try_with(&server, &format!("filter X --json --path --initial-variance 1e-4 --model {model} {file}"), more);
        server.try_run("delete X", &[]);
        output
    };
    for (file, count, last, note) in [
        ("tradingview.csv", 10, "2025-02-14", "each was taken for the next day's"),
        ("tradingview.csv --add-days 0", 10, "2025-02-13", "was shut"),
        ("euronext.csv", 6, "2025-04-11", "newest comes first"),
        ("binance_us.csv", 5, "2025-03-07", "for the open, high, low and close"),
        ("crsp_neg.csv", 5, "2025-03-07", "CRSP's midpoint"),
        ("closes.xls", 4, "2024-01-16", "read the worksheet \"Prices\""),
    ] {
        let output = filter(file, &[]);
        let stored = json_of(&output)["underlying"].take();
        assert_eq!((&stored["observation_count"], &stored["as_of"]), (&json!(count), &json!(last)), "{file}");
        assert!(said(&output).contains(note), "{file}: {}", said(&output));
    }
    let largest_move = |output: &Output| {
        items(&json_of(output)["path"]).iter().map(|step| number(&step["shock"]).abs()).fold(0.0, f64::max)
    };
    let twice = filter("yf_history.csv", &[]);
    assert!(
        largest_move(&twice) > 1.9 && largest_move(&filter("yf_history.csv", &advice(&said(&twice), "--ignore"))) < 1.0
    );

    let message = complaint(filter("crsp_permnos.csv", &[]));
    assert!(message.contains("holds both \"99998\" and \"99999\""), "{message}");
    let only = advice(&message, "--only").map(|word| word.replace("NAME", "99999"));
    assert_eq!(json_of(&filter("crsp_permnos.csv", &only))["underlying"]["last_close"], 100.4);

    let workbook = std::fs::read(server.directory.path().join("closes.xls")).unwrap();
    for length in [8, 600, 1200, workbook.len() - 600] {
        std::fs::write(server.directory.path().join("cut.xls"), &workbook[..length]).unwrap();
        assert!(complaint(filter("cut.xls", &[])).contains("damaged workbook"), "{length}");
    }
}

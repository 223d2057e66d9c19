//! Files as users download and save them. The small ones here are made up, in the layouts of real vendors.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::books::store;
use crate::support::process::{BINARY, Server, complaint};
use crate::support::{items, market_file, number};

const CLEAN: &str = "date,close\n2024-01-10,1234.5\n2024-01-11,1240\n2024-01-12,1229.25\n2024-01-16,1251.75\n";

/// What a file of closes stores, with a model so that every return counts, and what was said about it.
fn stored(server: &Server, file: &str, flags: &str) -> (Value, String) {
    let model = r#"{"garch":{"omega":1e-5,"alpha":0.1,"beta":0.8}}"#;
    let output = server.try_run(&format!("filter X --json --path --model {model} {flags}"), &[file.as_ref()]);
    let notes = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{notes}");
    server.run("delete X", &[]);
    let mut response: Value = serde_json::from_slice(&output.stdout).unwrap();
    (json!([response["path"].take(), response["underlying"]["last_close"].take()]), notes)
}

#[test]
fn vendors_layouts_give_what_a_clean_file_does() {
    let server = Server::start();
    let read = |content: &str| stored(&server, server.write_file("file.csv", content).to_str().unwrap(), "");
    let (clean, _) = read(CLEAN);
    for (content, note) in [
        (
            "Price,Close,High\nTicker,^X,^X\nDate,,\n2024-01-10,1234.5,9\n2024-01-11,1240,9\n2024-01-12,1229.25,9\n2024-01-16,1251.75,9",
            "not read: \"High ^X\"",
        ),
        (
            "observation_date,IDX500\n2024-01-10,1234.5\n2024-01-11,1240\n2024-01-12,1229.25\n2024-01-15,.\n2024-01-16,1251.75",
            "dates with no close: line 5",
        ),
        (
            "Security,X Index\nStart Date,1/10/2024\n\nDates,PX_LAST\n1/16/2024,1251.75\n1/12/2024,1229.25\n1/11/2024,1240\n1/10/2024,1234.5",
            "newest comes first",
        ),
        (
            "sep=;\nDatum;Erster;Schluss\n10.01.24;1;1.234,50 €\n11.01.24;1;1.240,00 €\n12.01.24;1;1.229,25 €\n16.01.24;1;1.251,75 €\nQuelle: Börse;;",
            "line 1, 7",
        ),
        (
            "<TICKER>,<DATE>,<TIME>,<CLOSE>\nX,20240110,000000,1234.5\nX,20240111,000000,1240\nX,20240112,000000,1229.25\nX,20240116,000000,1251.75",
            "read date, close",
        ),
        (
            ",X.Open,X.Close\n2024-01-10,1,1234.5\n2024-01-11,1,1240\n2024-01-12,1,1229.25\n2024-01-16,1,1251.75",
            "close from \"X.Close\"",
        ),
        (
            "10 janv. 2024\t1 234,5\n11 janv. 2024\t1 240\n12 janv. 2024\t1 229,25\n16 janv. 2024\t1 251,75",
            "date from #1",
        ),
        ("日付,終値\n2024年1月10日,1234.5\n2024年1月11日,1240\n2024年1月12日,1229.25\n2024年1月16日,1251.75", "終値"),
        (
            "\"date,close\"\n\"2024-01-10,1234.5\"\n\"2024-01-11,1240\"\n\"2024-01-12,1229.25\"\n\"2024-01-16,1251.75\"",
            "read date, close",
        ),
        (
            "Date,Close,Adj Close\n2024-01-10,1244,1234.5\n2024-01-11,1250,1240\n2024-01-12,1229.25,1229.25\n2024-01-16,1251.75,1251.75",
            "used the adjusted close",
        ),
        (
            "Date,Close,Stock Splits\n2024-01-10,1234.5,0\n2024-01-11,1240,4\n2024-01-12,1229.25,0\n2024-01-16,1251.75,0",
            "not applied again",
        ),
    ] {
        let (result, notes) = read(content);
        assert!(result == clean && notes.contains(note), "{content}\n{notes}");
    }

    let mut workbook = rust_xlsxwriter::Workbook::new();
    workbook.add_worksheet().write(0, 0, "Read me").unwrap();
    let sheet = workbook.add_worksheet().write_row(2, 1, ["Fecha", "Cierre"]).unwrap();
    for (row, (date, close)) in (3..).zip(CLEAN.lines().skip(1).filter_map(|line| line.split_once(','))) {
        let date = rust_xlsxwriter::ExcelDateTime::parse_from_str(date).unwrap();
        let format = rust_xlsxwriter::Format::new().set_num_format("dd/mm/yy");
        sheet.write_with_format(row, 1, &date, &format).unwrap().write(row, 2, close.parse::<f64>().unwrap()).unwrap();
    }
    workbook.save(server.directory.path().join("book.xlsx")).unwrap();
    assert_eq!(stored(&server, "book.xlsx", "").0, clean);

    let mut piped = Command::new(BINARY)
        .args(["filter", "Y", "-", "--server", &server.url])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    piped.stdin.take().unwrap().write_all(CLEAN.as_bytes()).unwrap();
    assert!(piped.wait().unwrap().success() && server.run("show Y", &[]).contains("1251.75 on 2024-01-16"));
}

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let server = Server::start();
    for (content, expected, flags, last) in [
        (
            "date,close\n01/02/2024,10\n03/04/2024,11\n05/06/2024,12",
            "line 2, column \"date\": \"01/02/2024\" can be read in more than one order; give --date-order",
            "--date-order mdy",
            "12 on 2024-05-06",
        ),
        ("date;close\n2024-01-02;1,234\n2024-01-03;1,301", "give --decimal", "--decimal comma", "1.301 on"),
        (
            "Date,Close,Adj Close\n2024-01-02,10,8\n2024-01-03,11,9",
            "--column close=",
            "--column close=adjclose",
            "9 on",
        ),
        (
            "Date,AAA Close,BBB Close\n2024-01-02,10,8\n2024-01-03,11,9",
            "--column close=#2",
            "--column close=#3",
            "9 on",
        ),
        (
            "Date,Ticker,Close\n2024-01-02,AA,10\n2024-01-02,BB,8\n2024-01-03,AA,11\n2024-01-03,BB,9",
            "line 3, column \"Ticker\": the file holds both \"AA\" and \"BB\"; choose with --only '#2=NAME'",
            "--only ticker=aa",
            "11 on",
        ),
        ("Date,AAA,BBB\n2024-01-02,10,8\n2024-01-03,11,9", "--column close=TITLE", "--column close=AAA", "11 on"),
    ] {
        server.write_file("file.csv", content);
        let text = complaint(server.try_run("filter X file.csv", &[]));
        assert!(text.contains(expected), "{text}");
        assert!(server.run(&format!("filter X file.csv {flags}"), &[]).contains(last), "{content}");
        server.run("delete X", &[]);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_column_and_stores_nothing() {
    let server = Server::start();
    for (content, expected) in [
        ("date,close\n2024-01-02,10\n\n\n2024-01-03,ten\n", "line 5, column \"close\""),
        ("date,close\n2024-01-03,10\n2024-01-03,11\n", "line 3, column \"date\""),
        ("date,close\n2024-01-02,10\n2024-13-45,11\n", "line 3, column \"date\""),
        ("date,close\n2024-01-02,10\nJan 32 2024,11\n", "line 3, column \"date\""),
        ("date,close\n2024-01-02,-1\n", "line 2, column \"close\""),
        ("date,close\n2024-01-02,1,234.5\n", "line 2, column #3"),
        ("date,close,note\n2024-01-02,10,\"open\n2024-01-03,11,\n", "line 2, column #3: a quotation mark"),
        ("date;close\n2024-01-02;10,5\n2024-01-03;10,6\n2024-01-04;10.7\n", "line 4, column \"close\""),
        ("date,close\n2024-01-02,1.5%\n", "percentage"),
        ("date,return\n2024-01-02,0.01\n", "no column is known as the close"),
        ("date,close\n", "no rows"),
        ("", "no row is a header"),
    ] {
        server.write_file("bad.csv", content);
        let text = complaint(server.try_run("filter X bad.csv", &[]));
        assert!(text.contains(expected), "{content}\n{text}");
    }
    assert!(complaint(server.try_run("show X", &[])).contains("not stored"));
}

#[test]
fn chains_and_books_read_alike_in_any_layout() {
    let server = Server::start();
    store(&server, "XYZ");
    let fitted = |content: &str| {
        server.write_file("chain.csv", content);
        server.run_json("calibrate XYZ --objective spot-variance --quotes chain.csv --rate 0.03", &[])["losses"].take()
    };
    let clean = fitted(
        "date,expiry,type,strike,bid,ask,spot\n2001-10-05,2001-11-16,call,97.5,5.1,5.3,100.5\n2001-10-05,2001-11-16,put,97.5,1.9,2,100.5",
    );
    assert_eq!(clean["price"]["count"], 2);
    for content in [
        "contractSymbol,lastPrice,bid,ask,underlying_last\nXYZ011116C00097500,9,5.1,5.3,100.5\nXYZ   011116P00097500,9,1.9,2,100.5",
        "XYZ (MADE UP),100.5,+1\nOct 05 2001 @ 16:00 ET\nCalls,Last Sale,Bid,Ask,Puts,Last Sale,Bid,Ask,\n01 Nov 97.50 (XYZ0116K97.5-E),9,5.1,5.3,01 Nov 97.50 (XYZ0116W97.5-E),9,1.9,2,",
        "[UNDERLYING_LAST], [EXPIRE_DATE], [P_BID], [P_ASK], [STRIKE], [C_BID], [C_ASK]\n100.5, 2001-11-16, 1.9, 2, 97.5, 5.1, 5.3",
        "Puts;;;;;Calls;\nGeld;Brief;Basispreis;Verfall;Kassakurs;Geld;Brief\n1,9;2;97,5;16.11.2001;100,5;5,1;5,3",
    ] {
        assert_eq!(fitted(content), clean, "{content}");
    }
    let mixed = "underlying,symbol,bid,ask,spot\nXYZ,XYZ011116C00097500,5.1,5.3,100.5\n\
                 ABC,ABC011116C00020000,1,1.1,20\nXYZ,XYZ011116P00097500,1.9,2,100.5";
    server.write_file("mixed.csv", mixed);
    let fit = "calibrate XYZ --objective spot-variance --quotes mixed.csv --rate 0.03";
    assert!(complaint(server.try_run(fit, &[])).contains("line 3, column \"underlying\": the file holds both"));
    assert!(complaint(server.try_run(&format!("{fit} --only underlying=XZY"), &[])).contains("there is no row"));
    assert_eq!(server.run_json(&format!("{fit} --only #1=XYZ"), &[])["losses"], clean);
    server.write_file("twice.csv", "date,ticker,close,ticker\n2024-01-02,AA,10,BB\n");
    assert!(complaint(server.try_run("filter X twice.csv --only ticker=AA", &[])).contains("several columns"));

    let totals = |content: &str| {
        server.write_file("book.csv", content);
        server.run_json("revalue book.csv --output out.csv", &[])
    };
    let clean = totals(
        "underlying,quantity,type,strike,expiry\nXYZ,-1500,put,97.5,2001-11-16\nXYZ,200,call,105,2001-12-21\nTotal,-1300,,202.5,",
    );
    let statement = "Positions as of today\n\nSymbol,Side,Qty,Multiplier\nXYZ 011116P00097500,SELL,15,100\n.XYZ011221C105,Buy,2,100\nTotal,,17,";
    assert_eq!(totals(statement), clean);
}

#[test]
#[ignore = "needs real data"]
fn real_downloads_are_read_as_they_are() {
    let server = Server::start();
    for (name, returns, first, last) in [
        ("yahoo_aapl", 298, "2000-01-04", 0.361607),
        ("nasdaq_com_aapl", 298, "2024-12-31", 260.81),
        ("investing_com_sp500", 137, "2024-01-03", 5505.0),
        ("fred_nasdaqcom", 290, "1971-02-08", 127.53),
    ] {
        let (result, _) = stored(&server, market_file(&format!("raw/{name}.csv")).to_str().unwrap(), "");
        assert_eq!(
            (items(&result[0]).len(), &result[0][0]["date"], number(&result[1])),
            (returns, &json!(first), last),
            "{name}"
        );
    }
    let model = r#"{"heston_nandi":{"omega":1e-6,"alpha":3.6e-6,"beta":0.76,"gamma":230}}"#;
    for (name, flags, quotes, forward) in [
        ("cboe_quotedata_spx_2011", "", 594.0, 1290.0),
        ("yfinance_option_chain_spx", "--valuation-date 2026-01-30 --spot 6939", 299.0, 6937.0),
    ] {
        let words =
            format!("calibrate --objective spot-variance --start {model} --parity-forwards --residuals {flags}");
        let fit = server.run_json(&words, &["--quotes".as_ref(), market_file(&format!("raw/{name}.csv")).as_ref()]);
        let dropped: f64 = items(&fit["dropped"]).iter().map(|entry| number(&entry["count"])).sum();
        assert_eq!(number(&fit["quotes_used"]) + dropped, quotes);
        assert!((number(&fit["residuals"][0]["forward"]) / forward - 1.0).abs() < 0.002, "{}", fit["residuals"][0]);
    }
}

//! Fits to real option quotes, through the command line.

use serde_json::Value;

use crate::support::process::Server;
use crate::support::{assert_near, items, market_file, number};

const SPX_2019: &str = "--from 2017-01-03 --to 2019-07-17 --rate 0.023 --calendar XNYS --parity-forwards --out-of-the-money \
                        --max-days 100 --min-moneyness 0.9 --max-moneyness 1.1 --family heston-nandi";

fn run(words: &str, closes: &str, quotes: &str) -> Value {
    let closes = market_file(closes);
    let quotes = market_file(quotes);
    Server::start().run_json(words, &["--closes".as_ref(), closes.as_ref(), "--quotes".as_ref(), quotes.as_ref()])
}

/// The figures were computed independently of garchd.
#[test]
#[ignore = "needs real data"]
fn the_2019_panel_gives_the_reference_errors() {
    let fit = run(&format!("calibrate {SPX_2019}"), "closes_sp500.csv", "quotes_spx_2019.csv");
    let model = &fit["model"]["heston_nandi"];
    assert!(fit["quotes_used"] == 9265 && number(&fit["quote_rmse"]) <= 3.628 && model["beta"] == 0.0, "{fit}");
    assert_near!(number(&model["gamma"]), 869.0, 10.0);

    let evaluation = run(&format!("evaluate {SPX_2019}"), "closes_sp500.csv", "quotes_spx_2019.csv");
    let rmse = |name: &str| {
        number(
            &items(&evaluation["ranking"]).iter().find(|score| score["name"] == name).unwrap()["overall"]["price"]["rmse"],
        )
    };
    assert_near!(rmse("ad-hoc"), 4.32, 0.005);
    assert_near!(rmse("black-scholes"), 9.40, 0.005);
    // A single date has several optima, so two searches do not agree as closely.
    assert_near!(rmse("heston-nandi"), 3.33, 0.15);
}

#[test]
#[ignore = "needs real data"]
fn the_american_tesla_chain_shows_its_cost_of_borrow() {
    let words = "calibrate --american --calendar XNYS --parity-forwards --out-of-the-money --max-days 270 --min-moneyness 0.6 \
                 --max-moneyness 1.4 --family constant,ngarch --residuals";
    let ranking = run(words, "closes_tsla.csv", "quotes_tsla_american_2016.csv")["ranking"].take();
    let flat = &ranking[1]["fit"];
    let fit = &ranking[0]["fit"];
    assert!(
        ranking[0]["name"] == "ngarch normal" && number(&fit["quote_rmse"]) < 0.6 * number(&flat["quote_rmse"]),
        "{}",
        fit["losses"]
    );
    // The last expiry is 263 days away, where the rate is 0.6%, and the share was known to be dear to borrow.
    let forward = items(&fit["residuals"]).iter().map(|residual| number(&residual["forward"])).fold(f64::MAX, f64::min);
    let borrow = 0.006 - (forward / 241.8).ln() * 365.0 / 263.0;
    assert!((0.03..0.07).contains(&borrow), "{borrow}");
}

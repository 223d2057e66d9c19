//! A history must be what the model takes it for.

use garchd::market::{Date, Side};
use serde_json::{Value, json};
use tonic::Code;

use crate::support::books::{append, put, quote_of, revalue, store};
use crate::support::models::ngarch_json;
use crate::support::process::{Server, assert_refused};
use crate::support::{assert_near, black, items, market_closes, merged, number, simulated_closes, warns};

fn filter(server: &Server, name: &str, closes: &[Value]) -> Value {
    server.filter(json!({"underlying": name, "observations": closes, "model": ngarch_json()})).unwrap()
}

fn scaled(close: &Value, factor: f64) -> Value {
    merged(close, json!({"close": factor * number(&close["close"])}))
}

#[test]
fn closes_that_are_not_daily_are_named_in_filters_fits_and_quotes() {
    let server = Server::start();
    let closes = simulated_closes(1500, 1);
    assert_eq!(filter(&server, "daily", &closes)["warnings"], json!([]));
    for (step, habit) in [(5, "the closes are weekly"), (21, "the closes are monthly")] {
        let sparse = Vec::from_iter(closes.iter().step_by(step).cloned());
        assert!(warns(&filter(&server, habit, &sparse), habit));
        assert!(warns(&server.calibrate(json!({"underlying": habit, "family": "FAMILY_GARCH"})).unwrap(), habit));
        assert!(warns(&server.price(quote_of(json!({"underlying": habit}))).unwrap(), "weekly or less often"));
    }
}

#[test]
fn a_market_that_never_closes_has_a_calendar_and_a_year_of_its_own() {
    let server = Server::start();
    let days = Date::constant(2024, 1, 1).series(jiff::Span::new().days(1));
    let dated = |(close, day): (&Value, Date)| merged(close, json!({"date": day.to_string()}));
    let closes = Vec::from_iter(simulated_closes(100, 1).iter().zip(days).map(dated));
    let request = json!({"underlying": "coin", "observations": closes, "model": {"constant": {"omega": 2e-4}}});
    assert!(warns(&server.filter(request).unwrap(), "needs the calendar 24/7"));
    let spot = number(&closes[99]["close"]);
    let contract = json!({"type": "OPTION_TYPE_PUT", "strike": spot, "expiry": "2024-05-20"});
    let quote = || server.price(json!({"source": {"underlying": "coin"}, "contracts": [contract]})).unwrap();
    assert!(warns(&quote(), "use the calendar 24/7"));

    let stored = server.filter(json!({"underlying": "coin", "calendar": "24/7"})).unwrap();
    assert_eq!((&stored["warnings"], &stored["underlying"]["days_per_year"]), (&json!([]), &json!(365.0)));
    let reply = quote();
    let valuation = &reply["results"][0]["valuation"];
    assert_eq!((&reply["warnings"], &valuation["trading_days"]), (&json!([]), &json!(41)));
    assert_near!(number(&valuation["price"]), black(Side::Put, spot, spot, 41.0 * 2e-4), 1e-10);
    assert_near!(number(&valuation["implied_volatility"]), (365.0 * 2e-4_f64).sqrt(), 1e-9);
    assert!(warns(&server.filter(json!({"underlying": "coin", "calendar": "XNYS"})).unwrap(), "when XNYS was shut"));
}

#[test]
fn a_stuck_feed_is_named_however_its_closes_arrive() {
    let server = Server::start();
    let mut closes = simulated_closes(260, 1);
    (200..240).for_each(|day| closes[day]["close"] = closes[199]["close"].clone());
    assert!(warns(&filter(&server, "past", &closes), "41 closes in a row are unchanged up to 2001-11-30"));
    ["at once", "one by one"].into_iter().for_each(|name| drop(filter(&server, name, &closes[..200])));
    let at_once = filter(&server, "at once", &closes[200..240]);
    let one_by_one = Vec::from_iter(closes[200..240].iter().map(|close| append(&server, "one by one", close).unwrap()));
    assert!(warns(&at_once, "41 closes in a row are unchanged") && !warns(&at_once, "percent"), "{at_once}");
    assert_eq!(one_by_one[39]["warnings"], at_once["warnings"]);
    assert!(warns(&server.price(quote_of(json!({"underlying": "at once"}))).unwrap(), "stuck feed"));
}

#[test]
fn a_split_or_a_tick_that_is_not_what_it_seems_is_named() {
    let server = Server::start();
    let closes = simulated_closes(260, 1);
    let split =
        Vec::from_iter(closes.iter().enumerate().map(|(day, close)| scaled(close, if day < 200 { 1.0 } else { 0.8 })));
    assert!(warns(&filter(&server, "unlisted", &split), "on 2001-10-08; if that is a split, such as 5 for 4"));
    filter(&server, "live", &split[..200]);
    assert!(warns(&append(&server, "live", &split[200]).unwrap(), "if that is a split"));

    let with =
        |closes: &[Value], change: Value| [&closes[..200], &[merged(&closes[200], change)], &closes[201..]].concat();
    assert_eq!(filter(&server, "listed", &with(&split, json!({"split": 1.25})))["warnings"], json!([]));
    assert!(warns(&filter(&server, "twice", &with(&closes, json!({"split": 2}))), "does not move on the split"));
    assert!(warns(&filter(&server, "tick", &with(&closes, scaled(&closes[200], 1.2))), "as a bad tick is"));
    let paying = closes.iter().enumerate().map(|(day, close)| {
        merged(close, json!({"dividend": if day % 20 == 19 { 0.03 * number(&close["close"]) } else { 0.0 }}))
    });
    assert!(warns(&filter(&server, "adjusted", &Vec::from_iter(paying)), "do not fall on their ex-dates"));

    let oil = json!({"underlying": "oil", "observations": with(&closes, json!({"close": -37.63}))});
    let refusal = "observations[200].close: must be positive, got -37.63; a price of zero or less has no log return";
    assert_refused(server.filter(oil), Code::InvalidArgument, refusal);
}

#[test]
#[ignore = "needs real data"]
fn real_crashes_are_not_taken_for_mistakes() {
    let server = Server::start();
    for file in ["closes_sp500.csv", "closes_ftse100.csv", "closes_ibm_adjusted.csv"] {
        let reply = server.filter(json!({"underlying": file, "observations": market_closes(file, "0", "9")})).unwrap();
        assert!(!["split", "tick", "weekly"].iter().any(|words| warns(&reply, words)), "{file}: {reply}");
    }
}

#[test]
fn a_historical_valuation_is_the_one_that_was_given_on_its_date() {
    let server = Server::start();
    let closes = store(&server, "A");
    let date = closes[199]["date"].as_str().unwrap();
    let greeks =
        |market: Value| server.greeks(merged(&quote_of(json!({"underlying": "A"})), json!({"market": market})));
    let intraday = json!({"valuation_date": closes[200]["date"], "spot": 90, "intraday": {"remaining": 0.5}});
    let [at_close, next_day] = [json!({}), intraday.clone()].map(|market| greeks(market).unwrap()["results"].take());
    server.filter(json!({"underlying": "A", "observations": closes[200..]})).unwrap();

    let latest = greeks(json!({"valuation_date": date})).unwrap();
    assert!(latest["results"] != at_close && warns(&latest, "set market.historical"));
    let historical = greeks(json!({"valuation_date": date, "historical": true})).unwrap();
    assert_eq!((&historical["results"], &historical["warnings"]), (&at_close, &json!([])));
    assert_eq!(greeks(merged(&intraday, json!({"historical": true}))).unwrap()["results"], next_day);
    let too_early = greeks(json!({"valuation_date": "2000-01-03", "historical": true}));
    assert_refused(too_early, Code::InvalidArgument, "market.valuation_date: needs a close by 2000-01-03");

    let command = format!("greeks A --type put --strike 95 --days 21 --valuation-date {date}");
    assert_eq!(server.run_json(&command, &[])["results"], at_close);
    assert_eq!(server.run_json(&format!("{command} --latest-state"), &[])["results"], latest["results"]);
    let position = json!({"underlying": "A", "contract": put(95.0, 21), "quantity": 1});
    let run = revalue(&server, json!({"market": {"valuation_date": date, "historical": true}}), &[position]).unwrap();
    assert_eq!(
        (&run["pins"][0]["as_of"], &run["summary"]["totals"][0]["value"]),
        (&json!(date), &at_close[0]["valuation"]["price"])
    );
}

#[test]
fn a_name_is_found_in_either_unicode_form() {
    let server = Server::start();
    let composed = "Nestl\u{e9}";
    let decomposed = "Nestle\u{301}";
    let closes = store(&server, decomposed);
    assert_eq!(append(&server, composed, &closes[200]).unwrap()["underlying"]["name"], decomposed);
    assert_eq!(server.price(quote_of(json!({"underlying": composed}))).unwrap()["version"], 2);
    assert_eq!(items(&server.list_underlyings(json!({"prefix": composed})).unwrap()["underlyings"]).len(), 1);
    let shares = [composed, decomposed].map(|name| json!({"underlying": name, "is_underlying": true, "quantity": 1}));
    assert_eq!(items(&revalue(&server, json!({}), &shares).unwrap()["subtotals"]).len(), 1);
    server.delete_underlying(json!({"name": composed})).unwrap();
    assert_refused(server.get_underlying(json!({"name": decomposed})), Code::NotFound, "");
}

//! Calendars' days and hours, and half days.

use garchd::market::Side::{Call, Put};
use garchd::market::{Calendar, CashDividend, Date, Intraday, Maturity};
use garchd::pricing::{Engine, Method, Pricer};
use serde_json::{Value, json};
use tonic::Code;

use crate::market::assert_engines_agree;
use crate::support::books::put;
use crate::support::models::{self, ngarch_json};
use crate::support::process::{Server, assert_refused, serve_command};
use crate::support::{Setup, american, assert_near, black, european, merged, number};

/// The Monday before Thanksgiving, so that the third trading day on is a half day.
fn before_thanksgiving(setup: Setup, weight: f64) -> Setup {
    setup.with(|setup| {
        setup.market.calendar = Calendar::exchange("XNYS").unwrap();
        setup.market.valuation_date = Some(Date::constant(2024, 11, 25));
        setup.market.half_day_weight = weight;
    })
}

#[test]
fn a_half_day_carries_its_weight_of_variance_and_a_whole_day_of_interest() {
    let setup = before_thanksgiving(Setup::new(models::constant(0.3), 0.3), 0.4);
    for (days, days_of_variance) in [(2, 2.0), (3, 2.4), (4, 3.4), (25, 23.8)] {
        let years = f64::from(days) / 252.0;
        let expected =
            (-0.05 * years).exp() * black(Call, 100.0 * (0.04 * years).exp(), 101.0, 0.09 * days_of_variance / 252.0);
        assert_near!(setup.price(european(Call, 101.0, days)), expected, 1e-10, "{days}");
        let on_grid = setup.with(|setup| setup.method = Method::using(Engine::Grid));
        assert_near!(on_grid.price(european(Call, 101.0, days)), expected, 2e-4, "{days}");
    }
}

#[test]
fn engines_agree_on_half_days_and_on_theta_across_one() {
    let contracts = [european(Put, 99.0, 3), european(Call, 101.0, 4), american(Put, 101.0, 25)];
    let setup = before_thanksgiving(Setup::new(models::ngarch(), 0.25), 0.5);
    assert_engines_agree(&setup, &contracts);
    let dividend = CashDividend { amount: 0.8, ex_day: Maturity::TradingDays(3) };
    assert_engines_agree(&setup.with(|setup| setup.market.dividends = vec![dividend]), &contracts[..2]);
    // The Fourier engine cannot weight them, and passes the contract on.
    let affine = before_thanksgiving(Setup::new(models::heston_nandi(), 0.2), 0.5);
    let engines = affine.value(&[european(Put, 99.0, 2), contracts[0]]).into_iter().map(|value| value.engine);
    assert!(engines.eq([Engine::Fourier, Engine::Grid]));
    let named = affine.with(|setup| setup.method = Method::using(Engine::Fourier));
    let refusal = Pricer::default().value(&named.request(&contracts[..1])).unwrap().results.remove(0).unwrap_err();
    assert!(refusal.message().contains("half_day_weight"), "{refusal}");
}

#[test]
fn the_start_of_a_half_day_is_the_close_before_it() {
    let evening = before_thanksgiving(Setup::new(models::ngarch(), 0.25), 0.5)
        .with(|setup| setup.market.valuation_date = Some(Date::constant(2024, 11, 27)));
    let morning = evening.with(|setup| {
        setup.market.valuation_date = Some(Date::constant(2024, 11, 29));
        setup.market.intraday = Some(Intraday { remaining: 1.0, previous_close: 100.0, filter_rate: None });
    });
    assert_near!(morning.price(american(Put, 101.0, 9)), evening.price(american(Put, 101.0, 10)), 2e-4);
}

#[test]
fn a_time_of_day_stands_for_the_share_that_remains() {
    let server = Server::start_with(|directory| {
        let settings = "[calendars.XTKS]\ntime_zone = 'Asia/Tokyo'\nopen = '09:00'\nclose = '15:00'\nhalf_days = ['2024-07-05 11:00']";
        std::fs::write(directory.join("settings.toml"), settings).unwrap();
        let mut command = serve_command(directory);
        command.arg("--config").arg(directory.join("settings.toml"));
        command
    });
    let closes = json!([{"date": "2024-06-27", "close": 99}, {"date": "2024-06-28", "close": 100}, {"date": "2024-07-01", "close": 101}]);
    server
        .filter(json!({"underlying": "A", "observations": closes, "model": ngarch_json(), "calendar": "XNYS"}))
        .unwrap();
    let ask = |market: Value| {
        server.price(json!({"source": {"underlying": "A"}, "market": merged(&json!({"spot": 102}), market), "contracts": [put(101.0, 1)]}))
    };
    let price = |market: Value| number(&ask(market).unwrap()["results"][0]["valuation"]["price"]);
    let expected = price(json!({"intraday": {"remaining": 0.4}}));
    for market in [
        json!({"intraday": {"time": "12:45"}}),
        json!({"intraday": {"time": "2024-07-02T16:45:00Z"}}),
        json!({"intraday": {"time": "12:00"}, "calendar": "XTKS"}),
        json!({"intraday": {"time": "2024-07-05T01:00:00Z"}, "calendar": "XTKS"}),
    ] {
        assert_near!(price(market.clone()), expected, 1e-12, "{market}");
    }
    for market in [
        json!({"intraday": {"time": "noon"}}),
        json!({"intraday": {"time": "12:45", "remaining": 0.4}}),
        json!({"intraday": {"time": "12:45"}, "calendar": "weekdays"}),
        json!({"intraday": {"time": "12:45"}, "valuation_date": "2024-07-04"}),
        json!({"intraday": {"time": "2024-07-09T16:45:00Z"}, "valuation_date": "2024-07-02"}),
        json!({"intraday": {"time": "9999-12-30T00:00:00Z"}, "calendar": "24/7"}),
    ] {
        assert_refused(ask(market), Code::InvalidArgument, "market.intraday.time: ");
    }
    assert_refused(ask(json!({"half_day_weight": 0})), Code::InvalidArgument, "market.half_day_weight: ");
}

#[test]
#[ignore = "needs Python with exchange_calendars"]
fn days_and_hours_match_exchange_calendars() {
    for (name, first) in [("XNYS", "1981-01-01"), ("XLON", "1984-01-01"), ("XETR", "2001-01-01")] {
        let script = "import sys, exchange_calendars as x\n\
            for day, row in x.get_calendar(*sys.argv[1:]).schedule.iterrows(): \
            print(day.date(), row['open'].value // 10**9, row['close'].value // 10**9)";
        let output =
            std::process::Command::new("python3").args(["-c", script, name, first, "2099-12-31"]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let theirs = String::from_utf8(output.stdout).unwrap();
        let calendar = Calendar::exchange(name).unwrap();
        let days = calendar
            .days_after(first.parse::<Date>().unwrap().yesterday().unwrap())
            .take_while(|day| day.year() < 2100);
        let session = |day: Date| {
            let (open, close) = calendar.hours().unwrap().session(day).unwrap();
            format!("{day} {} {}", open.as_second(), close.as_second())
        };
        let ours = Vec::from_iter(days.map(session));
        let differences =
            Vec::from_iter(ours.iter().zip(theirs.lines()).filter(|(ours, theirs)| ours != theirs).take(9));
        assert!(differences.is_empty() && ours.len() == theirs.lines().count(), "{name}: {differences:?}");
    }
}

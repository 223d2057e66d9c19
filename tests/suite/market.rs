//! Dividends, curves, calendars and the time of day, in every engine that serves them.

use garchd::market::Side::{Call, Put};
use garchd::market::{
    Calendar, CashDividend, Contract, Curve, Date, DividendMethod, Exercise, Forward, Intraday, Market, Maturity,
    Settlement, Side, Tenor,
};
use garchd::pricing::{Engine, Pricer};
use serde_json::json;

use crate::grid::on_grid;
use crate::simulation::{figures, simulated};
use crate::support::models::{self, ngarch_json};
use crate::support::process::Server;
use crate::support::tree::{Day, binomial, even_days};
use crate::support::{Setup, american, assert_near, black, european, simulated_closes, warns};

fn date(text: &str) -> Date {
    text.parse().unwrap()
}

fn dated(side: Side, exercise: Exercise, strike: f64, expiry: &str) -> Contract {
    Contract::new(side, exercise, strike, Maturity::Date(date(expiry))).unwrap()
}

fn with_dividends(setup: &Setup, dividends: &[(u32, f64)]) -> Setup {
    let dividend = |&(days, amount)| CashDividend { amount, ex_day: Maturity::TradingDays(days) };
    setup.with(|setup| setup.market.dividends = dividends.iter().map(dividend).collect())
}

fn during_the_day(setup: &Setup, remaining: f64, previous_close: f64) -> Setup {
    setup.with(|setup| setup.market.intraday = Some(Intraday { remaining, previous_close, filter_rate: None }))
}

/// The grid and simulation give the same prices and Greeks, and so does the default engine.
pub fn assert_engines_agree(setup: &Setup, contracts: &[Contract]) {
    let setup = setup.with(|setup| setup.greeks = true);
    let [usual, grid, noisy] =
        [setup.clone(), on_grid(&setup, 2e-5), simulated(&setup, 200_000, 1)].map(|setup| setup.value(contracts));
    for ((usual, grid), noisy) in usual.iter().zip(&grid).zip(&noisy) {
        assert_ne!(usual.engine, Engine::MonteCarlo);
        let bias = if grid.early_exercise_premium.is_some() {
            [1e-3, 0.01, 0.05, 0.03, 0.03, 0.05]
        } else {
            [0.0, 0.0, 0.01, 0.0, 0.0, 0.0]
        };
        for (i, (expected, _)) in figures(grid).into_iter().enumerate() {
            assert_near!(figures(usual)[i].0, expected, 2e-3 * expected.abs() + 2e-5, "figure {i}: {usual:?} {grid:?}");
            let (value, error) = figures(noisy)[i];
            assert_near!(
                value,
                expected,
                4.0 * error + (bias[i] + 2e-4) * expected.abs() + 1e-5,
                "figure {i}: {noisy:?} {grid:?}"
            );
        }
    }
}

#[test]
fn cash_dividends_match_a_binomial_tree() {
    let schedules: [&[(u32, f64)]; 4] = [&[(20, 2.0), (55, 2.5)], &[(1, 3.0)], &[(60, 4.0)], &[(30, 25.0)]];
    for dividends in schedules {
        let setup = with_dividends(&Setup::new(models::constant(0.25), 0.25), dividends);
        let mut days = even_days(60, 0.05, 0.01);
        dividends.iter().for_each(|&(day, amount)| days[day as usize - 1].dividend = amount);
        for (side, strike) in [(Call, 92.0), (Put, 103.0)] {
            let values = setup.value(&[european(side, strike, 60), american(side, strike, 60)]);
            for (value, is_american) in values.iter().zip([false, true]) {
                assert_near!(
                    value.price,
                    binomial(side, is_american, strike, 0.25, &days),
                    2e-3,
                    "{dividends:?} {side:?} {is_american}"
                );
            }
        }
    }
}

#[test]
fn cash_dividends_agree_between_engines_and_are_no_shock_to_variance() {
    let setup = Setup::new(models::heston_nandi(), 0.2);
    let contracts =
        [european(Call, 98.0, 40), european(Put, 100.0, 40), american(Call, 95.0, 40), american(Put, 101.0, 40)];
    assert_engines_agree(&with_dividends(&setup, &[(10, 1.0), (35, 1.5)]), &contracts);

    // On the last day a dividend only raises the strike, and a call is exercised the day before if it is large.
    assert_near!(
        with_dividends(&setup, &[(40, 2.0)]).price(european(Call, 98.0, 40)),
        setup.price(european(Call, 100.0, 40)),
        2e-3
    );
    let no_yield = setup.with(|setup| setup.market = Market::new(100.0, 0.05, 0.0));
    assert_near!(
        with_dividends(&no_yield, &[(21, 40.0)]).price(american(Call, 98.0, 40)),
        no_yield.price(european(Call, 98.0, 20)),
        2e-3
    );
}

#[test]
fn the_present_value_method_lowers_the_spot_in_any_engine() {
    let setup = Setup::new(models::heston_nandi(), 0.2);
    let approximate = with_dividends(&setup, &[(63, 2.0), (200, 9.0)])
        .with(|setup| setup.market.dividend_method = DividendMethod::PresentValue);
    let lowered = setup.with(|setup| setup.market.spot = 100.0 - 2.0 * (-0.05_f64 / 4.0).exp());
    let contracts = [european(Call, 100.0, 126), american(Put, 100.0, 126)];
    assert_eq!(approximate.value(&contracts)[0].engine, Engine::Fourier);
    contracts.iter().for_each(|&contract| assert_near!(approximate.price(contract), lowered.price(contract), 1e-9));
    for strike in [115.0, 900.0] {
        assert_near!(approximate.price(american(Put, strike, 126)), lowered.price(american(Put, strike, 126)), 1e-9);
    }
    assert_eq!(approximate.price(american(Call, 50.0, 63)), 50.0);
    assert_engines_agree(&approximate, &contracts);

    let exact = with_dividends(&setup, &[(63, 2.0)]).with(|setup| setup.method.engine = Some(Engine::Fourier));
    let results = Pricer::default()
        .value(&exact.request(&[contracts[0], european(Call, 100.0, 62), american(Put, 100.0, 5)]))
        .unwrap()
        .results;
    assert!(
        results[0].as_ref().unwrap_err().message().contains("PRESENT_VALUE")
            && results[1].is_ok()
            && results[2].is_err()
    );
}

#[test]
fn curves_and_forwards_give_their_own_rates() {
    let flat = Setup::new(models::ngarch(), 0.25);
    let curved = flat.with(|setup| {
        setup.market.rate = Curve::Points(vec![(Tenor::Years(0.25), -0.01), (Tenor::Years(0.5), 0.05)]);
        setup.market.dividend_yield = Curve::Points(vec![(Tenor::Years(0.1), 0.03), (Tenor::Years(0.5), 0.01)]);
    });
    assert_near!(curved.price(european(Put, 100.0, 126)), flat.price(european(Put, 100.0, 126)), 1e-10);
    assert_engines_agree(&curved, &[american(Put, 104.0, 126), american(Call, 90.0, 70)]);

    let stepped = Setup { market: curved.market.clone(), ..Setup::new(models::constant(0.2), 0.2) }
        .with(|setup| setup.market.dividend_yield = Curve::Flat(0.0));
    let days = [even_days(63, -0.01, 0.0), even_days(63, 0.11, 0.0)].concat();
    assert_near!(stepped.price(american(Put, 106.0, 126)), binomial(Put, true, 106.0, 0.2, &days), 2e-3);

    let quoted = [(21, 99.1), (126, 97.0)];
    let implied = with_dividends(&flat, &[(10, 0.5), (70, 0.5)]).with(|setup| {
        setup.market.forwards =
            quoted.map(|(days, price)| Forward { maturity: Maturity::TradingDays(days), price }).into()
    });
    for (days, forward) in quoted {
        assert_near!(
            implied.price(european(Call, forward, days)),
            implied.price(european(Put, forward, days)),
            1e-3,
            "{days}"
        );
    }
}

#[test]
fn variance_runs_on_trading_days_and_interest_on_actual_ones() {
    let setup = Setup::new(models::constant(0.2), 0.2).with(|setup| {
        (setup.market.valuation_date, setup.market.calendar) =
            (Some(date("2025-01-02")), Calendar::exchange("XNYS").unwrap());
    });
    // New York was shut on the 9th and the 20th.
    let gaps = [1, 3, 1, 1, 2, 3, 1, 1, 1, 1, 4, 1, 1, 1];
    let value = setup.value(&[dated(Put, Exercise::European, 103.0, "2025-01-24")])[0];
    let years = 22.0 / 365.0;
    let variance = 14.0 * 0.04 / 252.0;
    assert_eq!(value.trading_days, 14);
    assert_near!(
        value.price,
        f64::exp(-0.05 * years) * black(Put, 100.0 * f64::exp(0.04 * years), 103.0, variance),
        1e-12
    );
    assert_near!(value.implied_volatility.unwrap(), f64::sqrt(variance / years), 1e-10);

    let days = gaps.map(|gap| Day {
        interest: 0.05 * f64::from(gap) / 365.0,
        carry: 0.01 * f64::from(gap) / 365.0,
        dividend: 0.0,
    });
    let premium =
        setup.value(&[dated(Put, Exercise::American, 106.0, "2025-01-24")])[0].early_exercise_premium.unwrap();
    assert_near!(premium, binomial(Put, true, 106.0, 0.2, &days) - binomial(Put, false, 106.0, 0.2, &days), 1e-4);

    let contracts =
        ["2025-01-20", "2025-01-02", "2025-01-01"].map(|expiry| dated(Put, Exercise::American, 103.0, expiry));
    let answer = Pricer::default().value(&setup.request(&contracts)).unwrap();
    assert!(answer.results[0].as_ref().unwrap().trading_days == 10 && answer.warnings[0].contains("not trading days"));
    assert_eq!(answer.results[1].as_ref().unwrap().price, 3.0);
    assert!(answer.results[2].as_ref().unwrap_err().message().contains("expired"));
}

#[test]
fn intraday_prices_join_up_with_the_closes_at_both_ends() {
    for model in models::combinations().into_iter().step_by(3) {
        let last_night = Setup::new(model.clone(), 0.2)
            .with(|setup| (setup.method.paths, setup.market) = (20_000, Market::new(100.0, 0.05, 0.0)));
        let tonight = last_night.with(|setup| {
            setup.market.spot = 98.0;
            setup.state = model.filter(&[0.98_f64.ln()], 0.05, Some(setup.state.next_variance)).unwrap().state;
        });
        for make in [european, american] {
            let near = |a: &Setup, days_a, b: &Setup, days_b| {
                let a = a.value(&[make(Put, 101.0, days_a)])[0];
                let b = b.value(&[make(Put, 101.0, days_b)])[0];
                let noise = a.standard_error.unwrap_or(0.0).hypot(b.standard_error.unwrap_or(0.0));
                assert_near!(a.price, b.price, 4.0 * noise + 2e-4, "{model:?} {a:?} {b:?}");
            };
            near(&during_the_day(&last_night, 1.0, 100.0), 9, &last_night, 10);
            near(&during_the_day(&last_night, 1.0, 100.0), 0, &last_night, 1);
            near(&during_the_day(&last_night, 0.0, 100.0).with(|setup| setup.market.spot = 98.0), 9, &tonight, 9);
        }
    }
}

#[test]
fn engines_agree_during_the_day_and_on_morning_settlement() {
    let setup = Setup::new(models::heston_nandi(), 0.2);
    let morning = |contract: Contract| contract.settled_at(Settlement::Morning);
    let contracts = [
        european(Call, 100.0, 15),
        european(Put, 100.2, 0),
        morning(european(Put, 99.0, 8)),
        morning(european(Call, 100.0, 1)),
    ];
    assert_engines_agree(&during_the_day(&setup, 0.4, 102.0), &contracts);
    assert_engines_agree(
        &during_the_day(&setup, 0.4, 99.0),
        &[american(Put, 101.0, 15), american(Put, 100.2, 0), morning(american(Put, 101.0, 12))],
    );
    assert_engines_agree(
        &setup,
        &[morning(european(Put, 99.0, 8)), morning(european(Call, 100.0, 1)), morning(american(Put, 101.0, 12))],
    );

    let constant = during_the_day(&Setup::new(models::constant(0.2), 0.2), 0.9, 100.0)
        .with(|setup| setup.market.rate = Curve::Flat(0.01));
    for (contract, days_of_variance, days_of_interest) in [
        (european(Put, 100.0, 0), 0.9, 0.9),
        (morning(european(Put, 100.0, 3)), 3.1, 3.9),
        (morning(european(Put, 100.0, 0)), 0.1, 0.9),
    ] {
        assert_near!(
            constant.price(contract),
            f64::exp(-0.01 * days_of_interest / 252.0) * black(Put, 100.0, 100.0, days_of_variance * 0.04 / 252.0),
            1e-12
        );
    }
    let after_the_open = during_the_day(&constant, 0.5, 100.0);
    let results =
        Pricer::default().value(&after_the_open.request(&[morning(european(Put, 100.0, 0))])).unwrap().results;
    assert!(results[0].as_ref().unwrap_err().message().contains("expired at the open"));
}

#[test]
fn a_stored_state_of_the_wrong_age_is_reported() {
    let server = Server::start();
    // The last close is on Friday 2001-05-18.
    server
        .filter(json!({"underlying": "X", "observations": simulated_closes(100, 1), "model": ngarch_json()}))
        .unwrap();
    let price = |market| {
        let contracts = json!([{"type": "OPTION_TYPE_PUT", "strike": 90, "expiry": "2001-05-25"}]);
        server.price(json!({"source": {"underlying": "X"}, "market": market, "contracts": contracts})).unwrap()
    };
    let live = json!({"remaining": 0.5});
    for (market, days) in
        [(json!({}), 5), (json!({"valuation_date": "2001-05-20"}), 5), (json!({"spot": 90, "intraday": live}), 4)]
    {
        let response = price(market);
        assert_eq!(
            (&response["warnings"], &response["results"][0]["valuation"]["trading_days"]),
            (&json!([]), &json!(days))
        );
    }
    assert!(warns(&price(json!({"valuation_date": "2001-05-21"})), "stale"));
    assert!(warns(&price(json!({"valuation_date": "2001-05-22", "spot": 90, "intraday": live})), "stale"));
    assert!(warns(&price(json!({"valuation_date": "2001-05-17"})), "after this valuation"));
}

//! The independently computed prices of `tests/data`, through the real server.

use serde_json::{Value, json};

use crate::support::process::Server;
use crate::support::{assert_near, items, number};

/// Values the cases that `select` picks, and gives each row's valuation, price, error, spot and description to `check`.
fn for_each_row(
    method: Value,
    select: impl Fn(&Value) -> bool,
    mut check: impl FnMut(&Value, f64, f64, f64, &str),
) -> usize {
    let server = Server::start();
    let cases: Vec<Value> = serde_json::from_str(include_str!("../data/reference_prices.json")).unwrap();
    let mut count = 0;
    for case in cases.iter().filter(|case| select(case)) {
        let contract = |row: &Value| json!({"type": case["type"], "exercise": case["exercise"], "trading_days": row[0], "strike": row[1]});
        let contracts: Vec<Value> = items(&case["rows"]).iter().map(contract).collect();
        let response = server
            .price(
                json!({"source": case["source"], "market": case["market"], "contracts": contracts, "method": method}),
            )
            .unwrap();
        for (result, row) in items(&response["results"]).iter().zip(items(&case["rows"])) {
            let context = format!("{} {} {row}: {result} {}", case["name"], case["exercise"], response["warnings"]);
            assert!(result["valuation"].is_object(), "{context}");
            check(&result["valuation"], number(&row[2]), number(&row[3]), number(&case["market"]["spot"]), &context);
            count += 1;
        }
    }
    count
}

#[test]
fn fourier_matches_every_quadrature_row() {
    let rows = for_each_row(
        json!({}),
        |case| case["method"] == "quadrature",
        |valuation, price, error, spot, context| {
            assert_eq!(valuation["engine"], "ENGINE_FOURIER", "{context}");
            assert_near!(number(&valuation["price"]), price, error + 1e-9 * spot, "{context}");
        },
    );
    assert_eq!(rows, 75);
}

#[test]
fn simulation_matches_every_european_grid_and_simulation_row() {
    let method = json!({"engine": "ENGINE_MONTE_CARLO", "paths": 2_000_000});
    let select = |case: &Value| case["method"] != "quadrature" && case["exercise"] == "EXERCISE_EUROPEAN";
    let rows = for_each_row(method, select, |valuation, price, error, _, context| {
        assert_near!(
            number(&valuation["price"]),
            price,
            4.0 * number(&valuation["standard_error"]).hypot(error),
            "{context}"
        );
    });
    assert_eq!(rows, 94);
}

#[test]
fn the_grid_matches_every_grid_row() {
    let mut worst: f64 = 0.0;
    let rows = for_each_row(
        json!({"engine": "ENGINE_GRID"}),
        |case| case["method"] == "grid",
        |valuation, price, error, spot, context| {
            assert!(number(&valuation["error_estimate"]) <= 2e-5 * spot, "{context}");
            assert_near!(
                number(&valuation["price"]),
                price,
                (number(&valuation["error_estimate"]) + 2.0 * error + 1e-5).min(2e-5 * spot),
                "{context}"
            );
            worst = worst.max((number(&valuation["price"]) - price).abs() / spot);
        },
    );
    println!("largest difference: {worst:.1e} of the spot");
    assert_eq!(rows, 110);
}

#[test]
fn the_grid_matches_the_simulated_ged_rows() {
    let select = |case: &Value| {
        case["method"] == "simulation"
            && ["ngarch", "heston_nandi"].iter().any(|family| case["source"]["model"][family].is_object())
    };
    let rows = for_each_row(json!({}), select, |valuation, price, error, _, context| {
        assert_eq!(valuation["engine"], "ENGINE_GRID");
        assert_near!(number(&valuation["price"]), price, 3.5 * error, "{context}");
    });
    assert_eq!(rows, 12);
}

#[test]
fn least_squares_matches_every_american_row() {
    let method = json!({"engine": "ENGINE_MONTE_CARLO", "paths": 400_000});
    let rows = for_each_row(
        method,
        |case| case["exercise"] == "EXERCISE_AMERICAN",
        |valuation, price, _, spot, context| {
            // A rule that is not the best one gives a little less.
            let shortfall = price - number(&valuation["price"]);
            let noise = 4.0 * number(&valuation["standard_error"]) + 1e-5;
            assert!((-noise..=noise + 3e-5 * spot).contains(&shortfall), "{shortfall}: {context}");
        },
    );
    assert_eq!(rows, 55);
}

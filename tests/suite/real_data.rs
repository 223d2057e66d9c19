//! Fits and quotes on real closes.

use garchd::calibration::{Specification, fit_returns};
use garchd::market::Side::Put;
use garchd::model::{Family, Mean, Shock};
use garchd::pricing::Pricer;
use serde_json::{Value, json};

use crate::grid::on_grid;
use crate::simulation::simulated;
use crate::support::process::Server;
use crate::support::{
    Setup, american, assert_near, european, items, market_closes, market_file, market_rows, merged, number, warns,
};

fn returns(file: &str, first: &str, last: &str) -> Vec<f64> {
    market_closes(file, first, last)
        .windows(2)
        .map(|pair| (number(&pair[1]["close"]) / number(&pair[0]["close"])).ln())
        .collect()
}

#[test]
#[ignore = "needs real data"]
fn closes_in_and_quotes_out_across_a_kill() {
    let mut server = Server::start();
    let file = market_file("closes_sp500.csv");
    let chain = "--strike 2200,2400,2500,2600,2800 --expiry 2019-01-18,2019-03-15,2019-12-20 --rate 0.024 --dividend-yield 0.02";
    let books = [("SPX-HN", "heston-nandi", "fourier"), ("SPX-NGARCH", "ngarch", "monte-carlo")];
    let quote = |server: &Server, more: &str| {
        books.map(|(name, _, engine)| {
            ["price", "greeks"]
                .map(|command| server.run_json(&format!("{command} {name} {chain} --engine {engine} {more}"), &[]))
        })
    };
    for (name, family, _) in books {
        let stored = server.run_json(&format!("filter {name} --from 1999-01-01 --to 2018-12-31"), &[file.as_os_str()]);
        assert_eq!(stored["underlying"]["observation_count"], 5031);
        assert_eq!(server.run_json(&format!("calibrate {name} --family {family} --publish"), &[])["version"], 2);
    }
    let before = quote(&server, "");

    for (name, ..) in books {
        server.run(&format!("filter {name} --from 2019-01-02 --to 2019-01-02"), &[file.as_os_str()]);
    }
    let after = quote(&server, "");
    for ([old, _], [new, greeks]) in before.iter().zip(&after) {
        assert_eq!((&old["version"], &new["version"], items(&new["results"]).len()), (&json!(2), &json!(3), 30));
        for ((old, new), greeks) in
            items(&old["results"]).iter().zip(items(&new["results"])).zip(items(&greeks["results"]))
        {
            assert_ne!(old["valuation"]["price"], new["valuation"]["price"]);
            assert_eq!(new["valuation"], greeks["valuation"]);
            assert!((0.08..0.5).contains(&number(&new["valuation"]["implied_volatility"])), "{new}");
            assert!(number(&greeks["greeks"]["gamma"]) > 0.0, "{greeks}");
        }
    }

    for instructions in ["auto", "avx2", "portable"] {
        server.restart(&[("GARCHD_INSTRUCTIONS", instructions)]);
        assert_eq!(quote(&server, ""), after, "{instructions}");
        assert_eq!(quote(&server, "--version 2"), before, "{instructions}");
    }
}

#[test]
#[ignore = "needs real data"]
fn every_reference_fit_is_filtered_and_reached() {
    let server = Server::start();
    let cases: Vec<Value> = serde_json::from_str(include_str!("../data/reference_fits.json")).unwrap();
    assert_eq!(cases.len(), 28);
    for case in cases {
        let text = |field: &str| case[field].as_str().unwrap();
        let observations = market_closes(text("file"), text("first"), text("last"));
        let filtered =
            server.filter(json!({"observations": observations, "model": case["model"], "rate": case["rate"]})).unwrap();
        assert_near!(number(&filtered["log_likelihood"]), number(&case["log_likelihood"]), 1e-6, "{case}");
        assert_near!(
            number(&filtered["underlying"]["state"]["next_variance"]) / number(&case["next_variance"]),
            1.0,
            1e-9,
            "{case}"
        );

        let family = format!("FAMILY_{}", case["model"].as_object().unwrap().keys().next().unwrap().to_uppercase());
        let shock = if case["model"]["ged_shape"].is_null() { "SHOCK_NORMAL" } else { "SHOCK_GED" };
        let request = json!({"observations": observations, "family": family, "shock": shock, "rate": case["rate"]});
        let mut fit = server.calibrate(request.clone()).unwrap();
        if let Some(free) = fit["unconstrained_log_likelihood"].as_f64() {
            println!("the safe region costs {:.2}: {}", free - number(&fit["log_likelihood"]), fit["warnings"]);
            assert!(!warns(&fit, "singular"), "{case}");
            fit = server.calibrate(merged(&request, json!({"unconstrained": true}))).unwrap();
            assert!(warns(&fit, "outside the safe region"), "{case}");
        }
        let gain = number(&fit["log_likelihood"]) - number(&case["log_likelihood"]);
        println!("{family} {shock} {} {}: {gain:+.5}", text("file"), text("first"));
        assert!(fit["converged"] == true && gain > -0.01, "{case}: {gain} {}", fit["estimates"]);
    }
}

/// Fiorentini, Calzolari and Panattoni (1996), as quoted in R tsgarch, in percent units.
#[test]
#[ignore = "needs real data"]
fn dem_gbp_benchmark() {
    let returns: Vec<f64> =
        market_rows("returns_dem2gbp.csv").iter().map(|row| row[0].parse::<f64>().unwrap() / 100.0).collect();
    let mut specification = Specification::new(Family::Garch);
    specification.mean = Mean::Constant(0.0);
    let published = [
        (0.0107613, 0.00649319, 1e4),
        (0.153134, 0.0535317, 1.0),
        (0.805974, 0.0724614, 1.0),
        (-0.00619041, 0.00918935, 1e2),
    ];
    for (estimate, (value, error, unit)) in
        fit_returns(&specification, &returns).unwrap().estimates.iter().zip(published)
    {
        let ratios = (estimate.value * unit / value, estimate.standard_error.unwrap() * unit / error);
        println!("{}: {ratios:.4?}", estimate.name);
        assert_near!(ratios.0, 1.0, 0.005, "{estimate:?}");
        assert_near!(ratios.1, 1.0, 0.01, "{estimate:?}");
    }
}

/// Stentoft (2005), table 2, panel B: estimates and errors, converted as `docs/models.md` describes.
#[test]
#[ignore = "needs real data"]
fn stentofts_ibm_estimates() {
    let returns = returns("closes_ibm_adjusted.csv", "1976", "1996");
    type Figure = (&'static str, f64, f64);
    let published: [(Family, &[Figure]); 4] = [
        (
            Family::Garch,
            &[
                ("omega", 2.46e-6, 1.43e-6),
                ("alpha", 0.0522, 0.0258),
                ("beta", 0.9391, 0.0266),
                ("risk_premium", 0.0316, 0.0171),
            ],
        ),
        (
            Family::Ngarch,
            &[
                ("omega", 2.70e-6, 1.31e-6),
                ("alpha", 0.0487, 0.0180),
                ("beta", 0.9265, 0.0271),
                ("gamma", 0.5433, 0.1230),
            ],
        ),
        (Family::Gjr, &[("omega", 3.24e-6, 1.75e-6), ("beta", 0.9327, 0.0245), ("risk_premium", 0.0170, 0.0141)]),
        (Family::Egarch, &[("alpha", 0.1104, 0.0306), ("beta", 0.9877, 0.0054), ("risk_premium", 0.0137, 0.0150)]),
    ];
    for (family, figures) in published {
        let mut specification = Specification::new(family);
        specification.rate = 0.054;
        let estimates = fit_returns(&specification, &returns).unwrap().estimates;
        for &(name, value, error) in figures {
            let estimate = estimates.iter().find(|estimate| estimate.name == name).unwrap();
            assert_near!(estimate.value, value, error / 3.0, "{family:?} {name}");
            assert_near!(estimate.standard_error.unwrap() / error, 1.0, 0.2, "{family:?} {name}");
        }
    }
}

/// Christoffersen et al. (2008), table 1: component over plain, GED over normal, non-affine over affine.
#[test]
#[ignore = "needs real data"]
fn likelihoods_come_in_the_published_order() {
    let command = "calibrate --family ngarch,heston-nandi,affine-component,ngarch-component --shock normal,ged --from 1962-07-02 --to 2001-12-31";
    let ranking = Server::start()
        .run_json(command, &["--closes".as_ref(), market_file("closes_sp500.csv").as_os_str()])["ranking"]
        .take();
    let of = |family: &str, shock: &str| {
        number(
            &items(&ranking).iter().find(|entry| entry["name"] == format!("{family} {shock}")).unwrap()["fit"]["log_likelihood"],
        )
    };
    let better = [
        ("ngarch-component", "ngarch"),
        ("affine-component", "heston-nandi"),
        ("ngarch", "heston-nandi"),
        ("ngarch-component", "affine-component"),
    ];
    for (better, worse) in better {
        assert!(of(better, "normal") > of(worse, "normal") && of(better, "ged") > of(worse, "ged"), "{better} {worse}");
        assert!(of(better, "ged") > of(better, "normal") && of(worse, "ged") > of(worse, "normal"), "{better} {worse}");
    }
}

#[test]
#[ignore = "needs real data"]
fn a_real_american_chain_is_valued_from_a_fit() {
    let server = Server::start();
    server.run("filter TSLA --calendar XNYS", &[market_file("closes_tsla.csv").as_os_str()]);
    server.run("calibrate TSLA --family ngarch --publish", &[]);
    let file = "quotes_tsla_american_2016.csv";
    // The puts imply a cost of borrow near 4%.
    let response = server.run_json(
        "price TSLA --american --dividend-yield 0.04",
        &["--contracts".as_ref(), market_file(file).as_os_str()],
    );
    let results = items(&response["results"]);
    let quotes = market_rows(file);
    assert_eq!((results.len(), quotes.len()), (857, 857));
    let mut misses = Vec::new();
    for (result, quote) in results.iter().zip(&quotes) {
        let valuation = &result["valuation"];
        let [strike, bid, ask, spot] = [3, 4, 5, 6].map(|column| quote[column].parse::<f64>().unwrap());
        assert!(
            valuation["engine"] == "ENGINE_GRID" && number(&valuation["error_estimate"]) <= 2e-5 * spot,
            "{quote:?} {result}"
        );
        let intrinsic = if quote[2].to_lowercase().starts_with('c') { spot - strike } else { strike - spot };
        assert!(
            number(&valuation["price"]) >= intrinsic.max(0.0) && number(&valuation["early_exercise_premium"]) >= 0.0,
            "{quote:?} {result}"
        );
        misses.push((number(&valuation["price"]) - 0.5 * (bid + ask)).abs() / spot);
    }
    // Fitted to returns alone, the model should still be near the market.
    misses.sort_by(f64::total_cmp);
    println!("median distance from the midpoint: {:.4} of the spot; {}", misses[428], response["warnings"]);
    assert!(misses[428] < 0.01);
}

#[test]
#[ignore = "needs real data"]
fn the_grid_keeps_its_tolerance_on_fitted_models() {
    let samples = [
        ("closes_sp500.csv", "1999", "2019"),
        ("closes_ftse100.csv", "1984", "1994"),
        ("closes_tsla.csv", "2010", "2017"),
    ];
    let families = [Family::Garch, Family::Ngarch, Family::Gjr, Family::Egarch, Family::HestonNandi { lags: 1 }];
    let horizons = [(1, 0.08), (504, 0.3), (10, 1.0), (120, 0.08), (30, 0.5), (252, 1.0), (3, 0.2)];
    let fits = samples.iter().flat_map(|sample| families.map(|family| (sample, family)));
    for (i, ((&(file, first, last), family), (days, volatility))) in fits.zip(horizons.into_iter().cycle()).enumerate()
    {
        let mut specification = Specification::new(family);
        specification.shock = if i % 2 == 0 { Shock::Normal } else { Shock::Ged(1.5) };
        let setup = Setup::new(fit_returns(&specification, &returns(file, first, last)).unwrap().model, volatility);
        let contracts: Vec<_> = [85.0, 100.0, 110.0]
            .into_iter()
            .flat_map(|strike| [european(Put, strike, days), american(Put, strike, days)])
            .collect();
        let usual = on_grid(&setup, 2e-5).value(&contracts);
        let noisy = simulated(&setup, 400_000, 1).value(&contracts[2..3])[0];
        assert_near!(usual[2].price, noisy.price, 4.0 * noisy.standard_error.unwrap(), "{days} days, {setup:?}");
        // No finer grid fits for the longest American options on an index.
        let finer = Pricer::default().value(&on_grid(&setup, 8e-6).request(&contracts)).unwrap().results;
        for (usual, finer) in usual.iter().zip(finer).filter(|(_, finer)| finer.is_ok() || days < 252) {
            assert_near!(usual.price, finer.unwrap().price, 2e-3 - 8e-4, "{days} days, {setup:?}");
        }
    }
}

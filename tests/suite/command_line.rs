//! The client commands, against a real server.

use serde_json::{Value, json};

use crate::support::process::{Server, complaint, serve_command};
use crate::support::{assert_near, items, number, simulated_closes};

fn demo() -> Server {
    Server::start_with(|directory| {
        let mut command = serve_command(directory);
        command.arg("--demo");
        command
    })
}

fn closes_file(server: &Server, count: usize) {
    let row = |close: &Value| format!("{},{}\n", close["date"].as_str().unwrap(), close["close"]);
    server.write_file(
        "closes.csv",
        &format!("date,close\n{}", simulated_closes(count, 1).iter().map(row).collect::<String>()),
    );
}

#[test]
fn the_demo_is_ready_to_quote_and_tables_show_what_json_does() {
    let server = demo();
    for name in ["DEMO", "DEMO-HN", "DEMO-GJR"] {
        let command = format!("greeks {name} --strike 95 --days 21 --type put");
        let result = server.run_json(&command, &[])["results"][0].take();
        let table = server.run(&command, &[]);
        let [header, row] = [0, 1].map(|line| table.lines().nth(line).unwrap().split_whitespace().collect::<Vec<_>>());
        let cell = |title: &str| row[header.iter().position(|&other| other == title).unwrap()].parse::<f64>().unwrap();
        assert_near!(cell("price"), number(&result["valuation"]["price"]), 1e-4, "{table}");
        assert_near!(cell("delta"), number(&result["greeks"]["delta"]), 1e-5, "{table}");
        assert_near!(cell("rho"), number(&result["greeks"]["rho"]), 1e-4, "{table}");
    }
    assert_eq!(server.run("forecast DEMO --days 5", &[]).lines().count(), 6);
    assert_eq!(
        server.run("simulate DEMO --days 5 --paths 3 --measure pricing", &[]).lines().last().unwrap()[..4],
        *"2,5,"
    );
    assert!(server.run("show DEMO", &[]).contains("100 on 2025-12-31"));
}

#[test]
fn families_are_ranked_and_tested_where_they_nest() {
    let server = Server::start();
    closes_file(&server, 4000);
    assert!(server.run("filter X closes.csv", &[]).contains("none yet"));
    let report = server.run_json("calibrate X --family constant,garch,ngarch,egarch --shock normal,ged", &[]);
    assert_eq!((items(&report["ranking"]).len(), &report["ranking"][0]["name"]), (8, &json!("ngarch normal")));
    let likelihood = |name: &Value| {
        number(&items(&report["ranking"]).iter().find(|entry| entry["name"] == *name).unwrap()["fit"]["log_likelihood"])
    };
    let tests = items(&report["likelihood_ratio_tests"]);
    for test in tests {
        assert_near!(
            number(&test["statistic"]),
            2.0 * (likelihood(&test["general"]) - likelihood(&test["restricted"])),
            1e-9
        );
    }
    let p_value = |general: &str, restricted: &str| {
        tests
            .iter()
            .find(|test| test["general"] == general && test["restricted"] == restricted)
            .map(|test| number(&test["p_value"]))
    };
    assert!(
        p_value("ngarch normal", "garch normal").unwrap() < 0.001
            && p_value("ngarch ged", "ngarch normal").unwrap() > 0.01
    );
    assert_eq!(p_value("egarch normal", "garch normal"), None);

    assert!(server.run("calibrate X --family heston-nandi --further-lags 0,1", &[]).contains("heston-nandi+1 normal"));
    assert!(complaint(server.try_run("calibrate X --family all --publish", &[])).contains("--publish"));
    assert!(server.run("calibrate X --family gjr --publish", &[]).contains("as version 2"));
}

#[test]
fn a_file_of_contracts_keeps_its_order_and_its_ids_stay_text() {
    let server = demo();
    server.write_file(
        "book.csv",
        "id,type,strike,trading_days,spot\n\u{1b}[31ma,call,100,21,110\nb,P,-5,21,90\nc,put,100,21,110\n",
    );
    let output = server.try_run("price DEMO-HN --contracts book.csv --rate 0", &[]);
    let table = String::from_utf8(output.stdout.clone()).unwrap();
    assert!(table.contains(r"\u{1b}[31ma") && !table.contains('\u{1b}'), "{table}");
    assert!(complaint(output).contains("contracts[1].strike"));
    let response: Value =
        serde_json::from_slice(&server.try_run("price DEMO-HN --contracts book.csv --rate 0 --json", &[]).stdout)
            .unwrap();
    let price = |i: usize| number(&response["results"][i]["valuation"]["price"]);
    assert_near!(price(0) - price(2), 10.0, 1e-9);
}

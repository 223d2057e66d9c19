//! Apple's real chain, with its dividends stored.

use serde_json::{Value, json};

use crate::support::process::Server;
use crate::support::{apple, assert_near, items, merged, number};

#[test]
#[ignore = "needs real data"]
fn the_whole_chain_keeps_its_tolerance_and_its_memory_around_an_ex_date() {
    let contracts = apple::contracts();
    for (rate, scale) in [(0.003, 1.0), (0.05, 1.0), (0.003, 3.0)] {
        let server = Server::with_settings(&[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0"), ("GARCHD_REBUILT_CHAINS", "0")]);
        apple::store(&server, rate, scale);
        let check = |market: Value, contracts: &[Value]| {
            let request = json!({"source": {"underlying": "AAPL"}, "market": market, "contracts": contracts});
            let whole = server.greeks(request.clone()).unwrap();
            let bytes = server.metric("garchd_cache_bytes").unwrap();
            assert_eq!(whole["warnings"], json!([]));
            let is_within =
                |result: &Value| number(&result["valuation"]["error_estimate"]) <= 2e-5 * 1.02 * apple::SPOT;
            assert!(items(&whole["results"]).iter().all(is_within));
            let sample = Vec::from_iter(contracts.iter().step_by(97));
            let finer =
                server.price(merged(&request, json!({"contracts": sample, "method": {"tolerance": 4e-6}}))).unwrap();
            for (usual, finer) in items(&whole["results"]).iter().step_by(97).zip(items(&finer["results"])) {
                let [usual, finer] = [usual, finer].map(|result| &result["valuation"]);
                let errors = number(&usual["error_estimate"]) + number(&finer["error_estimate"]);
                assert_near!(
                    number(&usual["price"]),
                    number(&finer["price"]),
                    errors,
                    "{rate} {scale} {market} {usual}"
                );
            }
            bytes
        };
        let bytes = check(json!({}), &contracts);
        assert!(bytes < 64.0 * 1024.0 * 1024.0, "{bytes} at {rate} and {scale}");

        server
            .filter(json!({"underlying": "AAPL", "observations": apple::closes("2014-06-10", "2014-08-06")}))
            .unwrap();
        let left = Vec::from_iter(
            contracts
                .iter()
                .filter(|contract| (Some("2014-08-07")..Some("2015-02")).contains(&contract["expiry"].as_str()))
                .cloned(),
        );
        check(json!({}), &left);
        check(json!({"spot": 94.5, "intraday": {"time": "11:00"}}), &left);
    }
}

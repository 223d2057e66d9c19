//! A large book on many underlyings.

use std::time::Instant;

use garchd::api::{self, contract::Maturity};
use serde_json::json;

use crate::support::process::{RUNTIME, Server};
use crate::support::{number, simulated_closes};

const UNDERLYINGS: usize = 1000;

pub fn million_positions() -> bool {
    let mut server = Server::start();
    let closes = simulated_closes(250, 1);
    for i in 0..UNDERLYINGS {
        // No two share a model, so none is served from another's cache.
        let omega = 3e-6 + 2e-9 * i as f64;
        let model = match i % 2 {
            0 => json!({"ngarch": {"omega": omega, "alpha": 0.048, "beta": 0.92, "gamma": 0.5}}),
            _ => json!({"heston_nandi": {"omega": omega, "alpha": 3.6e-6, "beta": 0.76, "gamma": 230}}),
        };
        server
            .filter(json!({"underlying": format!("U{i}"), "observations": closes, "model": model, "rate": 0.03}))
            .unwrap();
    }
    let [small, large] = [100_000, 1_000_000].map(|count| {
        server.restart(&[]);
        let seconds = revalue(&server, count, number(&closes[249]["close"]));
        let megabytes = server.megabytes("VmHWM");
        println!("  {count} positions with Greeks, from a cold start: {seconds:.1} s, at most {megabytes:.0} MB");
        (seconds, megabytes)
    });
    println!("  ratio {:.1}", large.0 / small.0);
    large.1 < 500.0 && large.0 <= 10.0 * small.0
}

fn revalue(server: &Server, count: usize, spot: f64) -> f64 {
    let position = move |i: usize| api::Position {
        id: i.to_string(),
        underlying: format!("U{}", i * UNDERLYINGS / count),
        contract: Some(api::Contract {
            r#type: 1 + (i % 2) as i32,
            strike: spot * (0.85 + 0.003 * (i % 101) as f64),
            maturity: Some(Maturity::TradingDays([10, 21, 42, 63, 126][i % 5])),
            ..Default::default()
        }),
        quantity: 100.0,
    };
    let messages = (0..count).step_by(4000).map(move |first| api::RevalueRequest {
        setup: None,
        positions: (first..first + 4000).map(position).collect(),
    });
    let start = Instant::now();
    RUNTIME.block_on(async {
        let mut client = api::garch_service_client::GarchServiceClient::new(server.channel.clone());
        let mut replies = client.revalue(tokio_stream::iter(messages)).await.unwrap().into_inner();
        loop {
            if let Some(summary) = replies.message().await.unwrap().unwrap().summary {
                return assert_eq!((summary.positions, summary.failed), (count as u64, 0));
            }
        }
    });
    start.elapsed().as_secs_f64()
}

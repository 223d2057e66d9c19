//! A large book on many underlyings.

use std::time::Instant;

use garchd::api::{self, contract::Maturity};
use garchd::market::Date;
use serde_json::{Value, json};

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
    seconds(server, messages, count)
}

/// American options with Greeks under ten scenarios, on shares that pay quarterly dividends. Each has eight expiries out to a
/// year, and the positions come in no order.
pub fn american_positions() -> bool {
    let mut server = Server::start();
    let closes = simulated_closes(250, 1);
    let spot = number(&closes[249]["close"]);
    let today: Date = closes[249]["date"].as_str().unwrap().parse().unwrap();
    let after = move |days: usize| (today + jiff::Span::new().days(days as i64)).to_string();
    for i in 0..100_usize {
        let name = format!("U{i}");
        let model = json!({"ngarch": {"omega": 2e-5 + 2e-7 * i as f64, "alpha": 0.07, "beta": 0.75, "gamma": 1.0}});
        server.filter(json!({"underlying": name, "observations": closes, "model": model, "rate": 0.03})).unwrap();
        let dividend = |quarter: usize| json!({"ex_date": after(3 + 7 * (i % 12) + 91 * quarter), "amount": spot * (0.003 + 5e-5 * i as f64)});
        server.set_market(json!({"underlying": name, "market": {"dividends": {"dividends": Value::from_iter((0..4).map(dividend))}}})).unwrap();
    }
    let shifts = [-0.1, -0.05, -0.02, 0.0, 0.02, 0.05].map(|spot| json!({"shift": {"spot": spot}}));
    let others = [
        json!({"shift": {"volatility": 0.25}}),
        json!({"shift": {"spot": -0.15, "volatility": 0.5}}),
        json!({"shift": {"rate": 0.01}}),
        json!({"days_passed": 1}),
    ];
    let setup: api::RevalueSetup = api::from_json(&json!({"scenarios": ([&shifts[..], &others].concat())})).unwrap();
    let [few_underlyings, few_positions, whole] =
        [(10, 100_000), (100, 20_000), (100, 100_000)].map(|(underlyings, count)| {
            server.restart(&[]);
            let position = |i: usize| api::Position {
                id: i.to_string(),
                underlying: format!("U{}", i % underlyings),
                contract: Some(api::Contract {
                    r#type: 1 + (i / underlyings % 2) as i32,
                    exercise: api::Exercise::American.into(),
                    strike: spot * (0.75 + 0.005 * (i % 101) as f64),
                    maturity: Some(Maturity::Expiry(after(7 * [1, 2, 4, 8, 13, 26, 39, 52][i / underlyings / 2 % 8]))),
                    ..Default::default()
                }),
                quantity: 100.0,
            };
            let message =
                api::RevalueRequest { setup: Some(setup.clone()), positions: (0..count).map(position).collect() };
            let seconds = seconds(&server, [message].into_iter(), count);
            let megabytes = server.megabytes("VmHWM");
            println!("  {count} positions on {underlyings} underlyings: {seconds:.1} s, at most {megabytes:.0} MB");
            (seconds, megabytes)
        });
    whole.1 < 1024.0 && whole.0 < 1.5 * few_positions.0 && few_underlyings.0 < 0.5 * whole.0
}

fn seconds(server: &Server, messages: impl Iterator<Item = api::RevalueRequest> + Send + 'static, count: usize) -> f64 {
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

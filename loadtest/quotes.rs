//! Quotes: at full speed, beside heavy work, beyond capacity, and abandoned.

use std::pin::Pin;
use std::time::{Duration, Instant};

use garchd_api::rpc::{self, from_json};
use serde_json::{Value, json};
use tonic::Status;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::generator::{capacity, open_loop};
use crate::support::books::{put, quote_of, store};
use crate::support::chains::panel;
use crate::support::merged;
use crate::support::models::ngarch_json;
use crate::support::process::{RUNTIME, Server, connect};

type Call = Pin<Box<dyn Future<Output = Result<(), Status>> + Send>>;

fn server() -> (Server, Vec<Value>) {
    let server =
        Server::with_settings(&[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0"), ("GARCHD_LOG", "info,garchd::service=warn")]);
    let closes = store(&server, "A");
    (server, closes)
}

/// On a connection of its own, with the cache warmed.
fn price(server: &Server, request: &Value) -> impl Fn() -> Call + Clone + use<> {
    server.price(request.clone()).unwrap();
    let client = rpc::garch_service_client::GarchServiceClient::new(connect(&server.url));
    let request: rpc::PriceRequest = from_json(request).unwrap();
    move || {
        let mut client = client.clone();
        let request = request.clone();
        Box::pin(async move { client.price(request).await.map(drop) })
    }
}

fn simulated(paths: u64, days: u32) -> Value {
    json!({"source": {"underlying": "A"}, "contracts": [put(95.0, days)], "method": {"engine": "ENGINE_MONTE_CARLO", "paths": paths}})
}

fn jobs(server: &Server) -> f64 {
    ["quotes", "books", "fits"]
        .map(|lane| server.metric(&format!("garchd_queue_jobs{{lane=\"{lane}\"}}")).unwrap())
        .iter()
        .sum()
}

fn evaluation(server: &Server, closes: &[Value]) -> rpc::EvaluateRequest {
    let models: Vec<Value> = (0..32).map(|i| json!({"name": format!("{i}"), "family": "FAMILY_FIGARCH"})).collect();
    from_json(&merged(&panel(server, &ngarch_json(), closes, 6, "EXERCISE_EUROPEAN"), json!({"models": models})))
        .unwrap()
}

pub fn throughput() -> bool {
    let (server, _) = server();
    let quote = price(&server, &quote_of(json!({"underlying": "A"})));
    let health = HealthClient::new(connect(&server.url));
    let check = move || {
        let mut health = health.clone();
        async move { health.check(HealthCheckRequest::default()).await.map(drop) }
    };
    let mut checks = 0.0_f64;
    let mut quotes = 0.0_f64;
    for _ in 0..3 {
        (checks, quotes) =
            (checks.max(capacity(128, 2.0, check.clone())), quotes.max(capacity(128, 2.0, quote.clone())));
    }
    println!("  {quotes:.0} cached quotes a second, {checks:.0} health checks: {:.0}%", 100.0 * quotes / checks);
    println!("  at half that rate: {}", open_loop(0.5 * quotes, 3.0, quote));
    quotes >= 0.7 * checks
}

pub fn priority() -> bool {
    let (server, closes) = server();
    let calls = [("cached", 1000.0, quote_of(json!({"underlying": "A"}))), ("simulated", 200.0, simulated(2048, 21))];
    let calls = calls.map(|(name, rate, request)| (name, rate, price(&server, &request)));
    let idle = calls.each_ref().map(|(_, rate, call)| open_loop(*rate, 5.0, call));

    let mut fitter = server.client();
    let mut booker = server.client();
    let fit = evaluation(&server, &closes);
    let setup = json!({"method": {"engine": "ENGINE_MONTE_CARLO"}, "scenarios": vec![json!({}); 50]});
    let positions = vec![json!({"underlying": "A", "contract": put(95.0, 250), "quantity": 1}); 20_000];
    let book: rpc::RevalueRequest = from_json(&json!({"setup": setup, "positions": positions})).unwrap();
    let heavy = RUNTIME.spawn(async move {
        let mut fit = fitter.evaluate(fit).await?.into_inner();
        let mut book = booker.revalue(tokio_stream::once(book)).await?.into_inner();
        loop {
            tokio::select! {
                message = fit.message() => drop(message?.expect("the fit outlasts the run")),
                message = book.message() => drop(message?.ok_or(Status::aborted("the book must outlast the run"))?),
            }
        }
    });
    std::thread::sleep(Duration::from_secs(1));
    let busy = calls.each_ref().map(|(_, rate, call)| open_loop(*rate, 5.0, call));
    let heavy: tokio::task::JoinHandle<Result<(), Status>> = heavy;
    assert!(!heavy.is_finished() && jobs(&server) > 0.0);
    heavy.abort();
    let judge = |((name, ..), (idle, busy)): (&(&str, _, _), (&crate::generator::Tally, &crate::generator::Tally))| {
        println!(
            "  {name}, idle: {idle}\n  {name}, beside a book and a fit: {busy}\n  p99 ratio {:.1}",
            busy.p99() / idle.p99()
        );
        busy.p99() <= 10.0 * idle.p99() && busy.shed + busy.failed == 0
    };
    calls.iter().zip(idle.iter().zip(&busy)).map(judge).filter(|&is_met| is_met).count() == 2
}

pub fn overload() -> bool {
    let (server, _) = server();
    let call = price(&server, &simulated(32_768, 126));
    let peak = capacity(8, 2.0, call.clone());
    let before = open_loop(0.3 * peak, 4.0, &call);
    println!("  peak {peak:.0}/s\n  before, at 0.3 of it: {before}");
    // A shared machine's speed drifts, so each flood is set against the peaks just before and after it.
    let mut last_peak = peak;
    let mut goodput = 0.0;
    let mut peaks = 0.0;
    let mut memory = Vec::new();
    let mut failed = 0;
    for _ in 0..4 {
        let flood = open_loop(5.0 * last_peak, 4.0, &call);
        memory.push(server.megabytes("VmRSS"));
        let next_peak = capacity(8, 2.0, call.clone());
        println!("  at 5 times: {flood}; {:.0} MB; then a peak of {next_peak:.0}/s", memory[memory.len() - 1]);
        (goodput, peaks, failed) =
            (goodput + flood.goodput, peaks + 0.5 * (last_peak + next_peak), failed + flood.failed);
        last_peak = next_peak;
    }
    println!("  goodput is {:.0}% of peak", 100.0 * goodput / peaks);
    open_loop(5.0 * last_peak, 2.0, &call);
    let after = open_loop(0.3 * peak, 4.0, &call);
    println!("  after: {after}");
    let is_served = goodput >= 0.8 * peaks && failed == 0;
    let has_recovered = after.shed + after.failed == 0
        && after.latencies.value_at_quantile(0.5) <= 2 * before.latencies.value_at_quantile(0.5);
    is_served && memory[3] <= 1.1 * memory[0] + 2.0 && has_recovered
}

pub fn cancel() -> bool {
    let (server, closes) = server();
    let american = merged(&put(95.0, 2000), json!({"exercise": "EXERCISE_AMERICAN"}));
    let strikes: Vec<Value> =
        (0..60).map(|i| merged(&american, json!({"strike": 60 + i, "trading_days": 2000 - i}))).collect();
    let grid = json!({"source": {"underlying": "A"}, "market": {"dividends": [{"amount": 1, "trading_days": 100}]}, "contracts": strikes});
    let least_squares = merged(&simulated(4_000_000, 1), json!({"contracts": [american]}));
    let fit = evaluation(&server, &closes);
    let mut worst = Duration::ZERO;
    for (name, request) in [
        ("simulation", Some(simulated(4_000_000, 7000))),
        ("grid", Some(grid)),
        ("least squares", Some(least_squares)),
        ("fit", None),
    ] {
        let stop_after = |milliseconds: u64| {
            let mut client = server.client();
            let fit = fit.clone();
            let request: Option<rpc::PriceRequest> = request.as_ref().map(|request| from_json(request).unwrap());
            let call = RUNTIME.spawn(async move {
                match request {
                    Some(request) => drop(client.price(request).await),
                    None => (client.evaluate(fit).await, std::future::pending::<()>().await).1,
                }
            });
            std::thread::sleep(Duration::from_millis(milliseconds));
            assert!(jobs(&server) == 1.0, "{name} must still be running");
            call.abort();
            let start = Instant::now();
            while jobs(&server) > 0.0 && start.elapsed().as_secs() < 30 {
                std::thread::sleep(Duration::from_millis(1));
            }
            start.elapsed()
        };
        let slowest = [60, 170, 430, 900, 1500].map(stop_after).into_iter().max().unwrap();
        println!("  {name}: stopped within {} ms", slowest.as_millis() + 1);
        worst = worst.max(slowest);
    }
    worst <= Duration::from_millis(100)
}

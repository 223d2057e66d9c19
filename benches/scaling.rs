//! How each engine's time grows with threads, paths, days and contracts, from a cold cache. It prints a table.

use std::time::Instant;

use garchd::market::{Contract, Exercise, Market, Maturity, Side};
use garchd::model::{Model, VarianceState};
use garchd::pricing::{Engine, Method, Pricer, Request, Sampling};

#[allow(dead_code, reason = "shared with the tests")]
#[path = "../tests/suite/support/models.rs"]
mod models;

#[derive(Clone, Copy)]
struct Size {
    threads: usize,
    paths: u64,
    days: u32,
    strikes: u32,
}

/// Puts at two maturities, the longer given by `size`. The best of three runs.
fn seconds(model: &Model, exercise: Exercise, mut method: Method, size: Size) -> f64 {
    let put = |days, step: u32| {
        let strike = 90.0 + 20.0 * f64::from(step) / f64::from(size.strikes);
        Contract::new(Side::Put, exercise, strike, Maturity::TradingDays(days)).unwrap()
    };
    let contracts: Vec<Contract> =
        (0..size.strikes).flat_map(|step| [put(size.days / 2, step), put(size.days, step)]).collect();
    let state = VarianceState::new(model.stationary_variance().unwrap());
    let market = Market::new(100.0, 0.06, 0.0);
    let mut request = Request::new(model, &state, &market, &contracts);
    method.paths = size.paths;
    request.method = method;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(size.threads).build().unwrap();
    let run = || {
        let pricer = Pricer::default();
        let start = Instant::now();
        assert!(pricer.value(&request).unwrap().results.iter().all(Result::is_ok));
        start.elapsed().as_secs_f64()
    };
    pool.install(|| (0..3).map(|_| run()).fold(f64::INFINITY, f64::min))
}

fn main() {
    let simulated = Method::using(Engine::MonteCarlo);
    let mut sobol = Method::using(Engine::MonteCarlo);
    sobol.sampling = Sampling::Sobol;
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let base = Size { threads: 1, paths: 32_768, days: 30, strikes: 5 };
    println!(
        "| Engine | Time | With {threads} threads | Ten times the paths | The days | The contracts |\n|---|---|---|---|---|---|"
    );
    for (name, model, exercise, method) in [
        ("Fourier", models::heston_nandi(), Exercise::European, Method::default()),
        ("Grid, European", models::ngarch(), Exercise::European, Method::default()),
        ("Grid, American", models::ngarch(), Exercise::American, Method::default()),
        ("Monte Carlo", models::ngarch(), Exercise::European, simulated),
        ("Sobol", models::ngarch(), Exercise::European, sobol),
        ("Least squares", models::ngarch(), Exercise::American, simulated),
    ] {
        let once = seconds(&model, exercise, method, base);
        let ratio = |size| format!("{:.2}", seconds(&model, exercise, method, size) / once);
        let paths = method.engine.map(|_| ratio(Size { paths: 10 * base.paths, ..base })).unwrap_or_default();
        let [parallel, days, contracts] =
            [Size { threads, ..base }, Size { days: 300, ..base }, Size { strikes: 50, ..base }].map(ratio);
        println!("| {name} | {:.2} ms | {parallel} | {paths} | {days} | {contracts} |", 1e3 * once);
    }
}

//! Simulated option chains: a known model's own prices, on dates of its own history.

use garchd_api::rpc::{self, from_json, to_json};
use serde_json::{Value, json};

use super::process::{RUNTIME, Server};
use super::{items, merged, number};

/// Out-of-the-money options at two maturities that keep their expiries for three weeks, so that hedges can be held.
pub fn chain_at(server: &Server, model: &Value, closes: &[Value], index: usize, exercise: &str) -> Value {
    let filter = json!({"observations": closes[..=index], "model": model, "initial_variance": 2e-4, "rate": 0.03});
    let state = server.filter(filter).unwrap()["underlying"]["state"].take();
    let spot = number(&closes[index]["close"]);
    let anchor = index / 15 * 15;
    let mut contracts = Vec::new();
    for expiry in [anchor + 25, anchor + 70] {
        for step in -3..=3 {
            let strike = (number(&closes[anchor]["close"]) * (1.0 + 0.02 * f64::from(step))).round();
            let side = if strike < spot { "OPTION_TYPE_PUT" } else { "OPTION_TYPE_CALL" };
            contracts
                .push(json!({"type": side, "strike": strike, "expiry": closes[expiry]["date"], "exercise": exercise}));
        }
    }
    let market = json!({"spot": spot, "rate": 0.03, "valuation_date": closes[index]["date"]});
    let request = json!({"source": {"model": model, "state": state}, "market": market, "contracts": contracts, "method": {"paths": 8192}});
    let prices = server.price(request).unwrap();
    let quote =
        |(contract, result): (&Value, &Value)| json!({"contract": contract, "price": result["valuation"]["price"]});
    json!({"market": market, "quotes": contracts.iter().zip(items(&prices["results"])).map(quote).collect::<Vec<_>>()})
}

/// The fields that `Calibrate` and `Evaluate` share, with quotes on every fifth close from the 300th.
pub fn panel(server: &Server, model: &Value, closes: &[Value], dates: usize, exercise: &str) -> Value {
    let chains: Vec<Value> = (0..dates).map(|date| chain_at(server, model, closes, 300 + 5 * date, exercise)).collect();
    json!({"observations": closes, "chains": chains, "rate": 0.03, "initial_variance": 2e-4, "method": {"paths": 8192}})
}

/// Changes every quote, which is given with its number.
pub fn each_quote(panel: &mut Value, change: impl Fn(usize, &mut Value)) {
    let chains = panel["chains"].as_array_mut().unwrap().iter_mut();
    chains
        .flat_map(|chain| chain["quotes"].as_array_mut().unwrap())
        .enumerate()
        .for_each(|(i, quote)| change(i, quote));
}

/// Moves each price by up to this share, in a fixed pattern.
pub fn add_noise(panel: &mut Value, share: f64) {
    each_quote(panel, |i, quote| {
        quote["price"] = json!(number(&quote["price"]) * (1.0 + share * ((i * i) as f64).sin()))
    });
}

pub fn evaluate(server: &Server, panel: &Value, settings: Value) -> Result<Value, tonic::Status> {
    let request: rpc::EvaluateRequest = from_json(&merged(panel, settings)).unwrap();
    RUNTIME.block_on(async {
        let mut stream = server.client().evaluate(request).await?.into_inner();
        loop {
            if let Some(rpc::evaluate_response::Event::Result(result)) =
                stream.message().await?.expect("a result").event
            {
                return Ok(to_json(&result));
            }
        }
    })
}

/// The panel as the files `closes.csv` and `quotes.csv`.
pub fn write_files(server: &Server, panel: &Value) {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let close = |close: &Value| format!("{},{}\n", text(&close["date"]), close["close"]);
    server.write_file(
        "closes.csv",
        &format!("date,close\n{}", items(&panel["observations"]).iter().map(close).collect::<String>()),
    );
    let mut rows = "date,expiry,type,strike,price\n".to_owned();
    for chain in items(&panel["chains"]) {
        for quote in items(&chain["quotes"]) {
            let contract = &quote["contract"];
            let date = text(&chain["market"]["valuation_date"]);
            let side = text(&contract["type"]).replace("OPTION_TYPE_", "");
            rows += &format!("{date},{},{side},{},{}\n", text(&contract["expiry"]), contract["strike"], quote["price"]);
        }
    }
    server.write_file("quotes.csv", &rows);
}

//! `garchd price` and `garchd greeks`.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use clap::Args;
use prost::Message;

use super::client::{Client, Connection, answer};
use super::contracts::ContractFlags;
use super::market::{HistoricalFlag, MarketFlags, MethodFlags, SourceFlags};
use super::output::{self, Table, digits, enum_word, percent};
use garchd_api::rpc::{self, contract::Maturity, greeks_response, price_response, price_response::result::Outcome};
use garchd_files::FileFlags;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Value {
    #[command(flatten)]
    source: SourceFlags,
    #[command(flatten)]
    method: MethodFlags,
    /// Leave out implied volatilities
    #[arg(long)]
    no_implied_volatility: bool,
    #[command(flatten)]
    contracts: ContractFlags,
    #[command(flatten)]
    market: MarketFlags,
    #[command(flatten)]
    historical: HistoricalFlag,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    connection: Connection,
}

impl Value {
    pub async fn run(self, with_greeks: bool) -> Result<()> {
        let contracts = self.contracts.read(&self.historical.apply(self.market.message()?), &self.files)?;
        let template = rpc::GreeksRequest {
            source: Some(self.source.message()),
            method: Some(self.method.message()),
            omit_implied_volatility: self.no_implied_volatility,
            ..Default::default()
        };
        let response = value_by_market(&mut self.connection.open().await?, template, &contracts, with_greeks).await?;
        output::warn(&response.warnings);
        match (self.connection.json, with_greeks) {
            (true, true) => output::json(&rpc::to_json(&response))?,
            (true, false) => output::json(&rpc::to_json(&without_greeks(response.clone())))?,
            (false, _) => print_table(&contracts, &response)?,
        }
        let failed = response.results.iter().filter(|result| result.error.is_some()).count();
        ensure!(failed == 0, "{failed} of the {} contracts could not be valued", contracts.len());
        Ok(())
    }
}

/// One request for each market, all on the version that the first one used.
async fn value_by_market(
    client: &mut Client,
    mut template: rpc::GreeksRequest,
    contracts: &[(rpc::Contract, rpc::Market)],
    with_greeks: bool,
) -> Result<rpc::GreeksResponse> {
    let mut batches: BTreeMap<Vec<u8>, Vec<usize>> = BTreeMap::new();
    contracts
        .iter()
        .enumerate()
        .for_each(|(i, (_, market))| batches.entry(market.encode_to_vec()).or_default().push(i));
    let mut whole = rpc::GreeksResponse { results: vec![Default::default(); contracts.len()], ..Default::default() };
    for members in batches.into_values() {
        let market = Some(contracts[members[0]].1.clone());
        let request = rpc::GreeksRequest {
            market,
            contracts: members.iter().map(|&i| contracts[i].0.clone()).collect(),
            ..template.clone()
        };
        let part = if with_greeks { answer(client.greeks(request).await)? } else { price(client, request).await? };
        for (i, (position, mut result)) in members.into_iter().zip(part.results.into_iter().enumerate()) {
            if let Some(error) = &mut result.error {
                error.message =
                    error.message.replacen(&format!("contracts[{position}]"), &format!("contracts[{i}]"), 1);
            }
            whole.results[i] = result;
        }
        let news: Vec<String> = part.warnings.into_iter().filter(|warning| !whole.warnings.contains(warning)).collect();
        whole.warnings.extend(news);
        whole.version = part.version;
        template.source.get_or_insert_default().version = Some(part.version).filter(|&version| version > 0);
    }
    Ok(whole)
}

/// Calls `Price`, in the shapes of `Greeks`, so that one table serves both.
async fn price(client: &mut Client, request: rpc::GreeksRequest) -> Result<rpc::GreeksResponse> {
    let rpc::GreeksRequest { source, market, contracts, method, omit_implied_volatility } = request;
    let rpc::PriceResponse { results, version, warnings } =
        answer(client.price(rpc::PriceRequest { source, market, contracts, method, omit_implied_volatility }).await)?;
    let widen = |price_response::Result { id, outcome }| match outcome {
        Some(Outcome::Valuation(valuation)) => {
            greeks_response::Result { id, valuation: Some(valuation), ..Default::default() }
        }
        Some(Outcome::Error(error)) => greeks_response::Result { id, error: Some(error), ..Default::default() },
        None => greeks_response::Result::default(),
    };
    Ok(rpc::GreeksResponse { results: results.into_iter().map(widen).collect(), version, warnings })
}

fn without_greeks(rpc::GreeksResponse { results, version, warnings }: rpc::GreeksResponse) -> rpc::PriceResponse {
    let narrow = |greeks_response::Result { id, valuation, error, .. }| price_response::Result {
        id,
        outcome: valuation.map(Outcome::Valuation).or(error.map(Outcome::Error)),
    };
    rpc::PriceResponse { results: results.into_iter().map(narrow).collect(), version, warnings }
}

fn print_table(contracts: &[(rpc::Contract, rpc::Market)], response: &rpc::GreeksResponse) -> Result<()> {
    // Prices line up, to about a millionth of the usual strike.
    let usual_strike = contracts[contracts.len() / 2].0.strike;
    let decimals = (6.0 - usual_strike.log10().round()).clamp(2.0, 12.0) as usize;
    let money = |value: Option<f64>| value.map(|value| format!("{value:.decimals$}")).unwrap_or_default();
    let row = |((contract, _), result): (&(rpc::Contract, rpc::Market), &greeks_response::Result)| {
        let (expiry, days) = match &contract.maturity {
            Some(Maturity::Expiry(date)) => (date.clone(), result.valuation.map(|valuation| valuation.trading_days)),
            Some(Maturity::TradingDays(days)) => (String::new(), Some(*days)),
            None => (String::new(), None),
        };
        let days = days.map(|days| days.to_string()).unwrap_or_default();
        let mut row = vec![
            contract.id.clone(),
            enum_word(contract.r#type().as_str_name(), "OPTION_TYPE_"),
            expiry,
            days,
            contract.strike.to_string(),
        ];
        let Some(valuation) = result.valuation else { return [row, vec!["failed".to_owned()]].concat() };
        row.extend([
            money(Some(valuation.price)),
            digits(valuation.standard_error.or(valuation.error_estimate), 2),
            money(valuation.early_exercise_premium),
            percent(valuation.implied_volatility),
        ]);
        row.extend(match result.greeks {
            Some(greeks) => [
                format!("{:.5}", greeks.delta),
                digits(greeks.gamma, 4),
                money(Some(greeks.vega)),
                money(Some(greeks.theta_ex_dividend)),
                money(Some(greeks.rho)),
            ],
            None => Default::default(),
        });
        row.push(enum_word(valuation.engine().as_str_name(), "ENGINE_"));
        row
    };
    let header = [
        "id", "type", "expiry", "days", "strike", "price", "error", "premium", "implied", "delta", "gamma", "vega",
        "theta", "rho", "engine",
    ];
    output::tables(&[Table::new("", &header, 3, contracts.iter().zip(&response.results).map(row))])?;
    response
        .results
        .iter()
        .filter_map(|result| result.error.as_ref())
        .for_each(|error| output::tell("failed", &error.message));
    Ok(())
}

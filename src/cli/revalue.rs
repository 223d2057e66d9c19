//! `garchd revalue`.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::book::{read_book, read_scenarios};
use super::client::{Client, Connection, answer, refusal};
use super::contracts::Style;
use super::files::{FileFlags, PendingFile};
use super::market::{MarketFlags, MethodFlags};
use super::output::{self, Table};
use super::progress::Bars;
use crate::rpc::{self, revalue_response as reply};

const POSITIONS_PER_MESSAGE: usize = 4096;
const COLUMNS: [&str; 14] = [
    "row",
    "id",
    "underlying",
    "version",
    "scenario",
    "quantity",
    "price",
    "value",
    "delta",
    "gamma",
    "vega",
    "theta",
    "rho",
    "error",
];

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Revalue {
    /// A file with the columns underlying, quantity, type, strike, and expiry or trading_days; optionally id,
    /// multiplier, exercise and settlement, and each underlying's spot, rate and yield
    book: PathBuf,
    /// A file with the column scenario, and any of spot, volatility and long_run_volatility (-0.05 is a fall of 5%),
    /// rate (added), days_passed, and underlying. The unmoved market always comes first, as "base"
    #[arg(long, value_name = "FILE")]
    scenarios: Option<PathBuf>,
    /// Where to write a row for each position and scenario, grouped by underlying [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Leave out the Greeks
    #[arg(long)]
    no_greeks: bool,
    #[command(flatten)]
    style: Style,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    market: MarketFlags,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    connection: Connection,
}

impl Revalue {
    pub async fn run(self) -> Result<()> {
        ensure!(self.output.is_some() || !self.connection.json, "--json prints the totals, so the rows need --output");
        let (positions, underlyings) = read_book(&self.book, &self.style, &self.market.message(), &self.files)?;
        let base = rpc::Scenario { name: "base".to_owned(), ..Default::default() };
        let scenarios = [
            vec![base],
            self.scenarios.as_deref().map(|path| read_scenarios(path, &self.files)).transpose()?.unwrap_or_default(),
        ]
        .concat();
        let method = Some(self.method.message());
        let setup = rpc::RevalueSetup { scenarios, market: None, underlyings, method, omit_greeks: self.no_greeks };
        // An underlying's positions share their grids, so they are cheapest together.
        let mut rows: Vec<(usize, rpc::Position)> = (1..).zip(positions).collect();
        rows.sort_by(|a, b| a.1.underlying.cmp(&b.1.underlying));

        let (client, mut file) =
            (self.connection.open().await?, self.output.as_deref().map(PendingFile::create).transpose()?);
        let summary = match &mut file {
            Some(file) => write_values(client, setup, rows.into(), &mut file.file).await?,
            None => write_values(client, setup, rows.into(), &mut io::stdout()).await?,
        };
        match (file.map(|file| file.write(&[])).transpose()?, self.connection.json) {
            (Some(()), true) => output::json(&rpc::to_json(&summary))?,
            (Some(()), false) => output::tables(&[totals(&summary, !self.no_greeks)])?,
            (None, _) => {}
        }
        let reply::Summary { failed, positions, .. } = summary;
        ensure!(failed == 0, "{failed} of the {positions} positions could not be valued, and are in no total");
        Ok(())
    }
}

async fn write_values(
    mut client: Client,
    setup: rpc::RevalueSetup,
    rows: Arc<[(usize, rpc::Position)]>,
    out: &mut dyn Write,
) -> Result<reply::Summary> {
    let names: Vec<String> = setup.scenarios.iter().map(|scenario| inert(&scenario.name)).collect();
    let (mut setup, to_send) = (Some(setup), rows.clone());
    let messages = (0..rows.len()).step_by(POSITIONS_PER_MESSAGE).map(move |first| rpc::RevalueRequest {
        setup: setup.take(),
        positions: to_send[first..].iter().take(POSITIONS_PER_MESSAGE).map(|(_, position)| position.clone()).collect(),
    });
    let mut replies = answer(client.revalue(tokio_stream::iter(messages)).await)?;
    let (mut writer, bar, mut versions) =
        (csv::Writer::from_writer(out), Bars::default().add("revalue"), HashMap::new());
    writer.write_record(COLUMNS)?;
    loop {
        let message = replies.message().await.map_err(refusal)?.context("the server ended the call with no totals")?;
        output::warn(&message.warnings);
        versions.extend(message.pins.into_iter().map(|pin| (pin.underlying, pin.version.to_string())));
        for (result, (row, position)) in message.results.iter().zip(rows.iter().skip(message.first_position as usize)) {
            let version = versions.get(&position.underlying).cloned().unwrap_or_default();
            let leading = [row.to_string(), inert(&position.id), inert(&position.underlying), version];
            for trailing in cells(result, position.quantity, &names) {
                writer.write_record(leading.iter().chain(&trailing))?;
            }
        }
        if !message.results.is_empty() {
            let done = (message.first_position as usize + message.results.len()) as f64 / rows.len() as f64;
            bar.show(rpc::Progress { stage: String::new(), done });
        }
        if let Some(summary) = message.summary {
            return Ok(writer.flush().map(|()| summary)?);
        }
    }
}

/// A position's rows, from the scenario on.
fn cells(result: &reply::Result, quantity: f64, scenarios: &[String]) -> Vec<[String; 10]> {
    let number = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
    let row = |scenario: &str, value: Option<&reply::Value>, error: &str| {
        let greeks = value.and_then(|value| value.greeks);
        let greek = |field: fn(rpc::Sensitivities) -> f64| number(greeks.map(field));
        [
            scenario.to_owned(),
            number(Some(quantity)),
            number(value.map(|value| value.price)),
            number(value.map(|value| value.value)),
            greek(|greeks| greeks.delta),
            greek(|greeks| greeks.gamma),
            greek(|greeks| greeks.vega),
            greek(|greeks| greeks.theta),
            greek(|greeks| greeks.rho),
            inert(error),
        ]
    };
    match &result.error {
        // The server counts positions in the order sent, which is not the file's.
        Some(error) => vec![row(
            "",
            None,
            error.message.split_once(']').map_or(&*error.message, |(_, rest)| rest.trim_start_matches(['.', ':', ' '])),
        )],
        None => scenarios.iter().zip(&result.values).map(|(scenario, value)| row(scenario, Some(value), "")).collect(),
    }
}

/// Text that no spreadsheet will take for a formula, whichever separator it splits on.
fn inert(text: &str) -> String {
    let (mut safe, mut at_start) = (String::new(), true);
    for character in output::printable(text).chars() {
        if at_start && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        at_start = ";,".contains(character) || (at_start && (character.is_whitespace() || character == '"'));
        safe.push(character);
    }
    safe
}

fn totals(summary: &reply::Summary, with_greeks: bool) -> Table {
    let base = summary.totals.first().map_or(0.0, |total| total.value);
    let row = |(name, total): (&String, &rpc::Total)| {
        let figures =
            [total.value, total.value - base, total.cash_delta, total.cash_gamma, total.vega, total.theta, total.rho];
        let cells = figures.into_iter().take(if with_greeks { 7 } else { 2 }).map(|figure| format!("{figure:.2}"));
        [name.clone()].into_iter().chain(cells).collect()
    };
    let header = ["scenario", "value", "change", "cash delta", "cash gamma", "vega", "theta", "rho"];
    Table::new("", &header, 1, summary.scenarios.iter().zip(&summary.totals).map(row))
}

//! `garchd list` and `garchd delete`.

use anyhow::Result;
use clap::Args;

use super::client::{Connection, answer};
use super::output::{self, Table, annual_volatility, percent};
use garchd_api::rpc;

const PAGE: u32 = 1000;

#[derive(Args)]
pub(super) struct List {
    /// Only names that start with this
    #[arg(default_value = "")]
    prefix: String,
    /// List the kept versions of this underlying instead, newest first
    #[arg(long, value_name = "NAME", conflicts_with = "prefix")]
    versions: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl List {
    pub async fn run(self) -> Result<()> {
        let mut client = self.connection.open().await?;
        let mut found = Vec::new();
        let mut page_token = String::new();
        loop {
            page_token = if let Some(name) = self.versions.clone() {
                let page =
                    answer(client.list_versions(rpc::ListVersionsRequest { name, page_size: PAGE, page_token }).await)?;
                found.extend(page.versions);
                page.next_page_token
            } else {
                let request = rpc::ListUnderlyingsRequest { prefix: self.prefix.clone(), page_size: PAGE, page_token };
                let page = answer(client.list_underlyings(request).await)?;
                output::warn(&page.warnings);
                found.extend(page.underlyings);
                page.next_page_token
            };
            if page_token.is_empty() {
                break;
            }
        }
        if self.connection.json {
            return output::json(&found.iter().map(rpc::to_json).collect());
        }
        let row = |underlying: rpc::Underlying| {
            let family = underlying.model.and_then(|model| rpc::to_json(&model).as_object()?.keys().next().cloned());
            let volatility = |variance: Option<f64>| {
                percent(variance.map(|daily| annual_volatility(daily, underlying.days_per_year)))
            };
            vec![
                underlying.name,
                family.unwrap_or_default(),
                underlying.as_of,
                underlying.version.to_string(),
                underlying.observation_count.to_string(),
                underlying.last_close.to_string(),
                volatility(underlying.state.map(|state| state.next_variance)),
                volatility(underlying.realized_variance),
                underlying.unusable_since,
            ]
        };
        let header = [
            "underlying",
            "model",
            "as of",
            "version",
            "closes",
            "last close",
            "volatility",
            "realized",
            "unusable since",
        ];
        output::tables(&[Table::new("", &header, 3, found.into_iter().map(row))])
    }
}

#[derive(Args)]
pub(super) struct Delete {
    /// The underlying, all of whose versions and closes go
    name: String,
    /// Fail unless this is the stored version
    #[arg(long, value_name = "VERSION")]
    expected_version: Option<u64>,
    #[command(flatten)]
    connection: Connection,
}

impl Delete {
    pub async fn run(self) -> Result<()> {
        let request = rpc::DeleteUnderlyingRequest { name: self.name.clone(), expected_version: self.expected_version };
        let response = answer(self.connection.open().await?.delete_underlying(request).await)?;
        match self.connection.json {
            true => output::json(&rpc::to_json(&response)),
            false => output::tables(&[Table::of_facts(vec![("deleted", self.name)])]),
        }
    }
}

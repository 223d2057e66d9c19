//! The connection that client commands share.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tonic::transport::{Channel, Endpoint};
use tonic::{Response, Status};

use crate::api::garch_service_client::GarchServiceClient;

pub(super) type Client = GarchServiceClient<Channel>;

#[derive(Args)]
#[command(next_help_heading = "Client")]
pub(super) struct Connection {
    /// The service to ask
    #[arg(long, value_name = "URL", env = "GARCHD_SERVER", default_value = "http://127.0.0.1:50051")]
    server: String,
    /// Print the response as JSON
    #[arg(long)]
    pub json: bool,
}

impl Connection {
    pub async fn open(&self) -> Result<Client> {
        let url = if self.server.contains("://") { self.server.clone() } else { format!("http://{}", self.server) };
        let endpoint = Endpoint::from_shared(url.clone()).with_context(|| format!("--server: {url:?} is not a URL"))?;
        let channel = endpoint.connect_timeout(Duration::from_secs(10)).connect().await.map_err(|error| {
            anyhow!("cannot reach {url} ({}); is `garchd serve` running?", anyhow::Error::from(error).root_cause())
        })?;
        Ok(Client::new(channel).max_decoding_message_size(usize::MAX))
    }
}

pub(super) fn answer<T>(reply: Result<Response<T>, Status>) -> Result<T> {
    reply.map(Response::into_inner).map_err(refusal)
}

pub(super) fn refusal(status: Status) -> anyhow::Error {
    anyhow!("{} ({:?})", status.message(), status.code())
}

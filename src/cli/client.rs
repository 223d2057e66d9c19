//! The connection that client commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::{Interceptor, interceptor::InterceptedService};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Response, Status};

use garchd_api::rpc::{self, garch_service_client::GarchServiceClient};

pub(super) type Client = GarchServiceClient<InterceptedService<Channel, Bearer>>;

#[derive(Args)]
#[command(next_help_heading = "Client")]
pub(super) struct Connection {
    /// The service to ask; https:// for TLS
    #[arg(long, value_name = "URL", env = "GARCHD_SERVER", default_value = "http://127.0.0.1:50051")]
    server: String,
    /// A file that holds a bearer token; GARCHD_TOKEN may hold one instead
    #[arg(long, value_name = "FILE", env = "GARCHD_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// The authority to trust for TLS [default: the system's]
    #[arg(long, value_name = "PEM", env = "GARCHD_CA_FILE")]
    ca_file: Option<PathBuf>,
    /// This client's certificate, for mutual TLS
    #[arg(long, value_name = "PEM", env = "GARCHD_CERTIFICATE_FILE", requires = "key_file")]
    certificate_file: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "PEM", env = "GARCHD_KEY_FILE", requires = "certificate_file")]
    key_file: Option<PathBuf>,
    /// Print the response as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone)]
pub(super) struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

impl Connection {
    pub async fn open(&self) -> Result<Client> {
        let url = if self.server.contains("://") { self.server.clone() } else { format!("http://{}", self.server) };
        let mut endpoint =
            Endpoint::from_shared(url.clone()).with_context(|| format!("--server: {url:?} is not a URL"))?;
        if url.starts_with("https://") {
            endpoint = endpoint.tls_config(self.tls()?)?;
        } else {
            ensure!(
                self.ca_file.is_none() && self.key_file.is_none(),
                "--server must start with https:// to use certificates"
            );
        }
        let bearer = self.bearer()?;
        let channel = endpoint.connect_timeout(Duration::from_secs(10)).connect().await.map_err(|error| {
            anyhow!("cannot reach {url} ({}); is `garchd serve` running?", anyhow::Error::from(error).root_cause())
        })?;
        Ok(GarchServiceClient::with_interceptor(channel, bearer).max_decoding_message_size(usize::MAX))
    }

    fn tls(&self) -> Result<ClientTlsConfig> {
        let tls = match &self.ca_file {
            Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        Ok(match self.certificate_file.as_ref().zip(self.key_file.as_ref()) {
            Some((certificate, key)) => tls.identity(Identity::from_pem(read(certificate)?, read(key)?)),
            None => tls,
        })
    }

    fn bearer(&self) -> Result<Bearer> {
        let token = self.token_file.as_deref().map(read).transpose()?.or(std::env::var("GARCHD_TOKEN").ok());
        let value = token.map(|token| format!("Bearer {}", token.trim()).parse::<AsciiMetadataValue>()).transpose();
        let mut value = value.map_err(|_| anyhow!("the token must be one line of ASCII"))?;
        value.iter_mut().for_each(|value| value.set_sensitive(true));
        Ok(Bearer(value))
    }
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

pub(super) fn answer<T>(reply: Result<Response<T>, Status>) -> Result<T> {
    reply.map(Response::into_inner).map_err(refusal)
}

pub(super) fn refusal(status: Status) -> anyhow::Error {
    anyhow!("{} ({:?})", status.message(), status.code())
}

/// For a check that the command can do without. The call that needs the underlying reports any failure.
pub(super) async fn stored(client: &mut Client, name: &str) -> Option<rpc::Underlying> {
    let request = rpc::GetUnderlyingRequest { name: name.to_owned(), version: None };
    client.get_underlying(request).await.ok()?.into_inner().underlying
}

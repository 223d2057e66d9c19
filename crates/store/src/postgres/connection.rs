//! Reaching PostgreSQL, with TLS unless it is on this machine.

use std::error::Error as _;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use tokio_postgres::config::{Config, Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::failure::Failure;

/// Where the database is. It holds the password, and so has no `Debug`.
#[derive(Clone)]
pub struct Address {
    pub(super) config: Config,
    pub(super) tls: MakeRustlsConnect,
    pub(super) connections: usize,
}

impl Address {
    /// `authorities` is a PEM file to trust in place of the system's.
    pub fn new(url: &str, authorities: Option<&Path>, connections: usize) -> anyhow::Result<Self> {
        // A certificate and its name are always verified, which is the most that these modes ask.
        let url = url.replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
        // The parser's own message could quote the password.
        let mut config: Config =
            url.parse().map_err(|_| anyhow!("it is not a URL like postgres://user:password@host/name"))?;
        ensure!(!config.get_hosts().is_empty(), "it names no host");
        if !matches!(config.get_ssl_mode(), SslMode::Disable | SslMode::Require) {
            let is_local = config.get_hosts().iter().all(is_local) && authorities.is_none();
            config.ssl_mode(if is_local { SslMode::Disable } else { SslMode::Require });
        }
        config.application_name("garchd").target_session_attrs(TargetSessionAttrs::ReadWrite);
        config.connect_timeout(Duration::from_secs(3));

        #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
        let provider = rustls::crypto::ring::default_provider().into();
        let mut roots = rustls::RootCertStore::empty();
        match authorities {
            Some(path) => {
                let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
                roots.add_parsable_certificates(certificates.with_context(|| format!("cannot read {path:?}"))?);
                ensure!(!roots.is_empty(), "{path:?} holds no certificate");
            }
            None if config.get_ssl_mode() == SslMode::Disable => {}
            None => drop(roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs)),
        }
        let tls = rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls.with_root_certificates(roots).with_no_client_auth()),
            connections,
        })
    }
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback()),
        #[cfg(unix)]
        Host::Unix(_) => true,
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(refusal) = error.as_db_error() {
            // The classes of connections, of resources, and of a server that is starting or stopping.
            let is_passing = ["08", "53", "57"].iter().any(|class| refusal.code().code().starts_with(class));
            return if is_passing { Self::passing(refusal.message()) } else { Self::lasting(refusal.message()) };
        }
        let cause = error.source().map_or_else(|| error.to_string(), |source| format!("{error}: {source}"));
        if cause.contains("TLS") || cause.contains("invalid configuration") {
            Self::lasting(cause)
        } else {
            Self::passing(cause)
        }
    }
}

/// Fails work that a silent server would hold for ever.
pub(super) async fn within<T>(seconds: u64, work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let timed = tokio::time::timeout(Duration::from_secs(seconds), work).await;
    timed.unwrap_or_else(|_| Err(Failure::passing(format!("the database did not answer in {seconds} s"))))
}

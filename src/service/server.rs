//! Starts the server, and stops it.

use std::io::{IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::oneshot;
use tonic::body::Body;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tower::ServiceBuilder;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::trace::{DefaultOnFailure, TraceLayer};
use tracing::Level;
use tracing_subscriber::prelude::*;

use super::compute::Pool;
use super::handlers::Handlers;
use super::status::panicked;
use super::{Desk, Settings};
use crate::api::DESCRIPTORS;
use crate::api::garch_service_server::{GarchServiceServer, SERVICE_NAME};
use crate::pricing::Pricer;
use crate::store::Store;
use crate::{Instructions, limits};

/// Serves until a signal asks it to stop. Every setting is checked before anything is created.
pub(crate) async fn serve(settings: Settings, demo: bool) -> Result<()> {
    let calendars = settings.calendars()?;
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal());
    tracing_subscriber::registry().with(log).with(settings.log_filter()?).try_init()?;
    settings.instructions.select();
    let incoming = TcpIncoming::bind(settings.listen)
        .with_context(|| format!("setting `listen`: cannot listen on {}", settings.listen))?;
    let address = incoming.local_addr()?;

    let data_dir = settings.data_dir.unwrap_or_else(|| if demo { "garchd-demo" } else { "garchd-data" }.into());
    let store = Store::open(&data_dir).with_context(|| format!("setting `data_dir`: cannot open {data_dir:?}"))?;
    let desk = Arc::new(Desk { store, pricer: Pricer::new(u64::from(settings.cache_megabytes) << 20), calendars });
    if demo {
        let names = desk.add_demo_underlyings()?;
        tracing::info!(?names, "simulated underlyings are ready");
    }
    let handlers = Handlers {
        desk,
        quotes: Pool::new("quotes", settings.threads)?,
        background: Arc::new(Pool::new("background", settings.threads)?),
    };

    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_service_status(SERVICE_NAME, ServingStatus::Serving).await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let layers = ServiceBuilder::new()
        // A caller's mistake is not the server's error.
        .layer(TraceLayer::new_for_grpc().on_failure(DefaultOnFailure::new().level(Level::DEBUG)))
        .layer(CatchPanicLayer::custom(|_| panicked().into_http::<Body>()));
    let (drain, draining) = oneshot::channel::<()>();
    let server = Server::builder()
        .layer(layers)
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .add_service(GarchServiceServer::new(handlers).max_decoding_message_size(limits::MESSAGE_BYTES))
        .serve_with_incoming_shutdown(incoming.with_nodelay(Some(true)), async { draining.await.unwrap_or(()) });
    let mut server = tokio::spawn(server);

    let stop = stop_signal()?;
    tracing::info!(%address, ?data_dir, instructions = Instructions::in_use(), "serving");
    // For scripts that start the server on port 0. Nobody may be reading.
    writeln!(std::io::stdout(), "listening on {address}").unwrap_or(());
    tokio::select! {
        result = &mut server => return Ok(result??),
        () = stop => tracing::info!("draining"),
    }
    for service in ["", SERVICE_NAME] {
        health.set_service_status(service, ServingStatus::NotServing).await;
    }
    drop(drain);
    // An open stream would hold the server for ever.
    match tokio::time::timeout(Duration::from_secs(settings.shutdown_seconds.into()), server).await {
        Ok(result) => result??,
        Err(_) => tracing::warn!("stopped with calls still open"),
    }
    Ok(())
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { tokio::signal::ctrl_c().await.unwrap_or(()) })
}

//! Logs, and traces for an OTLP collector.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use axum::http::HeaderMap;
use opentelemetry::propagation::{Extractor, TextMapPropagator};
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{SpanExporter, WithExportConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use tonic::transport::ClientTlsConfig;
use tracing::{Level, Span};
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::filter::{FilterExt, Targets};
use tracing_subscriber::prelude::*;

use super::settings::{LogFormat, Settings};

static IS_TRACING: AtomicBool = AtomicBool::new(false);

/// Gives the provider of traces, if there is one, which must be shut down for the last of them to be sent.
pub(super) fn start(settings: &Settings) -> Result<Option<SdkTracerProvider>> {
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    let log = match settings.log_format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => log.json().flatten_event(true).boxed(),
    };
    // At their finest levels the transports print headers and handshakes, and with them secrets.
    let discreet = Targets::new().with_default(Level::INFO).with_target("garchd", Level::TRACE);
    let log = log.with_filter(settings.log_filter()?.and(discreet));

    let provider = settings.otlp_endpoint.as_ref().map(|endpoint| provider(endpoint, settings.trace_share));
    let provider = provider.transpose().context("setting `otlp_endpoint`")?;
    let traces = provider.as_ref().map(|provider| {
        let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("garchd")).with_location(false);
        layer.with_filter(Targets::new().with_target("garchd", Level::INFO))
    });
    IS_TRACING.store(traces.is_some(), Ordering::Relaxed);
    tracing_subscriber::registry().with(log).with(traces).try_init()?;
    // The default hook writes lines that are not JSON, and has no request id.
    std::panic::set_hook(Box::new(|panic| tracing::error!(panic = panic.to_string())));
    Ok(provider)
}

fn provider(endpoint: &str, share: f64) -> Result<SdkTracerProvider> {
    let mut exporter = SpanExporter::builder().with_tonic().with_endpoint(endpoint);
    if endpoint.starts_with("https:") {
        exporter = exporter.with_tls_config(ClientTlsConfig::new().with_native_roots());
    }
    Ok(SdkTracerProvider::builder()
        .with_batch_exporter(exporter.build()?)
        .with_sampler(Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(share))))
        .with_resource(Resource::builder().with_service_name("garchd").build())
        .build())
}

/// Makes a call's span a child of the one in its `traceparent`.
pub(super) fn continue_trace(span: &Span, method: &str, headers: &HeaderMap) {
    if IS_TRACING.load(Ordering::Relaxed) {
        span.set_parent(TraceContextPropagator::new().extract(&Headers(headers))).unwrap_or(());
        span.record("otel.name", method).record("otel.kind", "server");
    }
}

struct Headers<'a>(&'a HeaderMap);

impl Extractor for Headers<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(|key| key.as_str()).collect()
    }
}

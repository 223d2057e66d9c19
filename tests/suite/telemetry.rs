//! Metrics, logs and traces.

use std::fs::File;
use std::sync::{Arc, Mutex};

use garchd_api::rpc::{self, from_json};
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{TraceService, TraceServiceServer};
use opentelemetry_proto::tonic::collector::trace::v1::{ExportTraceServiceRequest, ExportTraceServiceResponse};
use opentelemetry_proto::tonic::trace::v1::Span;
use serde_json::{Value, json};
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};

use crate::support::books::{quote_of, store};
use crate::support::process::{RUNTIME, Server, eventually, serve_command};

#[test]
fn metrics_count_calls_and_take_no_label_from_a_caller() {
    let server = Server::with_settings(&[("GARCHD_ADMIN_LISTEN", "127.0.0.1:0")]);
    store(&server, "SECRETIVE");
    let quote = || server.price(quote_of(json!({"underlying": "SECRETIVE"}))).unwrap();
    let first = quote();
    let misses = server.metric("garchd_cache_misses_total").unwrap();
    assert!(misses > 0.0 && quote() == first);
    server.price(quote_of(json!({"underlying": "SECRETIVE2"}))).unwrap_err();
    RUNTIME.block_on(async {
        let mut raw = tonic::client::Grpc::new(server.channel.clone());
        raw.ready().await.unwrap();
        let path = "/garch.v1.GarchService/SECRETIVE".parse().unwrap();
        raw.unary::<(), (), _>(Request::new(()), path, tonic_prost::ProstCodec::default()).await.unwrap_err();
    });
    for (series, value) in [
        (r#"garchd_requests_total{method="Price",code="OK"}"#, 2.0),
        (r#"garchd_requests_total{method="Price",code="NOT_FOUND"}"#, 1.0),
        (r#"garchd_requests_total{method="Other",code="UNIMPLEMENTED"}"#, 1.0),
        (r#"garchd_request_seconds_count{method="Price"}"#, 3.0),
        ("garchd_cache_misses_total", misses),
        ("garchd_underlyings", 1.0),
        ("garchd_store_up", 1.0),
    ] {
        eventually(|| (server.metric(series) == Some(value)).then_some(()));
    }
    assert!(server.metric(r#"garchd_state_age_seconds{underlying="oldest"}"#).unwrap() > 20.0 * 365.0 * 86400.0);
    let text = server.scrape();
    assert!(!text.contains("SECRETIVE"));
    // Every series that an alert reads exists.
    for name in include_str!("../../deploy/alerts.yaml").split(|c: char| !c.is_alphanumeric() && c != '_') {
        assert!(!name.starts_with("garchd_") || text.contains(&format!("\n{name}")), "{name}");
    }
}

struct Collector(Arc<Mutex<Vec<Span>>>);

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        let scopes = request.into_inner().resource_spans.into_iter().flat_map(|resource| resource.scope_spans);
        self.0.lock().unwrap().extend(scopes.flat_map(|scope| scope.spans));
        Ok(Response::new(Default::default()))
    }
}

#[test]
fn a_call_keeps_its_id_in_the_log_and_its_trace_in_the_collector() {
    let spans = Arc::new(Mutex::new(Vec::new()));
    let incoming = RUNTIME.block_on(async { TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap() });
    let endpoint = format!("http://{}", incoming.local_addr().unwrap());
    let service = TraceServiceServer::new(Collector(spans.clone()));
    let collector = RUNTIME.spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));
    let server = Server::start_with(|directory| {
        let mut command = serve_command(directory);
        command.envs([("GARCHD_LOG", "info"), ("GARCHD_LOG_FORMAT", "json"), ("GARCHD_OTLP_ENDPOINT", &endpoint)]);
        command.env("OTEL_BSP_SCHEDULE_DELAY", "50").stderr(File::create(directory.join("log")).unwrap());
        command
    });
    let mut request = Request::new(from_json::<rpc::FilterRequest>(&json!({"underlying": "two\nlines"})).unwrap());
    request.metadata_mut().insert("x-request-id", "desk-7".parse().unwrap());
    request
        .metadata_mut()
        .insert("traceparent", format!("00-{}-{}-01", "ab".repeat(16), "cd".repeat(8)).parse().unwrap());
    let refusal = RUNTIME.block_on(server.client().filter(request)).unwrap_err();
    assert_eq!(refusal.metadata().get("x-request-id").unwrap(), "desk-7");

    let named = |name: &str| eventually(|| spans.lock().unwrap().iter().find(|span| span.name == name).cloned());
    let call = named("Filter");
    let compute = named("compute");
    assert_eq!((call.trace_id, call.parent_span_id), (vec![0xab; 16], vec![0xcd; 8]));
    assert_eq!(compute.parent_span_id, call.span_id);
    let log = std::fs::read_to_string(server.directory.path().join("log")).unwrap();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["span"]["request_id"] == "desk-7" && line["code"] == "InvalidArgument"),
        "{log}"
    );
    collector.abort();
}

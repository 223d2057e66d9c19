//! Limits, shedding, deadlines and cancellation.

use std::process::Command;
use std::time::Duration;

use garchd_api::rpc::{self, from_json};
use serde_json::{Value, json};
use tonic::{Code, Request};
use tonic_types::StatusExt;

use crate::support::books::{put, quote_of, store};
use crate::support::chains::panel;
use crate::support::models::ngarch_json;
use crate::support::process::{BINARY, RUNTIME, Server, assert_refused, eventually};
use crate::support::{merged, simulated_closes};

const ADMIN: (&str, &str) = ("GARCHD_ADMIN_LISTEN", "127.0.0.1:0");

fn simulated(paths: u64, days: u32) -> Value {
    let method = json!({"engine": "ENGINE_MONTE_CARLO", "paths": paths});
    json!({"source": {"underlying": "A"}, "contracts": [put(95.0, days)], "method": method})
}

fn jobs(server: &Server, lane: &str) -> f64 {
    server.metric(&format!("garchd_queue_jobs{{lane=\"{lane}\"}}")).unwrap()
}

#[test]
fn a_full_lane_sheds_with_a_delay_while_quotes_go_on() {
    let server = Server::with_settings(&[ADMIN, ("GARCHD_THREADS", "1")]);
    store(&server, "A");
    let heavy: rpc::PriceRequest = from_json(&simulated(4_000_000, 7000)).unwrap();
    let mut client = server.client();
    let first = heavy.clone();
    let running = RUNTIME.spawn(async move { client.price(first).await });
    eventually(|| (jobs(&server, "books") == 1.0).then_some(()));

    let refusal = RUNTIME.block_on(server.client().price(heavy)).unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    assert!(refusal.get_details_retry_info().unwrap().retry_delay.unwrap() > Duration::ZERO);
    assert_eq!(server.metric("garchd_shed_total{lane=\"books\"}"), Some(1.0));
    assert!(server.price(simulated(1024, 20)).is_ok());

    // The job would take a minute, which is longer than the wait for it to end.
    running.abort();
    eventually(|| (jobs(&server, "books") == 0.0).then_some(()));
}

#[test]
fn a_deadline_says_so_and_stops_every_kind_of_work() {
    let server = Server::with_settings(&[ADMIN]);
    let closes = store(&server, "A");
    fn hurried<M: prost::Name + Default>(message: Value) -> Request<M> {
        let mut request = Request::new(from_json(&message).unwrap());
        request.set_timeout(Duration::from_millis(500));
        request
    }
    let american = merged(&put(95.0, 7000), json!({"exercise": "EXERCISE_AMERICAN"}));
    let dividends = json!({"dividends": [{"amount": 1, "trading_days": 100}]});
    let strikes: Vec<Value> = (0..60).map(|i| merged(&american, json!({"strike": 60 + i}))).collect();
    let grid = json!({"source": {"underlying": "A"}, "market": dividends, "contracts": strikes});
    let least_squares = merged(&simulated(4_000_000, 1), json!({"contracts": [american]}));
    let models: Vec<Value> = (0..30).map(|i| json!({"name": format!("{i}"), "family": "FAMILY_FIGARCH"})).collect();
    let evaluation =
        merged(&panel(&server, &ngarch_json(), &closes, 4, "EXERCISE_EUROPEAN"), json!({"models": models}));
    let mut client = server.client();
    RUNTIME.block_on(async {
        for request in [simulated(4_000_000, 7000), grid, least_squares] {
            assert_eq!(client.price(hurried(request)).await.unwrap_err().code(), Code::DeadlineExceeded);
        }
        let mut stream = client.evaluate(hurried(evaluation)).await.unwrap().into_inner();
        let ending = loop {
            if let Err(status) = stream.message().await.map(Option::unwrap) {
                break status;
            }
        };
        assert_eq!(ending.code(), Code::DeadlineExceeded);
    });
    eventually(|| ["quotes", "books", "fits"].iter().all(|lane| jobs(&server, lane) == 0.0).then_some(()));
    assert!(server.price(quote_of(json!({"underlying": "A"}))).is_ok());
}

#[test]
fn every_limit_is_refused_under_a_cap_on_memory() {
    let server = Server::start_with(|directory| {
        let mut command = Command::new("sh");
        command.args(["-c", r#"ulimit -d 1000000 && exec "$0" serve --listen 127.0.0.1:0 --threads 2"#, BINARY]);
        command.current_dir(directory).envs([
            ("GARCHD_LOG", "off"),
            ("GARCHD_MAX_STREAMS", "2"),
            ("TOKIO_WORKER_THREADS", "2"),
        ]);
        command
    });
    store(&server, "A");
    let mut client = server.client();
    RUNTIME.block_on(async {
        // Sixty megabytes that would decode to three gigabytes of empty contracts.
        #[derive(Clone, PartialEq, prost::Message)]
        struct Hollow {
            #[prost(message, repeated, tag = "3")]
            contracts: Vec<()>,
        }
        let mut raw = tonic::client::Grpc::new(server.channel.clone());
        for (count, code, words) in
            [(30 << 20, Code::InvalidArgument, "contracts: "), (33 << 20, Code::OutOfRange, "too large")]
        {
            raw.ready().await.unwrap();
            let message = Request::new(Hollow { contracts: vec![(); count] });
            let path = "/garch.v1.GarchService/Price".parse().unwrap();
            let status = raw.unary::<_, (), _>(message, path, tonic_prost::ProstCodec::default()).await.unwrap_err();
            assert!(status.code() == code && status.message().contains(words), "{status:?}");
        }
        let watch = |contracts: usize| -> rpc::WatchRequest {
            from_json(&json!({"underlying": "A", "contracts": vec![json!({}); contracts]})).unwrap()
        };
        assert_eq!(client.watch(watch(10_001)).await.unwrap_err().code(), Code::InvalidArgument);
        let _open = [client.watch(watch(1)).await.unwrap(), client.watch(watch(1)).await.unwrap()];
        assert_eq!(client.watch(watch(1)).await.unwrap_err().code(), Code::ResourceExhausted);
    });
    let closes = vec![json!({"close": 1}); 200_001];
    assert_refused(
        server.filter(json!({"observations": closes, "model": ngarch_json()})),
        Code::InvalidArgument,
        "observations",
    );
    assert_refused(server.price(simulated(20_000_001, 1)), Code::InvalidArgument, "method.paths");
    assert_refused(server.price(simulated(20_000_000, 7000)), Code::InvalidArgument, "method.paths");
    assert!(
        server.price(simulated(64, 7561)).unwrap()["results"][0]["error"]["message"]
            .as_str()
            .unwrap()
            .contains("limit")
    );

    assert!(server.megabytes("VmHWM") < 400.0);

    // What is at a limit is served.
    let full = merged(&quote_of(json!({"underlying": "A"})), json!({"contracts": vec![put(95.0, 21); 100_000]}));
    assert!(server.price(full).unwrap()["results"][99_999]["valuation"].is_object());
    assert!(server.price(simulated(20_000_000, 1)).is_ok() && server.price(simulated(64, 7560)).is_ok());
    let history: Vec<Value> =
        simulated_closes(5000, 1).iter().cycle().take(200_000).map(|day| json!({"close": day["close"]})).collect();
    assert!(server.filter(json!({"observations": history, "model": ngarch_json()})).is_ok());
}

#[test]
fn large_requests_share_one_allowance() {
    let server = Server::with_settings(&[("GARCHD_REQUEST_MEGABYTES", "1")]);
    store(&server, "A");
    let of = |count| {
        server.price(merged(&quote_of(json!({"underlying": "A"})), json!({"contracts": vec![put(95.0, 21); count]})))
    };
    assert_refused(of(100_000), Code::ResourceExhausted, "too many large requests");
    assert!((0..5).all(|_| of(30_000).is_ok()));
}

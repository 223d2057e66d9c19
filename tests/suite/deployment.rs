//! The files that operations deploy, as far as they can be run without a container engine.

use std::collections::BTreeMap;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use garchd_api::rpc::{self, from_json, garch_service_client::GarchServiceClient};
use serde_json::json;

use crate::replicas::replica;
use crate::support::books::{quote_of, store};
use crate::support::postgres::{Cluster, free_port, unprivileged};
use crate::support::process::{BINARY, RUNTIME, Server, complaint, connect, eventually};

pub struct Killed(pub Child);

impl Drop for Killed {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

#[test]
fn the_image_s_entry_point_and_health_check_work_for_a_user_who_is_not_root() {
    let dockerfile = include_str!("../../Dockerfile").replace("\\\n", " ");
    let instruction = |name: &str| dockerfile.lines().rev().find_map(|line| line.strip_prefix(name)).unwrap();
    let words = |name: &str| {
        serde_json::from_str::<Vec<String>>(&instruction(name)[instruction(name).find('[').unwrap()..]).unwrap()
    };
    assert!(instruction("USER ").starts_with("65532") && words("HEALTHCHECK ")[0] == words("ENTRYPOINT ")[0]);

    // The image's settings, with its addresses moved to loopback and its paths into a directory.
    let root = tempfile::tempdir().unwrap();
    std::fs::copy(BINARY, root.path().join("garchd")).unwrap();
    let local = |value: &str| match value.strip_prefix("0.0.0.0:") {
        Some(_) => format!("127.0.0.1:{}", free_port()),
        None => value.trim_start_matches('/').to_owned(),
    };
    let pairs = instruction("ENV ").split_whitespace().map(|pair| pair.split_once('=').unwrap());
    let settings: BTreeMap<&str, String> = pairs.map(|(name, value)| (name, local(value))).collect();
    let in_image = |arguments: &[String]| {
        let mut command = unprivileged(root.path().join(arguments[0].trim_start_matches('/')), root.path());
        command.args(&arguments[1..]).env_clear().envs(&settings).env("GARCHD_SERVICE_HOST", "set by Kubernetes");
        command
    };
    assert!(complaint(in_image(&words("HEALTHCHECK ")).output().unwrap()).contains("cannot reach"));
    let server = Server::start_with(|_| {
        let mut command = in_image(&[words("ENTRYPOINT "), words("CMD ")].concat());
        command.stderr(Stdio::null());
        command
    });
    store(&server, "A");
    assert!(in_image(&words("HEALTHCHECK ")).output().unwrap().status.success());
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    assert!(!status.contains("Uid:\t0\t"));
}

#[test]
#[ignore = "needs PostgreSQL and Envoy"]
fn envoy_hides_the_death_of_a_replica_under_load() {
    let cluster = Cluster::new();
    let [mut doomed, survivor] = [(); 2].map(|()| replica(&cluster));
    let closes = store(&survivor, "A");
    let port = free_port();
    let mut configuration = include_str!("../../deploy/envoy.yaml")
        .replace("0.0.0.0, port_value: 50051", &format!("127.0.0.1, port_value: {port}"));
    for (host, server) in [("garchd-a", &doomed), ("garchd-b", &survivor)] {
        let local = format!("127.0.0.1, port_value: {}", server.url.rsplit(':').next().unwrap());
        configuration = configuration.replace(&format!("{host}, port_value: 50051"), &local);
    }
    assert!(!configuration.contains("port_value: 50051"));
    let mut envoy = Command::new("envoy");
    envoy.args(["--disable-hot-restart", "--log-level", "error", "--concurrency", "1", "--config-path"]);
    let _envoy = Killed(envoy.arg(survivor.write_file("envoy.yaml", &configuration)).spawn().unwrap());

    let client = GarchServiceClient::new(connect(&format!("http://127.0.0.1:{port}")));
    let quote: rpc::PriceRequest = from_json(&quote_of(json!({"underlying": "A"}))).unwrap();
    eventually(|| RUNTIME.block_on(client.clone().price(quote.clone())).ok());
    let written = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope
                .spawn(|| (0..1500).for_each(|_| drop(RUNTIME.block_on(client.clone().price(quote.clone())).unwrap())));
        }
        scope.spawn(|| {
            for close in &closes[200..] {
                let request: rpc::FilterRequest =
                    from_json(&json!({"underlying": "A", "observations": [close]})).unwrap();
                RUNTIME.block_on(client.clone().filter(request)).unwrap();
                written.fetch_add(1, Ordering::Relaxed);
            }
        });
        let served =
            |server: &Server| server.metric(r#"garchd_requests_total{method="Price",code="OK"}"#).unwrap_or(0.0);
        eventually(|| (served(&doomed) > 50.0 && written.load(Ordering::Relaxed) > 10).then_some(()));
        doomed.kill();
    });
    let stored = survivor.get_underlying(json!({"name": "A"})).unwrap()["underlying"].take();
    assert_eq!((&stored["version"], &stored["observation_count"]), (&json!(201), &json!(400)));
}

//! The real binary, as a server on a loopback port and as a client of it.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;

use garchd::api::garch_service_client::GarchServiceClient;
use garchd::api::{from_json, to_json};
use serde_json::Value;
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tonic::Status;
use tonic::transport::{Channel, Endpoint};

pub const BINARY: &str = env!("CARGO_BIN_EXE_garchd");
pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub struct Server {
    pub process: Child,
    pub url: String,
    pub channel: Channel,
    pub directory: TempDir,
}

/// `garchd serve` on a free port, with its store in `directory`.
pub fn serve_command(directory: &Path) -> Command {
    let mut command = Command::new(BINARY);
    command
        .args(["serve", "--listen", "127.0.0.1:0", "--data-dir"])
        .arg(directory.join("data"))
        .env("GARCHD_LOG", "off");
    command
}

fn launch(command: &mut Command) -> (Child, String, Channel) {
    let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
    let url = format!("http://{}", line.trim().strip_prefix("listening on ").expect("the server starts"));
    let channel = RUNTIME.block_on(Endpoint::from_shared(url.clone()).unwrap().connect()).unwrap();
    (process, url, channel)
}

macro_rules! rpcs {
    ($($name:ident),*) => {$(
        pub fn $name(&self, request: Value) -> Result<Value, Status> {
            let reply = RUNTIME.block_on(self.client().$name(tonic::Request::new(from_json(&request).unwrap())));
            reply.map(|response| to_json(response.get_ref()))
        }
    )*};
}

impl Server {
    pub fn start() -> Self {
        Self::start_with(serve_command)
    }

    pub fn start_with(command: impl FnOnce(&Path) -> Command) -> Self {
        let directory = TempDir::new().unwrap();
        let (process, url, channel) = launch(&mut command(directory.path()));
        Self { process, url, channel, directory }
    }

    /// `kill -9`
    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    /// Kills the server, and starts another on the same store.
    pub fn restart(&mut self, variables: &[(&str, &str)]) {
        self.kill();
        (self.process, self.url, self.channel) =
            launch(serve_command(self.directory.path()).envs(variables.iter().copied()));
    }

    pub fn client(&self) -> GarchServiceClient<Channel> {
        GarchServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    rpcs!(price, greeks, filter, calibrate, get_underlying, forecast);

    pub fn write_file(&self, name: &str, content: &str) -> PathBuf {
        let path = self.directory.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }

    /// Runs a client command, given as words and then any arguments that hold spaces.
    pub fn try_run(&self, words: &str, more: &[&OsStr]) -> Output {
        let mut command = Command::new(BINARY);
        command
            .args(words.split_whitespace())
            .args(more)
            .args(["--server", &self.url])
            .current_dir(&self.directory)
            .output()
            .unwrap()
    }

    /// The output of a client command that must succeed.
    pub fn run(&self, words: &str, more: &[&OsStr]) -> String {
        let output = self.try_run(words, more);
        assert!(output.status.success(), "garchd {words}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn run_json(&self, words: &str, more: &[&OsStr]) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json"), more)).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

/// What a command that must fail writes to standard error.
pub fn complaint(output: Output) -> String {
    let text = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && !text.contains("panicked"), "{text}");
    text
}

#[track_caller]
pub fn assert_refused(reply: Result<Value, Status>, code: tonic::Code, start: &str) {
    let status = reply.expect_err(start);
    assert!(
        status.code() == code && status.message().starts_with(start),
        "expected {code:?} {start:?}, got {status:?}"
    );
}

//! The `garchd` command.

mod calibrate;
mod chains;
mod client;
mod contracts;
mod evaluate;
mod files;
mod filter;
mod forms;
mod market;
mod output;
mod progress;
mod project;
mod ranking;
mod report;
mod scores;
mod value;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};

use crate::service::{self, Settings};

/// Prices options under GARCH models.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gRPC service
    Serve(Serve),
    /// Store closes under a name, and advance its model's variance
    Filter(filter::Filter),
    /// Show a stored underlying
    Show(filter::Show),
    /// Fit models to returns or option quotes, and rank them
    Calibrate(calibrate::Calibrate),
    /// Rank models by their prices on later dates, beside Black-Scholes
    Evaluate(evaluate::Evaluate),
    /// Value options
    Price(value::Value),
    /// Value options, with their sensitivities
    Greeks(value::Value),
    /// Forecast variance
    Forecast(project::Forecast),
    /// Write simulated paths as CSV
    Simulate(project::Simulate),
}

#[derive(Args)]
struct Serve {
    /// Address to listen on [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Where underlyings are stored [default: garchd-data, or garchd-demo with --demo]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<String>,
    /// Threads in each compute pool [default: one for each CPU]
    #[arg(long, value_name = "N")]
    threads: Option<String>,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE", env = "GARCHD_CONFIG")]
    config: Option<PathBuf>,
    /// Add the simulated underlyings DEMO, DEMO-HN and DEMO-GJR
    #[arg(long)]
    demo: bool,
}

/// Runs the command that the process was given.
pub fn run() -> ExitCode {
    let command = Cli::parse().command;
    let outcome = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        let outcome = runtime.block_on(execute(command));
        // Work that outlasted the drain must not hold the exit.
        runtime.shutdown_background();
        outcome
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has seen enough.
        Err(error)
            if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::tell("error", &format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

async fn execute(command: Command) -> Result<()> {
    match command {
        Command::Serve(Serve { listen, data_dir, threads, config, demo }) => {
            let flags = vec![("listen", listen), ("data_dir", data_dir), ("threads", threads)];
            service::serve(Settings::load(config.as_deref(), flags)?, demo).await
        }
        Command::Filter(command) => command.run().await,
        Command::Show(command) => command.run().await,
        Command::Calibrate(command) => command.run().await,
        Command::Evaluate(command) => command.run().await,
        Command::Price(command) => command.run(false).await,
        Command::Greeks(command) => command.run(true).await,
        Command::Forecast(command) => command.run().await,
        Command::Simulate(command) => command.run().await,
    }
}

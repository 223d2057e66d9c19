//! The `garchd` binary.

fn main() -> std::process::ExitCode {
    garchd::cli::run()
}

//! Compiles the API with `protox`, so that building needs no `protoc`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    // `proto` is a link to the top of the repository, which `cargo package` follows. Some checkouts have no links.
    let current = if Path::new("proto/garch").is_dir() { "proto" } else { "../../proto" };
    compile(current, "garch/v1/garch.proto", "current")?;
    compile("released", "garch.proto", "released")
}

/// Writes the code and the descriptors to the folder `output`.
fn compile(folder: &str, file: &str, output: &str) -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed={folder}/{file}");
    let descriptors = protox::compile([file], [folder])?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?).join(output);
    fs::create_dir_all(&out_dir)?;
    fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let mut config = tonic_prost_build::Config::new();
    // Type names find a message's descriptor; ordered maps make equal requests encode alike.
    config.enable_type_names().btree_map(["."]);
    let builder = tonic_prost_build::configure().out_dir(out_dir).codec_path("crate::codec::Counting");
    Ok(builder.compile_fds_with_config(descriptors, config)?)
}

//! Compiles the API with `protox`, so that building needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto");
    let descriptors = protox::compile(["garch/v1/garch.proto"], ["proto"])?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let mut config = tonic_prost_build::Config::new();
    // Type names find a message's descriptor; ordered maps make equal requests encode alike.
    config.enable_type_names().btree_map(["."]);
    tonic_prost_build::configure()
        .codec_path("crate::api::codec::Counting")
        .compile_fds_with_config(descriptors, config)?;
    Ok(())
}

//! Compiles the API with `protox`, so that building needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;
use tonic_prost_build::{Builder, configure};

fn main() -> Result<(), Box<dyn Error>> {
    let growing = configure().type_attribute(".", "#[non_exhaustive]").server_mod_attribute(".", "#[doc(hidden)]");
    compile("proto", "garch/v1/garch.proto", growing)?;
    compile("released", "garch.proto", configure())
}

/// Writes the code and the descriptors to a folder named like the one that they come from.
fn compile(folder: &str, file: &str, builder: Builder) -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed={folder}");
    let descriptors = protox::compile([file], [folder])?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?).join(folder);
    fs::create_dir_all(&out_dir)?;
    fs::write(out_dir.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let mut config = tonic_prost_build::Config::new();
    // Type names find a message's descriptor; ordered maps make equal requests encode alike.
    config.enable_type_names().btree_map(["."]);
    builder.out_dir(out_dir).codec_path("crate::rpc::codec::Counting").compile_fds_with_config(descriptors, config)?;
    Ok(())
}

//! The messages' code is generated here and committed, which spares every build a protobuf compiler.
//!
//! After a change to the proto file, run `REGENERATE=1 cargo test --release -p garchd-api`.

use std::fs;
use std::path::Path;

use prost::Message;

/// Compares the code and the descriptors that a proto file gives with those in `src/generated`, or replaces those.
fn check(folder: &str, file: &str, name: &str) {
    let descriptors = protox::compile([file], [folder]).unwrap();
    let encoded = descriptors.encode_to_vec();
    let scratch = tempfile::tempdir().unwrap();
    let mut config = tonic_prost_build::Config::new();
    // Type names find a message's descriptor; ordered maps make equal requests encode alike.
    config.enable_type_names().btree_map(["."]);
    let builder = tonic_prost_build::configure().out_dir(scratch.path()).codec_path("crate::codec::Counting");
    builder.compile_fds_with_config(descriptors, config).unwrap();

    for (extension, fresh) in [("rs", fs::read(scratch.path().join("garch.v1.rs")).unwrap()), ("binpb", encoded)] {
        let path = Path::new("src/generated").join(name).with_extension(extension);
        if std::env::var_os("REGENERATE").is_some() {
            fs::write(&path, &fresh).unwrap();
        }
        assert!(fs::read(&path).unwrap() == fresh, "{} is out of date: run this with REGENERATE=1", path.display());
    }
}

#[test]
fn the_code_is_that_of_the_proto_files() {
    check("../../proto", "garch/v1/garch.proto", "current");
    check("released", "garch.proto", "released");
}

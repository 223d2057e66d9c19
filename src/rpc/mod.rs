//! The gRPC API: its messages, its client, and their JSON form.
//!
//! Messages gain fields, so they are non-exhaustive: start from `default()`, or from JSON.

pub(crate) mod codec;
pub(crate) mod json;

use std::sync::LazyLock;

use prost::Name;
use prost_reflect::DescriptorPool;

pub use self::generated::*;
use crate::Result;

#[allow(missing_docs, clippy::large_enum_variant, reason = "generated from the proto file")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/proto/garch.v1.rs"));
}

pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/proto/descriptors.bin"));

static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(DESCRIPTORS).expect("built with the crate"));

pub(crate) fn method_names() -> Vec<String> {
    POOL.services()
        .flat_map(|service| Vec::from_iter(service.methods()))
        .map(|method| method.name().to_owned())
        .collect()
}

/// A message of this API in the standard JSON form, with the proto file's field names and with zeros shown.
pub fn to_json<M: Name>(message: &M) -> serde_json::Value {
    json::write(&POOL, message)
}

/// Reads a message of this API from its JSON form. An unknown field is an error.
pub fn from_json<M: Name + Default>(json: &serde_json::Value) -> Result<M> {
    json::read(&POOL, json)
}

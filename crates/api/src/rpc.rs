//! Today's messages, with their client, their server and their JSON form. They gain fields in any release.

use std::sync::LazyLock;

use garchd_core::{Error, Result};
use prost::Name;
use prost_reflect::DescriptorPool;

pub use self::generated::*;
use crate::json;

#[allow(clippy::large_enum_variant, reason = "generated from the proto file")]
mod generated {
    include!("generated/current.rs");
}

pub const DESCRIPTORS: &[u8] = include_bytes!("generated/current.binpb");

pub(crate) static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(DESCRIPTORS).expect("built with the crate"));

pub fn method_names() -> Vec<String> {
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

impl From<Error> for ItemError {
    fn from(error: Error) -> Self {
        Self { code: error.code().into(), message: error.to_string() }
    }
}

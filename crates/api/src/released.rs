//! The gRPC API of the first release. Its client works with every later server.
//!
//! Programs build these messages by literal, which a new field would break. So they come from `released/garch.proto`,
//! which never changes.

use std::sync::LazyLock;

use prost::Name;
use prost_reflect::DescriptorPool;

pub use self::generated::*;
use crate::json;
use garchd_core::{Error, Result};

#[allow(clippy::large_enum_variant, reason = "generated from the proto file")]
mod generated {
    include!("generated/released.rs");
}

static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let descriptors = include_bytes!("generated/released.binpb");
    DescriptorPool::decode(&descriptors[..]).expect("built with the crate")
});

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

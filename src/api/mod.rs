//! The gRPC API: its messages, its client, and their JSON form.

mod codec;

use std::sync::LazyLock;

use prost::Name;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, SerializeOptions};

pub use self::generated::*;
use crate::{Error, Result};

#[allow(missing_docs, clippy::large_enum_variant, reason = "generated from the proto file")]
mod generated {
    tonic::include_proto!("garch.v1");
}

pub(crate) const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");

static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(DESCRIPTORS).expect("built with the crate"));

fn descriptor<M: Name>() -> MessageDescriptor {
    POOL.get_message_by_name(&M::full_name()).expect("a message of this API")
}

pub(crate) fn method_names() -> Vec<String> {
    POOL.services()
        .flat_map(|service| Vec::from_iter(service.methods()))
        .map(|method| method.name().to_owned())
        .collect()
}

/// A message of this API in the standard JSON form, with the proto file's field names and with zeros shown.
pub fn to_json<M: Name>(message: &M) -> serde_json::Value {
    let mut dynamic = DynamicMessage::new(descriptor::<M>());
    dynamic.transcode_from(message).expect("the descriptor is the message's own");
    let options =
        SerializeOptions::new().use_proto_field_name(true).skip_default_fields(false).stringify_64_bit_integers(false);
    dynamic.serialize_with_options(serde_json::value::Serializer, &options).expect("every field has a JSON form")
}

/// Reads a message of this API from its JSON form. An unknown field is an error.
pub fn from_json<M: Name + Default>(json: &serde_json::Value) -> Result<M> {
    let dynamic = DynamicMessage::deserialize(descriptor::<M>(), json);
    Ok(dynamic
        .map_err(|error| Error::invalid("", error.to_string()))?
        .transcode_to()
        .expect("the descriptor is the message's own"))
}

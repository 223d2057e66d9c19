//! The gRPC service: decode, validate, take one snapshot, compute, encode.

mod admission;
mod calibrate;
mod catalog;
mod cost;
mod demo;
mod filter;
mod handlers;
mod layers;
mod metrics;
mod project;
mod publish;
mod revalue;
mod server;
mod settings;
mod source;
mod status;
mod streams;
mod telemetry;
mod value;
mod watch;
mod wire;

pub(crate) use self::server::serve;
pub(crate) use self::settings::Settings;
use crate::market::Calendars;
use crate::pricing::Pricer;
use crate::store::Store;

/// What requests share. Its methods block, and take and give the API's messages.
struct Desk {
    store: Store,
    pricer: Pricer,
    calendars: Calendars,
}

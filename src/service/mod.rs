//! The gRPC service: decode, validate, take one snapshot, compute, encode.

mod calibrate;
mod compute;
mod demo;
mod filter;
mod handlers;
mod progress;
mod project;
mod server;
mod settings;
mod source;
mod status;
mod value;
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

//! Errors as gRPC sees them.

use std::time::Duration;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::error::{Error, ErrorKind};
use crate::rpc::ItemError;

fn code(error: &Error) -> Code {
    match error.kind() {
        ErrorKind::Invalid => Code::InvalidArgument,
        ErrorKind::NotFound => Code::NotFound,
        ErrorKind::Precondition => Code::FailedPrecondition,
        ErrorKind::Conflict => Code::Aborted,
        ErrorKind::Cancelled => Code::Cancelled,
        ErrorKind::Numerical => Code::OutOfRange,
        ErrorKind::Storage => Code::Unavailable,
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        if error.field().is_empty() {
            return Self::new(code(&error), error.to_string());
        }
        Self::with_error_details(
            code(&error),
            error.to_string(),
            ErrorDetails::with_bad_request_violation(error.field(), error.message()),
        )
    }
}

impl From<Error> for ItemError {
    fn from(error: Error) -> Self {
        Self { code: code(&error).into(), message: error.to_string() }
    }
}

impl From<Error> for crate::api::ItemError {
    fn from(error: Error) -> Self {
        Self { code: code(&error).into(), message: error.to_string() }
    }
}

/// The delay is also in the header that gRPC's own retries obey.
pub(super) fn exhausted(cause: &str, delay: Duration) -> Status {
    let (details, milliseconds) = (ErrorDetails::with_retry_info(Some(delay)), delay.as_millis() as u64);
    let mut status =
        Status::with_error_details(Code::ResourceExhausted, format!("{cause}; retry in {milliseconds} ms"), details);
    status.metadata_mut().insert("grpc-retry-pushback-ms", milliseconds.into());
    status
}

pub(super) fn panicked() -> Status {
    Status::internal("the request failed on a bug in garchd; the server's log has the details")
}

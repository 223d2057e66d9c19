//! Errors as gRPC sees them.

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::{Error, ErrorKind};

impl Error {
    #[doc(hidden)]
    pub fn code(&self) -> Code {
        match self.kind {
            ErrorKind::Invalid => Code::InvalidArgument,
            ErrorKind::NotFound => Code::NotFound,
            ErrorKind::Precondition => Code::FailedPrecondition,
            ErrorKind::Conflict => Code::Aborted,
            ErrorKind::Cancelled => Code::Cancelled,
            ErrorKind::Numerical => Code::OutOfRange,
            ErrorKind::Storage => Code::Unavailable,
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        if error.field().is_empty() {
            return Self::new(error.code(), error.to_string());
        }
        Self::with_error_details(
            error.code(),
            error.to_string(),
            ErrorDetails::with_bad_request_violation(error.field(), error.message()),
        )
    }
}

//! Lets in the calls whose token allows them.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use tonic::Status;

use crate::service::tokens::{Role, Tokens};

pub(super) async fn authenticate(State(tokens): State<Arc<Tokens>>, mut request: Request, next: Next) -> Response {
    // Balancers and probes carry no token.
    if request.uri().path().starts_with("/grpc.health.v1.Health/") {
        return next.run(request).await;
    }
    let Some(role) = tokens.role(&request) else {
        return Status::unauthenticated("send a known token, as `authorization: Bearer <token>`").into_http();
    };
    request.extensions_mut().insert(role);
    next.run(request).await
}

/// Whether a call writes depends on its message, so its handler asks.
pub(in crate::service) fn require_writer<M>(request: &tonic::Request<M>, writes: bool) -> Result<(), Status> {
    if writes && request.extensions().get() != Some(&Role::Writer) {
        return Err(Status::permission_denied("this call changes the store, and the token may only read"));
    }
    Ok(())
}

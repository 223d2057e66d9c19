//! Bearer tokens, and what each may do.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use subtle::ConstantTimeEq;
use tonic::Status;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Reader,
    Writer,
}

/// With none at all, every caller may write.
pub(in crate::service) struct Tokens {
    pub readers: Vec<String>,
    pub writers: Vec<String>,
}

impl Tokens {
    pub fn is_empty(&self) -> bool {
        self.readers.is_empty() && self.writers.is_empty()
    }

    fn role(&self, request: &Request) -> Option<Role> {
        if self.is_empty() {
            return Some(Role::Writer);
        }
        let (scheme, sent) = request.headers().get("authorization")?.to_str().ok()?.split_once(' ')?;
        let matches = |token: &String| bool::from(token.as_bytes().ct_eq(sent.trim().as_bytes()));
        let roles = [(&self.writers, Role::Writer), (&self.readers, Role::Reader)];
        let found = roles.into_iter().find(|(tokens, _)| tokens.iter().any(matches));
        found.filter(|_| scheme.eq_ignore_ascii_case("bearer")).map(|(_, role)| role)
    }
}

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

//! Bearer tokens, and what each may do.

use axum::extract::Request;
use subtle::ConstantTimeEq;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Reader,
    Writer,
}

/// With none at all, every caller may write.
pub(super) struct Tokens {
    pub readers: Vec<String>,
    pub writers: Vec<String>,
}

impl Tokens {
    pub fn is_empty(&self) -> bool {
        self.readers.is_empty() && self.writers.is_empty()
    }

    pub fn role(&self, request: &Request) -> Option<Role> {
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

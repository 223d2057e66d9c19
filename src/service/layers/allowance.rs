//! Bounds the bytes of all the requests that are being received or answered.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use tokio_stream::StreamExt;

use crate::service::status::exhausted;

/// A request's first bytes are free, so that large ones cannot crowd quotes out.
const FREE_BYTES: usize = 16 << 10;

pub(super) struct Allowance {
    limit: usize,
    in_use: AtomicUsize,
}

struct Tab {
    allowance: Arc<Allowance>,
    bytes: AtomicUsize,
}

impl Allowance {
    pub fn new(limit: usize) -> Self {
        Self { limit, in_use: AtomicUsize::new(0) }
    }
}

impl Tab {
    /// Whether there is room for them.
    fn add(&self, bytes: usize) -> bool {
        let total = self.allowance.in_use.fetch_add(bytes, Relaxed) + bytes;
        self.bytes.fetch_add(bytes, Relaxed) + bytes <= FREE_BYTES || total <= self.allowance.limit
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        self.allowance.in_use.fetch_sub(*self.bytes.get_mut(), Relaxed);
    }
}

/// The tab closes when the reply begins. From then on, a stream of requests is bounded by being read as it is needed.
pub(super) async fn charge(State(allowance): State<Arc<Allowance>>, request: Request, next: Next) -> Response {
    let tab = Arc::new(Tab { allowance, bytes: AtomicUsize::new(0) });
    let open = Arc::downgrade(&tab);
    let counted = move |chunk: Result<axum::body::Bytes, axum::Error>| match chunk {
        Ok(bytes) if open.upgrade().is_some_and(|tab| !tab.add(bytes.len())) => {
            Err(axum::Error::new(exhausted("too many large requests are under way", Duration::from_secs(1))))
        }
        chunk => chunk,
    };
    next.run(request.map(|body| Body::from_stream(body.into_data_stream().map(counted)))).await
}

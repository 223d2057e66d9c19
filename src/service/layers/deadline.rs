//! Answers DEADLINE_EXCEEDED, on streams too. tonic's own timer says CANCELLED, and stops at the first reply.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::middleware::Next;
use axum::response::Response;
use http_body::Frame;
use tokio::time::Sleep;
use tonic::Status;

pub(super) async fn enforce(request: Request, next: Next) -> Response {
    let Some(timeout) = request.headers().get("grpc-timeout").and_then(|value| parse(value.to_str().ok()?)) else {
        return next.run(request).await;
    };
    // A little early, so that this answer beats the timers that say otherwise.
    let early = (timeout / 20).clamp(Duration::from_millis(2), Duration::from_millis(20)).min(timeout / 2);
    let mut timer = Box::pin(tokio::time::sleep(timeout - early));
    tokio::select! {
        biased;
        response = next.run(request) => response.map(|body| Body::new(Timed { body: Some(body), timer })),
        () = &mut timer => exceeded().into_http(),
    }
}

fn exceeded() -> Status {
    Status::deadline_exceeded("the deadline passed, and the work was stopped")
}

fn parse(text: &str) -> Option<Duration> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?).filter(|(digits, _)| digits.len() <= 8)?;
    let units = [
        ("H", 3_600_000_000_000),
        ("M", 60_000_000_000),
        ("S", 1_000_000_000),
        ("m", 1_000_000),
        ("u", 1000),
        ("n", 1),
    ];
    Duration::from_nanos(units.into_iter().find(|known| known.0 == unit)?.1).checked_mul(digits.parse().ok()?)
}

struct Timed {
    /// Dropping it stops the work behind it.
    body: Option<Body>,
    timer: Pin<Box<Sleep>>,
}

impl http_body::Body for Timed {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if self.body.is_some() && self.timer.as_mut().poll(context).is_ready() {
            let mut trailers = HeaderMap::new();
            self.body = None;
            return Poll::Ready(Some(
                exceeded().add_header(&mut trailers).map(|()| Frame::trailers(trailers)).map_err(axum::Error::new),
            ));
        }
        self.body.as_mut().map_or(Poll::Ready(None), |body| Pin::new(body).poll_frame(context))
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Body::is_end_stream)
    }
}

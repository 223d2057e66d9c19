//! A client of `StreamQuotes`.

use garchd_api::rpc::{self, from_json};
use serde_json::Value;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};

use super::process::{RUNTIME, Server};

pub struct Live {
    /// Dropping it closes the client's side.
    pub requests: Option<mpsc::UnboundedSender<rpc::StreamQuotesRequest>>,
    pub replies: Streaming<rpc::StreamQuotesResponse>,
}

impl Live {
    pub fn open(server: &Server, first: Value) -> Result<Self, Status> {
        let (requests, receiver) = mpsc::unbounded_channel();
        requests.send(from_json(&first).unwrap()).unwrap();
        let replies = RUNTIME.block_on(server.client().stream_quotes(UnboundedReceiverStream::new(receiver)))?;
        Ok(Self { requests: Some(requests), replies: replies.into_inner() })
    }

    pub fn send(&self, tick: Value) {
        let request = rpc::StreamQuotesRequest { setup: None, tick: Some(from_json(&tick).unwrap()) };
        self.requests.as_ref().unwrap().send(request).unwrap();
    }

    pub fn receive(&mut self) -> Result<Option<rpc::StreamQuotesResponse>, Status> {
        RUNTIME.block_on(self.replies.message())
    }

    /// The next reply, which must be one.
    pub fn reply(&mut self) -> Value {
        rpc::to_json(&self.receive().unwrap().unwrap())
    }
}

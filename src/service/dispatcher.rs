//! What every handler shares, and how it puts work on a pool.

use std::sync::Arc;

use garchd_core::Result;
use garchd_core::cancel::Cancel;
use tonic::{Response, Status};

use super::admission::{Lane, Lanes};
use super::streams::Streams;
use super::{Desk, cost};

pub(super) type Reply<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(super) struct Dispatcher {
    pub desk: Arc<Desk>,
    pub lanes: Arc<Lanes>,
    pub streams: Arc<Streams>,
}

impl Dispatcher {
    pub async fn run<T: Send + 'static>(
        &self,
        lane: &Arc<Lane>,
        cost: f64,
        job: impl FnOnce(&Desk, &Cancel) -> Result<T> + Send + 'static,
    ) -> Result<T, Status> {
        let desk = self.desk.clone();
        lane.run(cost, move |cancel| job(&desk, cancel))?.await
    }

    pub async fn on_store<T: Send + 'static>(
        &self,
        cost: f64,
        job: impl FnOnce(&Desk) -> Result<T> + Send + 'static,
    ) -> Reply<T> {
        self.run(&self.lanes.store, cost, |desk, _| job(desk)).await.map(Response::new)
    }

    pub fn lane_for(&self, cost: f64) -> &Arc<Lane> {
        if cost <= cost::HEAVIEST_QUOTE { &self.lanes.quotes } else { &self.lanes.books }
    }
}

//! Sends each RPC to the threads that suit it.

use std::sync::Arc;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::Desk;
use super::compute::{Pool, on_disk};
use crate::api::garch_service_server::GarchService;
use crate::api::{
    CalibrateRequest, CalibrateResponse, FilterRequest, FilterResponse, ForecastRequest, ForecastResponse,
    GetUnderlyingRequest, GetUnderlyingResponse, GreeksRequest, GreeksResponse, PriceRequest, PriceResponse,
    SimulateRequest, SimulateResponse,
};

type Reply<T> = Result<Response<T>, Status>;

pub(super) struct Handlers {
    pub desk: Arc<Desk>,
    pub quotes: Pool,
    /// Fits and scenarios have threads of their own, so that no quote queues behind them.
    pub background: Arc<Pool>,
}

#[tonic::async_trait]
impl GarchService for Handlers {
    async fn price(&self, request: Request<PriceRequest>) -> Reply<PriceResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.quotes.run(move || desk.price(request)).await.map(Response::new)
    }

    async fn greeks(&self, request: Request<GreeksRequest>) -> Reply<GreeksResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.quotes.run(move || desk.greeks(request)).await.map(Response::new)
    }

    async fn filter(&self, request: Request<FilterRequest>) -> Reply<FilterResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        on_disk(move || desk.filter(&request)).await.map(Response::new)
    }

    async fn calibrate(&self, request: Request<CalibrateRequest>) -> Reply<CalibrateResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.background.run(move || desk.calibrate(&request)).await.map(Response::new)
    }

    async fn get_underlying(&self, request: Request<GetUnderlyingRequest>) -> Reply<GetUnderlyingResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        on_disk(move || desk.get_underlying(&request)).await.map(Response::new)
    }

    async fn forecast(&self, request: Request<ForecastRequest>) -> Reply<ForecastResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.quotes.run(move || desk.forecast(&request)).await.map(Response::new)
    }

    type SimulateStream = ReceiverStream<Result<SimulateResponse, Status>>;

    async fn simulate(&self, request: Request<SimulateRequest>) -> Reply<Self::SimulateStream> {
        let (desk, request, pool) = (self.desk.clone(), request.into_inner(), self.background.clone());
        let mut messages = pool.run(move || desk.simulate(&request)).await?;
        // A message is made only when the reader has room for it, and a slow reader holds no thread.
        let (sender, receiver) = mpsc::channel(1);
        tokio::spawn(async move {
            while let Ok(room) = sender.reserve().await {
                match pool.run(move || Ok((messages.compute_next()?, messages))).await {
                    Ok((Some(message), rest)) => {
                        room.send(Ok(message));
                        messages = rest;
                    }
                    Ok((None, _)) => return,
                    Err(status) => return room.send(Err(status)),
                }
            }
        });
        Ok(Response::new(ReceiverStream::new(receiver)))
    }
}

//! Sends each RPC to the threads that suit it.

use std::sync::Arc;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::compute::{Pool, on_disk};
use super::progress::{self, Reporter};
use super::{Desk, wire};
use crate::api::garch_service_server::GarchService;
use crate::api::{
    CalibrateRequest, CalibrateResponse, CalibrateWithProgressRequest, CalibrateWithProgressResponse, EvaluateRequest,
    EvaluateResponse, FilterRequest, FilterResponse, ForecastRequest, ForecastResponse, GetUnderlyingRequest,
    GetUnderlyingResponse, GreeksRequest, GreeksResponse, PriceRequest, PriceResponse, SimulateRequest,
    SimulateResponse,
};
use crate::calibration::Monitor;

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
        self.quotes.run(move |cancel| desk.price(request, cancel)).await.map(Response::new)
    }

    async fn greeks(&self, request: Request<GreeksRequest>) -> Reply<GreeksResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.quotes.run(move |cancel| desk.greeks(request, cancel)).await.map(Response::new)
    }

    async fn filter(&self, request: Request<FilterRequest>) -> Reply<FilterResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        on_disk(move || desk.filter(&request)).await.map(Response::new)
    }

    async fn calibrate(&self, request: Request<CalibrateRequest>) -> Reply<CalibrateResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.background.run(move |cancel| desk.calibrate(&request, Monitor::silent(cancel))).await.map(Response::new)
    }

    type CalibrateWithProgressStream = ReceiverStream<Result<CalibrateWithProgressResponse, Status>>;

    async fn calibrate_with_progress(
        &self,
        request: Request<CalibrateWithProgressRequest>,
    ) -> Reply<Self::CalibrateWithProgressStream> {
        use crate::api::calibrate_with_progress_response::Event;
        let request = wire::required(request.into_inner().calibration, "calibration")?;
        let (desk, pool) = (self.desk.clone(), self.background.clone());
        let job = async move |reporter: Reporter| {
            let fit = pool
                .run(move |cancel| desk.calibrate(&request, Monitor { cancel, listener: &|now| reporter.report(now) }));
            Ok(CalibrateWithProgressResponse { event: Some(Event::Result(fit.await?)) })
        };
        Ok(Response::new(progress::stream(job, |now| CalibrateWithProgressResponse {
            event: Some(Event::Progress(now)),
        })))
    }

    type EvaluateStream = ReceiverStream<Result<EvaluateResponse, Status>>;

    async fn evaluate(&self, request: Request<EvaluateRequest>) -> Reply<Self::EvaluateStream> {
        use crate::api::evaluate_response::Event;
        let (desk, request, pool) = (self.desk.clone(), request.into_inner(), self.background.clone());
        let job = async move |reporter: Reporter| {
            let scores = pool
                .run(move |cancel| desk.evaluate(&request, Monitor { cancel, listener: &|now| reporter.report(now) }));
            Ok(EvaluateResponse { event: Some(Event::Result(scores.await?)) })
        };
        Ok(Response::new(progress::stream(job, |now| EvaluateResponse { event: Some(Event::Progress(now)) })))
    }

    async fn get_underlying(&self, request: Request<GetUnderlyingRequest>) -> Reply<GetUnderlyingResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        on_disk(move || desk.get_underlying(&request)).await.map(Response::new)
    }

    async fn forecast(&self, request: Request<ForecastRequest>) -> Reply<ForecastResponse> {
        let (desk, request) = (self.desk.clone(), request.into_inner());
        self.quotes.run(move |cancel| desk.forecast(&request, cancel)).await.map(Response::new)
    }

    type SimulateStream = ReceiverStream<Result<SimulateResponse, Status>>;

    async fn simulate(&self, request: Request<SimulateRequest>) -> Reply<Self::SimulateStream> {
        let (desk, request, pool) = (self.desk.clone(), request.into_inner(), self.background.clone());
        let mut messages = pool.run(move |_| desk.simulate(&request)).await?;
        // A message is made only when the reader has room for it, and a slow reader holds no thread.
        let (sender, receiver) = mpsc::channel(1);
        tokio::spawn(async move {
            while let Ok(room) = sender.reserve().await {
                match pool.run(move |_| Ok((messages.compute_next()?, messages))).await {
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

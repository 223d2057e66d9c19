//! `Watch`.

use std::sync::Arc;

use tonic::Status;

use super::cost;
use super::dispatcher::Dispatcher;
use super::source::Source;
use super::streams::Outlet;
use garchd_api::rpc;
use garchd_core::error::{Error, at_most};
use garchd_core::limits;
use garchd_store::not_stored;

pub(super) struct Subscription {
    name: String,
    request: Arc<rpc::PriceRequest>,
    greeks: bool,
}

impl Subscription {
    pub async fn new(dispatcher: &Dispatcher, request: rpc::WatchRequest) -> Result<Self, Status> {
        let rpc::WatchRequest { underlying: name, market, contracts, method, omit_implied_volatility, greeks } =
            request;
        at_most("contracts", contracts.len(), limits::WATCHED_CONTRACTS)?;
        if name.is_empty() {
            return Err(Error::invalid("underlying", "is required").into());
        }
        if market.as_ref().is_some_and(|market| market.historical) {
            return Err(Error::invalid(
                "market.historical",
                "a watch follows the latest close; ask Greeks for a past one",
            )
            .into());
        }
        // Another replica may have only just stored it.
        let backend = dispatcher.backend.clone();
        let wanted = name.clone();
        dispatcher.pools.store.run(cost::READ, move |_| backend.store.get(&wanted, None))?.await?;
        let request = Arc::new(rpc::PriceRequest { source: None, market, contracts, method, omit_implied_volatility });
        Ok(Self { name, request, greeks })
    }

    pub async fn run(self, dispatcher: Dispatcher, outlet: Outlet<rpc::WatchResponse>) -> Result<(), Status> {
        let mut draining = dispatcher.streams.draining.subscribe();
        tokio::select! {
            ending = self.follow(&dispatcher, &outlet) => ending,
            _ = draining.wait_for(|&is_draining| is_draining) => Err(Status::unavailable("the server is stopping; watch again")),
        }
    }

    async fn follow(&self, dispatcher: &Dispatcher, outlet: &Outlet<rpc::WatchResponse>) -> Result<(), Status> {
        let mut heads =
            dispatcher.backend.store.snapshot.subscribe(&self.name).ok_or_else(|| not_stored(&self.name))?;
        loop {
            // The version is read only once there is room, so a slow reader skips those in between.
            let send = outlet.room().await?;
            let underlying = heads.borrow_and_update().underlying.clone().ok_or_else(|| not_stored(&self.name))?;
            let as_of = garchd_api::wire::date_text(underlying.as_of);
            let last_close = underlying.last_close;
            let backend = dispatcher.backend.clone();
            let request = self.request.clone();
            let greeks = self.greeks;
            let source = Source::Stored(underlying);
            let cost = source.cost_of(&request, greeks)?;
            let job = move |cancel: &_| {
                Ok(backend.value(&source, &request, greeks, cancel)?.into_greeks(request.contracts.clone()))
            };
            let values = dispatcher.pool_for(cost).run_admitted(cost, job).await?;
            send(rpc::WatchResponse { as_of, last_close, values: Some(values) });
            heads.changed().await.map_err(|_| not_stored(&self.name))?;
        }
    }
}

//! `Revalue`: a book comes in and its values go out, a part at a time.

mod run;

use tonic::{Status, Streaming};

use self::run::Run;
use super::cost;
use super::dispatcher::Dispatcher;
use super::streams::Outlet;
use garchd_api::rpc;
use garchd_api::wire;
use garchd_core::error::Error;

/// Positions times scenarios in one job and one reply, which keeps a reply to about a megabyte.
const VALUES_AT_ONCE: usize = 8192;
const SECONDS_PER_VALUE: f64 = 2e-5;

/// Reads the setup, and then values each message of positions in parts that are small enough for one reply.
pub(super) async fn serve(
    dispatcher: Dispatcher,
    mut requests: Streaming<rpc::RevalueRequest>,
    outlet: Outlet<rpc::RevalueResponse>,
) -> Result<(), Status> {
    let Dispatcher { backend, pools, .. } = dispatcher;
    let mut message = wire::required(requests.message().await?, "setup")?;
    let mut run = Run::new(message.setup.take().unwrap_or_default()).map_err(|error| error.within("setup"))?;
    let scenarios = run.book.scenarios().len();
    loop {
        run.admit(&backend, &mut message.positions)?;
        let mut positions = message.positions.into_iter().peekable();
        while positions.peek().is_some() {
            let part: Vec<rpc::Position> = positions.by_ref().take(VALUES_AT_ONCE.div_ceil(scenarios)).collect();
            let send = outlet.room().await?;
            let cost = SECONDS_PER_VALUE * (part.len() * scenarios) as f64;
            let for_pins = backend.clone();
            let for_values = backend.clone();
            let pin = move |_: &_| run.pin(&for_pins, &part).map(|pins| (run, part, pins));
            let (mut pinned, part, pins) = pools.store.run_admitted(cost::READ, pin).await?;
            let value = move |cancel: &_| Ok((pinned.value(&for_values, part, cancel), pinned));
            let (reply, valued) = pools.books.run_admitted(cost, value).await?;
            send(rpc::RevalueResponse { pins, ..reply });
            run = valued;
        }
        message = match requests.message().await? {
            Some(next) if next.setup.is_some() => {
                return Err(Error::invalid("setup", "belongs in the first message only").into());
            }
            Some(next) => next,
            None => break,
        };
    }
    for reply in run.subtotals(VALUES_AT_ONCE.div_ceil(scenarios)) {
        outlet.send(reply).await?;
    }
    outlet.send(run.summary()).await
}

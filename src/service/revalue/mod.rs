//! `Revalue`: a book comes in and its values go out, a part at a time.

mod book;
mod holding;
mod setup;

use std::sync::Arc;

use tonic::{Status, Streaming};

use self::book::Book;
use self::setup::Setup;
use super::handlers::Handlers;
use super::streams::Outlet;
use super::{cost, wire};
use crate::error::Error;
use crate::rpc;

/// Positions times scenarios in one job and one reply, which keeps a reply to about a megabyte.
const VALUES_AT_ONCE: usize = 8192;
const SECONDS_PER_VALUE: f64 = 2e-5;

pub(super) async fn run(
    handlers: Handlers,
    mut requests: Streaming<rpc::RevalueRequest>,
    outlet: Outlet<rpc::RevalueResponse>,
) -> Result<(), Status> {
    let Handlers { desk, lanes, .. } = handlers;
    let mut message = wire::required(requests.message().await?, "setup")?;
    let setup =
        Arc::new(Setup::decode(message.setup.take().unwrap_or_default()).map_err(|error| error.within("setup"))?);
    let (mut book, scenarios) = (Book::new(setup.clone()), setup.scenarios.len());
    loop {
        book.admit(&desk, &mut message.positions)?;
        let mut positions = message.positions.into_iter().peekable();
        while positions.peek().is_some() {
            let part: Vec<rpc::Position> = positions.by_ref().take(VALUES_AT_ONCE.div_ceil(scenarios)).collect();
            let (send, cost) = (outlet.room().await?, SECONDS_PER_VALUE * (part.len() * scenarios) as f64);
            let (for_pins, for_values) = (desk.clone(), desk.clone());
            let pin = move |_: &_| book.pin(&for_pins, &part).map(|pins| (book, part, pins));
            let (mut pinned, part, pins) = lanes.store.run_admitted(cost::READ, pin).await?;
            let value = move |cancel: &_| Ok((pinned.value(&for_values, part, cancel), pinned));
            let (reply, valued) = lanes.books.run_admitted(cost, value).await?;
            send(rpc::RevalueResponse { pins, ..reply });
            book = valued;
        }
        message = match requests.message().await? {
            Some(next) if next.setup.is_some() => {
                return Err(Error::invalid("setup", "belongs in the first message only").into());
            }
            Some(next) => next,
            None => break,
        };
    }
    for reply in book.totals(VALUES_AT_ONCE.div_ceil(scenarios)) {
        outlet.send(reply).await?;
    }
    Ok(())
}

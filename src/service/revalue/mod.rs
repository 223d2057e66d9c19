//! `Revalue`: a book comes in and its values go out, a part at a time.

mod block;
mod run;

use tonic::{Status, Streaming};

use self::block::Block;
use self::run::Run;
use super::cost;
use super::dispatcher::Dispatcher;
use super::streams::Outlet;
use garchd_api::rpc;
use garchd_api::wire;
use garchd_core::error::Error;

/// Positions times scenarios in one job and one reply, which keeps a reply to about a megabyte.
const VALUES_AT_ONCE: usize = 8192;
/// Their values wait for the block's last, in about 100 MB.
const VALUES_IN_A_BLOCK: usize = 1 << 20;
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
        let mut contracts = message.positions.iter().flat_map(|position| &position.contract);
        let has_americans = contracts.any(|contract| contract.exercise() == rpc::Exercise::American);
        let mut positions = message.positions.into_iter().peekable();
        while positions.peek().is_some() {
            // Sweeps for American options are dear, and the cache cannot hold those of many underlyings. So such
            // positions are taken in larger blocks, which are valued an underlying at a time.
            let size = if has_americans { VALUES_IN_A_BLOCK } else { VALUES_AT_ONCE };
            let block: Vec<rpc::Position> = positions.by_ref().take(size.div_ceil(scenarios)).collect();
            let send = outlet.room().await?;
            let for_pins = backend.clone();
            let pin = move |_: &_| run.pin(&for_pins, &block).map(|pins| (run, Block::new(block), pins));
            let (pinned, mut block, pins) = pools.store.run_admitted(cost::READ, pin).await?;
            run = pinned;
            for part in block.parts(VALUES_AT_ONCE.div_ceil(scenarios)) {
                let cost = SECONDS_PER_VALUE * (part.len() * scenarios) as f64;
                let backend = backend.clone();
                let value = move |cancel: &_| {
                    run.value(&backend, &mut block, &part, cancel);
                    Ok((run, block))
                };
                (run, block) = pools.books.run_admitted(cost, value).await?;
            }
            let mut replies = run.replies(block, VALUES_AT_ONCE.div_ceil(scenarios));
            let first = replies.next().unwrap_or_default();
            send(rpc::RevalueResponse { pins, warnings: run.book.take_warnings(), ..first });
            for reply in replies {
                outlet.send(reply).await?;
            }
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

//! Keeps a replica's snapshot up with what the others write.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio_postgres::{AsyncMessage, Client};

use super::connection::within;
use super::{Address, HEADS, head};
use crate::failure::{Failure, Result};
use crate::snapshot::Snapshot;

/// The `log` setting may name this.
const LOG_TARGET: &str = "garchd::store::postgres::follower";
/// Notifications are lost while a listener is away, so the whole state is compared this often as well.
const BETWEEN_POLLS: Duration = Duration::from_secs(2);
const BETWEEN_ATTEMPTS: Duration = Duration::from_millis(500);
/// The seconds of silence after which the database counts as down.
const PATIENCE: u64 = 5;
const NAMES_AT_ONCE: usize = 500;

/// Runs for ever.
pub(crate) async fn follow(address: Address, snapshot: Arc<Snapshot>) {
    loop {
        let Err(failure) = listen(&address, &snapshot).await;
        if snapshot.lose_contact() {
            tracing::error!(target: LOG_TARGET, %failure, "quotes go on from the last snapshot, and writes fail");
        }
        tokio::time::sleep(BETWEEN_ATTEMPTS).await;
    }
}

/// Follows changes on one connection, until it fails.
async fn listen(address: &Address, snapshot: &Snapshot) -> Result<std::convert::Infallible> {
    let (client, mut connection) =
        within(PATIENCE, async { Ok(address.config.connect(address.tls.clone()).await?) }).await?;
    let (sender, mut changes) = mpsc::unbounded_channel();
    // Only `poll_message` passes notifications on.
    let drive = async {
        while let Some(message) = std::future::poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notification(notification) = message? {
                sender.send(notification.payload().to_owned()).unwrap_or(());
            }
        }
        Err(Failure::passing("the database closed the connection"))
    };
    let apply = async {
        within(PATIENCE, async { Ok(client.batch_execute("LISTEN garchd").await?) }).await?;
        // Equal sums prove nothing after an absence: the database may have been put back and written again.
        fetch(&client, snapshot, snapshot.versions().into_keys().collect(), true).await?;
        loop {
            reconcile(&client, snapshot).await?;
            if snapshot.regain_contact() {
                tracing::info!(target: LOG_TARGET, "the database is back, and the snapshot is up to date");
            }
            let next_poll = (Instant::now() + BETWEEN_POLLS).into();
            let mut names = Vec::new();
            while Instant::now() < Into::<Instant>::into(next_poll)
                && tokio::time::timeout_at(next_poll, changes.recv_many(&mut names, usize::MAX)).await.is_ok()
            {
                fetch(&client, snapshot, names.drain(..).collect(), false).await?;
            }
        }
    };
    tokio::select! {
        lost = drive => lost,
        lost = apply => lost,
    }
}

/// Fetches the names whose versions differ, if the sums show that any do.
async fn reconcile(client: &Client, snapshot: &Snapshot) -> Result<()> {
    let differing = within(PATIENCE, async {
        let sum = client.query_one("SELECT coalesce(sum(version), 0)::bigint FROM garchd_heads", &[]).await?;
        if sum.try_get::<_, i64>(0)? as u64 == snapshot.sum_of_versions() {
            return Ok(BTreeSet::new());
        }
        let mut known = snapshot.versions();
        let mut differing = BTreeSet::new();
        for row in client.query("SELECT name, version FROM garchd_heads", &[]).await? {
            let name: String = row.try_get(0)?;
            if known.remove(&name) != Some(row.try_get::<_, i64>(1)? as u64) {
                differing.insert(name);
            }
        }
        Ok(differing.into_iter().chain(known.into_keys()).collect())
    });
    fetch(client, snapshot, differing.await?, true).await
}

/// With `overrules`, the database is believed even where the snapshot is ahead of it.
async fn fetch(client: &Client, snapshot: &Snapshot, names: BTreeSet<String>, overrules: bool) -> Result<()> {
    for names in Vec::from_iter(names).chunks(NAMES_AT_ONCE) {
        let before: Vec<u64> = names.iter().map(|name| snapshot.version(name)).collect();
        let query = format!("{HEADS} WHERE name = ANY($1)");
        let rows = within(PATIENCE, async { Ok(client.query(&query, &[&names]).await?) }).await?;
        let mut heads = rows.iter().map(head).collect::<Result<Vec<_>>>()?;
        for (name, before) in names.iter().zip(before) {
            let found = heads.iter().position(|head| head.name == *name).map(|i| heads.swap_remove(i));
            snapshot.publish(found.unwrap_or_else(|| crate::record::Head::absent(name)), overrules.then_some(before));
        }
    }
    Ok(())
}

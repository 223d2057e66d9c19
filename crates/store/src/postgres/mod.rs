//! The database that replicas share.

mod connection;
mod follower;

use deadpool_postgres::{Manager, Object, Pool, PoolError};
use tokio::runtime::Handle;
use tokio_postgres::{Client, Row};

pub use self::connection::Address;
use self::connection::within;
pub(super) use self::follower::follow;
use super::database::{CloseRow, Database, Rows, Sink, date_text, not_empty, observation};
use super::failure::{Failure, Result};
use super::migrations::{MIGRATIONS, Migration, pending};
use super::record::Head;
use garchd_core::market::{Date, Observation};

/// The seconds allowed to a request's query, and to one over the whole store.
const QUICK: u64 = 15;
const SLOW: u64 = 600;

/// One statement, and so one transaction. If the head has moved, no part of it does anything.
const COMMIT: &str = "
    WITH head AS (
        INSERT INTO garchd_heads SELECT $1::text, $2::bigint
        WHERE $2 = 1 OR EXISTS (SELECT FROM garchd_heads WHERE name = $1)
        ON CONFLICT (name) DO UPDATE SET version = $2 WHERE garchd_heads.version = $2 - 1
        RETURNING name
    ), version AS (
        INSERT INTO garchd_versions SELECT name, $2, $3::text FROM head
    ), closes AS (
        INSERT INTO garchd_closes SELECT name, date, $2, close, dividend, split
        FROM head, unnest($4::text[], $5::float8[], $6::float8[], $7::float8[]) AS new (date, close, dividend, split)
    ), pruned AS (
        DELETE FROM garchd_versions WHERE name = $1 AND version < $8::bigint AND EXISTS (SELECT FROM head)
    ), deleted AS (
        DELETE FROM garchd_closes WHERE $9::boolean AND name = $1 AND EXISTS (SELECT FROM head)
    )
    SELECT pg_notify('garchd', name) FROM head
";

const HEADS: &str = "SELECT name, version, record FROM garchd_heads JOIN garchd_versions USING (name, version)";

pub(super) struct Postgres {
    pool: Pool,
    runtime: Handle,
}

impl Postgres {
    /// Makes the tables if there are none, and brings an older store up to date, unless it is only to be read.
    pub fn open(address: &Address, is_read_only: bool) -> Result<Self> {
        let manager = Manager::new(address.config.clone(), address.tls.clone());
        let pool = Pool::builder(manager).max_size(address.connections).build().map_err(Failure::lasting)?;
        let database = Self { pool, runtime: Handle::current() };
        database.query(QUICK, async |client| {
            // Replicas that start together take turns. The number is "GRCH".
            client.batch_execute("BEGIN; SELECT pg_advisory_xact_lock(1196573512)").await?;
            let exists =
                "SELECT EXISTS (SELECT FROM pg_class WHERE relname = 'garchd_format' AND pg_table_is_visible(oid))";
            let format = match is_read_only || client.query_one(exists, &[]).await?.try_get(0)? {
                true => client.query_one("SELECT format FROM garchd_format", &[]).await?.try_get::<_, i32>(0)? as u32,
                false => 0,
            };
            let pending = pending(MIGRATIONS, format)?;
            if !is_read_only && !pending.is_empty() {
                for Migration { postgres, .. } in pending {
                    client.batch_execute(postgres).await?;
                }
                client.batch_execute(&format!("UPDATE garchd_format SET format = {}", MIGRATIONS.len())).await?;
            }
            Ok(client.batch_execute("COMMIT").await?)
        })?;
        Ok(database)
    }

    fn query<T>(&self, seconds: u64, work: impl AsyncFnOnce(&Object) -> Result<T>) -> Result<T> {
        self.session(|client| self.runtime.block_on(within(seconds, work(client))))
    }

    /// A connection that has failed may be in any state, so it is closed, which also rolls it back.
    fn session<T>(&self, work: impl FnOnce(&Object) -> Result<T>) -> Result<T> {
        let client = self.runtime.block_on(within(QUICK, async {
            self.pool.get().await.map_err(|error| match error {
                PoolError::Backend(error) => error.into(),
                error => Failure::passing(error),
            })
        }))?;
        work(&client).inspect_err(|_| drop(Object::take(client)))
    }

    fn slowly<T>(&self, work: impl Future<Output = std::result::Result<T, tokio_postgres::Error>>) -> Result<T> {
        self.runtime.block_on(within(SLOW, async { Ok(work.await?) }))
    }
}

impl Database for Postgres {
    fn heads(&self) -> Result<Vec<Head>> {
        self.query(SLOW, async |client| client.query(HEADS, &[]).await?.iter().map(head).collect())
    }

    fn versions(&self, name: &str, newest: u64, count: usize) -> Result<Vec<Head>> {
        let text = "SELECT name, version, record FROM garchd_versions
                    WHERE name = $1 AND version <= $2 ORDER BY version DESC LIMIT $3";
        self.query(QUICK, async |client| {
            let query = client.prepare_cached(text).await?;
            let newest = newest.min(i64::MAX as u64) as i64;
            client.query(&query, &[&name, &newest, &(count as i64)]).await?.iter().map(head).collect()
        })
    }

    fn closes(&self, name: &str, version: u64, since: Option<Date>) -> Result<Vec<Observation>> {
        let text = "SELECT DISTINCT ON (date) date, close, dividend, split FROM garchd_closes
                    WHERE name = $1 AND date >= $2 AND version <= $3 ORDER BY date, version DESC";
        let read = |row: &Row| observation(row.try_get(0)?, row.try_get(1)?, row.try_get(2)?, row.try_get(3)?);
        self.query(QUICK, async |client| {
            let query = client.prepare_cached(text).await?;
            client.query(&query, &[&name, &date_text(since), &(version as i64)]).await?.iter().map(read).collect()
        })
    }

    fn commit(&self, head: &Head, closes: &[Observation], oldest_kept: u64) -> Result<bool> {
        let dates: Vec<String> = closes.iter().map(|close| date_text(close.date)).collect();
        let column = |field: fn(&Observation) -> f64| closes.iter().map(field).collect::<Vec<f64>>();
        let prices = column(|day| day.close);
        let dividends = column(|day| day.dividend);
        let splits = column(|day| day.split);
        let version = head.version as i64;
        let oldest_kept = oldest_kept as i64;
        let is_deletion = head.underlying.is_none();
        self.query(QUICK, async |client| {
            let query = client.prepare_cached(COMMIT).await?;
            let record = head.record();
            let moved = client
                .query(
                    &query,
                    &[&head.name, &version, &record, &dates, &prices, &dividends, &splits, &oldest_kept, &is_deletion],
                )
                .await?;
            Ok(!moved.is_empty())
        })
    }

    fn export(&self, sink: Sink) -> Result<()> {
        self.session(|client| {
            self.slowly(client.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"))?;
            for row in self.slowly(client.query("SELECT name FROM garchd_heads ORDER BY name", &[]))? {
                sink(self.slowly(rows_of(client, row.try_get(0)?))?)?;
            }
            self.slowly(client.batch_execute("COMMIT"))
        })
    }

    fn import(&self, source: &dyn Fn(Sink) -> Result<()>) -> Result<()> {
        self.session(|client| {
            self.slowly(client.batch_execute("BEGIN; LOCK garchd_heads IN EXCLUSIVE MODE"))?;
            if self.slowly(client.query_opt("SELECT FROM garchd_heads LIMIT 1", &[]))?.is_some() {
                return Err(not_empty());
            }
            source(&mut |rows| self.slowly(insert(client, &rows)))?;
            self.slowly(client.batch_execute("COMMIT"))
        })
    }
}

fn head(row: &Row) -> Result<Head> {
    Head::decode(row.try_get(0)?, row.try_get::<_, i64>(1)? as u64, row.try_get(2)?)
}

async fn rows_of(client: &Client, name: String) -> std::result::Result<Rows, tokio_postgres::Error> {
    let mut versions = Vec::new();
    let mut closes = Vec::new();
    for row in
        client.query("SELECT version, record FROM garchd_versions WHERE name = $1 ORDER BY version", &[&name]).await?
    {
        versions.push((row.try_get::<_, i64>(0)? as u64, row.try_get(1)?));
    }
    for row in client
        .query("SELECT date, version, close, dividend, split FROM garchd_closes WHERE name = $1", &[&name])
        .await?
    {
        closes.push((
            row.try_get(0)?,
            row.try_get::<_, i64>(1)? as u64,
            row.try_get(2)?,
            row.try_get(3)?,
            row.try_get(4)?,
        ));
    }
    Ok(Rows { name, versions, closes })
}

async fn insert(
    client: &Client,
    Rows { name, versions, closes }: &Rows,
) -> std::result::Result<(), tokio_postgres::Error> {
    let (numbers, records): (Vec<i64>, Vec<&str>) =
        versions.iter().map(|(number, record)| (*number as i64, &**record)).unzip();
    client.execute("INSERT INTO garchd_heads VALUES ($1, $2)", &[name, &numbers.last()]).await?;
    let text = "INSERT INTO garchd_versions SELECT $1::text, * FROM unnest($2::bigint[], $3::text[])";
    client.execute(text, &[name, &numbers, &records]).await?;

    let (dates, numbers): (Vec<&str>, Vec<i64>) = closes.iter().map(|row| (&*row.0, row.1 as i64)).unzip();
    let column = |field: fn(&CloseRow) -> f64| closes.iter().map(field).collect::<Vec<f64>>();
    let text = "INSERT INTO garchd_closes
                SELECT $1::text, * FROM unnest($2::text[], $3::bigint[], $4::float8[], $5::float8[], $6::float8[])";
    client
        .execute(text, &[name, &dates, &numbers, &column(|row| row.2), &column(|row| row.3), &column(|row| row.4)])
        .await
        .map(drop)
}

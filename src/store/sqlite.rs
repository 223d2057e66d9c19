//! The embedded database. Rows are only ever added, so every version stays readable.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension, params};

use super::{Underlying, record};
use crate::error::{Error, ErrorKind};
use crate::market::{Date, Observation, parse_date};

const FORMAT_VERSION: u32 = 1;
/// "GRCH"
const APPLICATION_ID: u32 = 0x4752_4348;

const SCHEMA: &str = "
    CREATE TABLE versions (
        name TEXT NOT NULL, version INTEGER NOT NULL, record TEXT NOT NULL,
        PRIMARY KEY (name, version)
    ) STRICT;
    -- A close holds from its version on, until a later version corrects it.
    CREATE TABLE closes (
        name TEXT NOT NULL, date TEXT NOT NULL, version INTEGER NOT NULL,
        close REAL NOT NULL, dividend REAL NOT NULL, split REAL NOT NULL,
        PRIMARY KEY (name, date, version)
    ) STRICT, WITHOUT ROWID;
";

pub(super) struct Database {
    writer: Mutex<Connection>,
    /// Each has its own connection, so that a quote on an old version waits for no write and no fit.
    version_reader: Mutex<Connection>,
    history_reader: Mutex<Connection>,
    /// A second server on the directory would serve snapshots that the first has outdated.
    _exclusive: File,
}

/// Keeps rusqlite's error type out of the library's public one.
pub(super) struct Failure(pub String);
type Result<T> = std::result::Result<T, Failure>;

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<Failure> for Error {
    fn from(Failure(cause): Failure) -> Self {
        Self::new(ErrorKind::Storage, "", format!("the store failed: {cause}"))
    }
}

fn failure(cause: impl ToString) -> Failure {
    Failure(cause.to_string())
}

impl Database {
    pub fn open(directory: &Path) -> Result<Self> {
        let lock_file = fs::create_dir_all(directory).and_then(|()| File::create(directory.join("lock")));
        let exclusive = lock_file.map_err(failure)?;
        exclusive.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => failure("another garchd is using it"),
            TryLockError::Error(error) => failure(error),
        })?;
        let path = directory.join("garchd.sqlite");
        let mut writer = Connection::open(&path)?;
        adopt(&mut writer)?;
        let reader = || Connection::open(&path).map(Mutex::new);
        Ok(Self {
            writer: Mutex::new(writer),
            version_reader: reader()?,
            history_reader: reader()?,
            _exclusive: exclusive,
        })
    }

    pub fn latest_versions(&self) -> Result<Vec<Underlying>> {
        let reader = lock(&self.version_reader);
        let mut query = reader.prepare(
            "SELECT name, version, record FROM versions
             WHERE (name, version) IN (SELECT name, max(version) FROM versions GROUP BY name)",
        )?;
        query
            .query_and_then([], |row| {
                record::decode(&row.get::<_, String>(0)?, row.get(1)?, &row.get::<_, String>(2)?)
            })?
            .collect()
    }

    pub fn version(&self, name: &str, version: u64) -> Result<Option<Underlying>> {
        let reader = lock(&self.version_reader);
        let mut query = reader.prepare_cached("SELECT record FROM versions WHERE name = ?1 AND version = ?2")?;
        let text: Option<String> = query.query_row(params![name, version], |row| row.get(0)).optional()?;
        text.map(|text| record::decode(name, version, &text)).transpose()
    }

    /// The closes of a version, oldest first.
    pub fn closes(&self, underlying: &Underlying, since: Option<Date>) -> Result<Vec<Observation>> {
        let reader = lock(&self.history_reader);
        // SQLite takes the other columns from the row that has the maximum.
        let mut query = reader.prepare_cached(
            "SELECT date, close, dividend, split, max(version) FROM closes
             WHERE name = ?1 AND date >= ?2 AND version <= ?3 GROUP BY date ORDER BY date",
        )?;
        let since = since.map(|date| date.to_string()).unwrap_or_default();
        let rows = query.query_and_then(params![underlying.name, since, underlying.version], |row| {
            let date = parse_date("", &row.get::<_, String>(0)?).map_err(failure)?;
            Ok(Observation { date: Some(date), close: row.get(1)?, dividend: row.get(2)?, split: row.get(3)? })
        });
        rows?.collect()
    }

    /// Adds a version with the closes that are new in it. When this returns, they are on disk.
    pub fn commit(&self, underlying: &Underlying, closes: &[Observation]) -> Result<()> {
        let Underlying { name, version, .. } = underlying;
        let record = record::encode(underlying);
        let mut writer = lock(&self.writer);
        let transaction = writer.transaction()?;
        transaction
            .prepare_cached("INSERT INTO versions VALUES (?1, ?2, ?3)")?
            .execute(params![name, version, record])?;
        let mut insert = transaction.prepare_cached("INSERT INTO closes VALUES (?1, ?2, ?3, ?4, ?5, ?6)")?;
        for Observation { date, close, dividend, split } in closes {
            insert.execute(params![name, date.map(|date| date.to_string()), version, close, dividend, split])?;
        }
        drop(insert);
        Ok(transaction.commit()?)
    }
}

/// Makes an empty file a store. Anything but a store of a known format is refused before it is written to.
fn adopt(connection: &mut Connection) -> Result<()> {
    let number = |query: &str| connection.query_row(query, [], |row| row.get::<_, u32>(0));
    let is_empty = number("SELECT count(*) FROM sqlite_schema")? == 0;
    let format = number("PRAGMA user_version")?;
    if !is_empty && number("PRAGMA application_id")? != APPLICATION_ID {
        return Err(failure("garchd.sqlite was not written by garchd"));
    }
    if format > FORMAT_VERSION {
        return Err(failure(format!(
            "it has format {format}, and this release reads up to {FORMAT_VERSION}; upgrade garchd"
        )));
    }
    connection.pragma_update(None, "journal_mode", "WAL")?;
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.pragma_update(None, "fullfsync", true)?;
    if is_empty {
        let transaction = connection.transaction()?;
        transaction.execute_batch(SCHEMA)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", FORMAT_VERSION)?;
        transaction.commit()?;
    }
    Ok(())
}

/// A panic rolls its transaction back, so a poisoned connection is still sound.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

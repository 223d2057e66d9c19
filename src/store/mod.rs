//! Versioned underlyings: on disk for safety, and in memory for quotes.

mod record;
mod sqlite;
mod underlying;
mod update;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;

use self::sqlite::{Database, lock};
pub(crate) use self::underlying::{Tracking, Underlying};
pub(crate) use self::update::{Outcome, Update};
use crate::error::{Error, ErrorKind, Result, at_most, quoted};
use crate::limits;
use crate::market::Observation;

pub(crate) struct Store {
    database: Database,
    /// Readers take no lock. Only a new name copies the map.
    latest: ArcSwap<HashMap<String, Arc<ArcSwap<Underlying>>>>,
    /// Writers of one name take turns; names share these by hash.
    turns: [Mutex<()>; 64],
    hasher: RandomState,
}

impl Store {
    pub fn open(directory: &Path) -> Result<Self> {
        let database = Database::open(directory)?;
        let entry = |underlying: Underlying| (underlying.name.clone(), Arc::new(ArcSwap::from_pointee(underlying)));
        let latest = ArcSwap::from_pointee(database.latest_versions()?.into_iter().map(entry).collect());
        Ok(Self { database, latest, turns: std::array::from_fn(|_| Mutex::new(())), hasher: RandomState::new() })
    }

    /// The current version, from memory.
    pub fn latest(&self, name: &str) -> Option<Arc<Underlying>> {
        self.latest.load().get(name).map(|slot| slot.load_full())
    }

    /// The current version, or an earlier one, which is read from disk.
    pub fn get(&self, name: &str, version: Option<u64>) -> Result<Arc<Underlying>> {
        let missing = |field: &str, message| Error::new(ErrorKind::NotFound, field, message);
        let latest =
            self.latest(name).ok_or_else(|| missing("underlying", format!("{} is not stored", quoted(name))))?;
        let Some(version) = version.filter(|&version| version != latest.version) else { return Ok(latest) };
        let earlier = if version < latest.version { self.database.version(name, version)? } else { None };
        earlier.map(Arc::new).ok_or_else(|| {
            missing("version", format!("{} has versions 1 to {}, not {version}", quoted(name), latest.version))
        })
    }

    /// The closes of a version, oldest first.
    pub fn history(&self, underlying: &Underlying) -> Result<Vec<Observation>> {
        Ok(self.database.closes(underlying, None)?)
    }

    /// Applies an update. After an error nothing has changed; after success the change is on disk.
    pub fn write(&self, name: &str, update: &Update) -> Result<Outcome> {
        check_name(name)?;
        if let Some(i) = update.observations.iter().position(|observation| observation.date.is_none()) {
            return Err(Error::invalid(format!("observations[{i}].date"), "is required for a stored underlying"));
        }
        let _turn = lock(&self.turns[self.hasher.hash_one(name) as usize % self.turns.len()]);
        let current = self.latest(name);
        let stored_since =
            |date| current.as_ref().map_or(Ok(Vec::new()), |current| Ok(self.database.closes(current, date)?));
        let outcome = update.apply(name, current.as_deref(), stored_since)?;
        if current.is_none_or(|current| current.version != outcome.underlying.version) {
            self.database.commit(&outcome.underlying, &outcome.closes)?;
            self.publish(Arc::new(outcome.underlying.clone()));
        }
        Ok(outcome)
    }

    fn publish(&self, underlying: Arc<Underlying>) {
        if let Some(slot) = self.latest.load().get(&underlying.name) {
            return slot.store(underlying);
        }
        let slot = Arc::new(ArcSwap::new(underlying.clone()));
        self.latest.rcu(|latest| {
            let mut latest = HashMap::clone(latest);
            latest.insert(underlying.name.clone(), slot.clone());
            latest
        });
    }
}

pub(crate) fn check_name(name: &str) -> Result<()> {
    at_most("underlying", name.len(), limits::NAME_BYTES)?;
    if name.is_empty() || name.trim() != name || name.chars().any(char::is_control) {
        return Err(Error::invalid(
            "underlying",
            format!("{} is empty, or has control characters or outer spaces", quoted(name)),
        ));
    }
    Ok(())
}

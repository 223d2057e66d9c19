//! One memory budget for everything that the engines keep between requests.

use std::any::Any;
use std::cell::RefCell;
use std::convert::Infallible;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::quality::RandomState;
use quick_cache::sync::DefaultLifecycle;
use quick_cache::{Equivalent, OptionsBuilder, Weighter};

/// Something worth keeping. Whether it was kept must never show in an answer.
pub(super) trait Cached: Any + Send + Sync {
    fn bytes(&self) -> usize;
}

/// All that one type of value depends on.
pub(super) trait Key: Clone + Eq + Hash + Any + Send + Sync {
    type Value: Cached;

    /// What it holds on the heap.
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// A key of any type, as the cache holds it.
#[derive(Clone)]
struct StoredKey(Arc<dyn AnyKey>);

trait AnyKey: Any + Send + Sync {
    fn is(&self, stored: &StoredKey) -> bool;
    fn add_to(&self, hasher: &mut dyn Hasher);
    fn bytes(&self) -> usize;
}

impl<K: Key> AnyKey for K {
    fn is(&self, stored: &StoredKey) -> bool {
        (&*stored.0 as &dyn Any).downcast_ref() == Some(self)
    }

    fn add_to(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }

    fn bytes(&self) -> usize {
        size_of::<K>() + self.heap_bytes()
    }
}

impl StoredKey {
    fn of(key: &impl Key) -> Self {
        Self(Arc::new(key.clone()))
    }
}

impl PartialEq for StoredKey {
    fn eq(&self, other: &Self) -> bool {
        self.0.is(other)
    }
}

impl Eq for StoredKey {}

impl Hash for StoredKey {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.add_to(hasher);
    }
}

/// Looks a key up with no allocation.
#[derive(Hash)]
struct BorrowedKey<'a, K>(&'a K);

impl<K: Key> Equivalent<StoredKey> for BorrowedKey<'_, K> {
    fn equivalent(&self, stored: &StoredKey) -> bool {
        self.0.is(stored)
    }
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<StoredKey, Arc<dyn Cached>> for ByBytes {
    fn weight(&self, key: &StoredKey, value: &Arc<dyn Cached>) -> u64 {
        const OVERHEAD: usize = 256;
        (OVERHEAD + key.0.bytes() + value.bytes()) as u64
    }
}

pub(super) struct Cache {
    entries: quick_cache::sync::Cache<StoredKey, Arc<dyn Cached>, ByBytes, RandomState>,
    misses: AtomicU64,
}

impl Cache {
    pub fn new(bytes: u64) -> Self {
        let mut options = OptionsBuilder::new();
        // One sweep can take a good part of the budget, so that is not split, and newcomers get a large share.
        options
            .weight_capacity(bytes)
            .shards(1)
            .hot_allocation(0.6)
            .estimated_items_capacity((bytes >> 16) as usize + 1);
        let options = options.build().expect("the capacity is set");
        let entries = quick_cache::sync::Cache::with_options(
            options,
            ByBytes,
            RandomState::default(),
            DefaultLifecycle::default(),
        );
        Self { entries, misses: AtomicU64::new(0) }
    }

    /// Its bytes, its entries, and how many have had to be computed.
    pub fn usage(&self) -> (u64, usize, u64) {
        (self.entries.weight(), self.entries.len(), self.misses.load(Ordering::Relaxed))
    }

    pub fn get<K: Key>(&self, key: &K) -> Option<Arc<K::Value>> {
        self.entries.get(&BorrowedKey(key)).map(downcast)
    }

    pub fn put<K: Key>(&self, key: &K, value: Arc<K::Value>) {
        self.misses.fetch_add(1, Ordering::Relaxed);
        self.entries.insert(StoredKey::of(key), value);
    }

    /// Callers that miss together wait for one of them to build. So `build` must not use rayon: a
    /// worker that waits on rayon takes up other jobs, and one of those could wait for this key.
    pub fn get_or_build<K: Key>(&self, key: &K, build: impl FnOnce() -> K::Value) -> Arc<K::Value> {
        let Ok(value) = self.entries.get_or_insert_with(&StoredKey::of(key), || {
            self.misses.fetch_add(1, Ordering::Relaxed);
            Ok::<Arc<dyn Cached>, Infallible>(Arc::new(build()))
        });
        downcast(value)
    }
}

/// The cache as one thread of one request sees it. It holds on to what it built last, so that a batch
/// does its work once even if the cache has no room.
pub(super) struct Memo<'a> {
    cache: &'a Cache,
    recent: RefCell<Vec<(StoredKey, Arc<dyn Cached>)>>,
}

impl<'a> Memo<'a> {
    const KEPT: usize = 24;

    pub fn new(cache: &'a Cache) -> Self {
        Self { cache, recent: RefCell::default() }
    }

    pub fn get<K: Key>(&self, key: &K) -> Option<Arc<K::Value>> {
        let mut recent = self.recent.borrow_mut();
        let Some(found) = recent.iter().position(|entry| key.is(&entry.0)) else { return self.cache.get(key) };
        recent[..=found].rotate_right(1);
        Some(downcast(recent[0].1.clone()))
    }

    pub fn get_or_build<K: Key>(&self, key: &K, build: impl FnOnce() -> K::Value) -> Arc<K::Value> {
        self.get(key).unwrap_or_else(|| {
            let value = self.cache.get_or_build(key, build);
            let mut recent = self.recent.borrow_mut();
            recent.insert(0, (StoredKey::of(key), value.clone()));
            recent.truncate(Self::KEPT);
            value
        })
    }
}

fn downcast<T: Cached>(value: Arc<dyn Cached>) -> Arc<T> {
    (value as Arc<dyn Any + Send + Sync>).downcast().expect("a key has one type of value")
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::AtomicUsize;

    use super::*;

    pub struct Bytes(usize);

    impl Cached for Bytes {
        fn bytes(&self) -> usize {
            self.0
        }
    }

    impl Key for u64 {
        type Value = Bytes;
    }

    impl Key for (u64,) {
        type Value = Bytes;
    }

    #[test]
    fn keys_of_two_types_never_meet_though_they_hash_alike() {
        let cache = Cache::new(1 << 20);
        cache.put(&1_u64, Arc::new(Bytes(7)));
        assert_eq!((cache.get(&1_u64).map(|found| found.0), cache.get(&(1_u64,)).is_none()), (Some(7), true));
    }

    #[test]
    fn callers_that_miss_together_build_once() {
        let cache = Cache::new(1 << 20);
        let builds = AtomicUsize::new(0);
        let start = Barrier::new(4);
        let ask = || {
            start.wait();
            Memo::new(&cache).get_or_build(&1_u64, || {
                std::thread::sleep(std::time::Duration::from_millis(50));
                Bytes(builds.fetch_add(1, Ordering::Relaxed))
            });
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(ask))));
        assert_eq!(builds.into_inner(), 1);
    }

    #[test]
    fn a_full_cache_keeps_to_its_budget_and_takes_newcomers() {
        let cache = Cache::new(10 << 20);
        (0..30_u64).for_each(|key| drop(cache.get_or_build(&key, || Bytes(1 << 20))));
        let kept: Vec<u64> = (0..30).filter(|&key| cache.get(&key).is_some()).collect();
        assert!(kept.len() == 9 && kept.ends_with(&[28, 29]), "{kept:?}");
    }
}

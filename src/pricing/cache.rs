//! One memory budget for everything that the engines keep between requests.

use std::any::Any;
use std::cell::RefCell;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::quality::RandomState;
use quick_cache::sync::DefaultLifecycle;
use quick_cache::{OptionsBuilder, Weighter};

/// Something worth keeping. Whether it was kept must never show in an answer.
pub(super) trait Cached: Any + Send + Sync {
    fn bytes(&self) -> usize;
}

/// The first word of a key, which fixes the type of the value.
#[derive(Clone, Copy)]
pub(super) enum Shelf {
    Model,
    Moments,
    Frequencies,
    GridPlan,
    GridKernel,
    GridSurface,
}

type Entry = (Vec<u64>, Arc<dyn Cached>);

#[derive(Clone)]
struct ByBytes;

impl Weighter<Vec<u64>, Arc<dyn Cached>> for ByBytes {
    fn weight(&self, key: &Vec<u64>, value: &Arc<dyn Cached>) -> u64 {
        const OVERHEAD: usize = 256;
        (OVERHEAD + size_of_val(&key[..]) + value.bytes()) as u64
    }
}

pub(super) struct Cache {
    entries: quick_cache::sync::Cache<Vec<u64>, Arc<dyn Cached>, ByBytes, RandomState>,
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

    pub fn get<T: Cached>(&self, key: &[u64]) -> Option<Arc<T>> {
        self.entries.get(key).map(downcast)
    }

    pub fn put<T: Cached>(&self, key: &[u64], value: Arc<T>) {
        self.misses.fetch_add(1, Ordering::Relaxed);
        self.entries.insert(key.into(), value);
    }

    /// Callers that miss together wait for one of them to build. So `build` must not use rayon: a
    /// worker that waits on rayon takes up other jobs, and one of those could wait for this key.
    pub fn get_or_build<T: Cached>(&self, key: &[u64], build: impl FnOnce() -> T) -> Arc<T> {
        let Ok(value) = self.entries.get_or_insert_with(key, || {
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
    recent: RefCell<Vec<Entry>>,
}

impl<'a> Memo<'a> {
    const KEPT: usize = 24;

    pub fn new(cache: &'a Cache) -> Self {
        Self { cache, recent: RefCell::default() }
    }

    pub fn get<T: Cached>(&self, key: &[u64]) -> Option<Arc<T>> {
        let mut recent = self.recent.borrow_mut();
        let Some(found) = recent.iter().position(|entry| *entry.0 == *key) else { return self.cache.get(key) };
        recent[..=found].rotate_right(1);
        Some(downcast(recent[0].1.clone()))
    }

    pub fn get_or_build<T: Cached>(&self, key: &[u64], build: impl FnOnce() -> T) -> Arc<T> {
        self.get(key).unwrap_or_else(|| {
            let value = self.cache.get_or_build(key, build);
            let mut recent = self.recent.borrow_mut();
            recent.insert(0, (key.into(), value.clone()));
            recent.truncate(Self::KEPT);
            value
        })
    }
}

fn downcast<T: Cached>(value: Arc<dyn Cached>) -> Arc<T> {
    (value as Arc<dyn Any + Send + Sync>).downcast().expect("a shelf holds one type")
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::AtomicUsize;

    use super::*;

    struct Bytes(usize);

    impl Cached for Bytes {
        fn bytes(&self) -> usize {
            self.0
        }
    }

    #[test]
    fn callers_that_miss_together_build_once() {
        let (cache, builds, start) = (Cache::new(1 << 20), AtomicUsize::new(0), Barrier::new(4));
        let ask = || {
            start.wait();
            Memo::new(&cache).get_or_build(&[1], || {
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
        (0..30).for_each(|key| drop(cache.get_or_build(&[key], || Bytes(1 << 20))));
        let kept: Vec<u64> = (0..30).filter(|&key| cache.get::<Bytes>(&[key]).is_some()).collect();
        assert!(kept.len() == 9 && kept.ends_with(&[28, 29]), "{kept:?}");
    }
}

//! Stops a computation that nobody waits for any more.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};

/// What long loops look at every few milliseconds.
///
/// Work stops by unwinding, so no loop needs an error path, and no cache ever sees half a result.
#[derive(Clone, Debug, Default)]
pub enum Cancel {
    #[default]
    Never,
    OnFlag(Arc<AtomicBool>),
    /// Stops short of anything slower than reading the cache.
    Impatient,
}

struct Cancelled;

/// Raises the flag when it is dropped, as a handler's future is on a deadline or a disconnect.
pub struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Cancel {
    pub fn new() -> (Self, CancelOnDrop) {
        let flag = Arc::new(AtomicBool::new(false));
        (Self::OnFlag(flag.clone()), CancelOnDrop(flag))
    }

    /// Unwinds to the enclosing [`Self::catch`] if the flag is raised.
    pub fn checkpoint(&self) {
        if matches!(self, Self::OnFlag(flag) if flag.load(Ordering::Relaxed)) {
            resume_unwind(Box::new(Cancelled));
        }
    }

    /// A checkpoint ahead of work that takes more than microseconds, or may wait for another thread.
    pub fn before_slow_work(&self) {
        if self.is_impatient() {
            resume_unwind(Box::new(Cancelled));
        }
        self.checkpoint();
    }

    pub fn is_impatient(&self) -> bool {
        matches!(self, Self::Impatient)
    }

    /// Runs work that has checkpoints. A real panic goes on unwinding.
    pub fn catch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let unless_cancelled = || {
            self.checkpoint();
            work()
        };
        catch_unwind(AssertUnwindSafe(unless_cancelled)).unwrap_or_else(|payload| match payload.is::<Cancelled>() {
            true => Err(Error::new(ErrorKind::Cancelled, "", "the caller left")),
            false => resume_unwind(payload),
        })
    }
}

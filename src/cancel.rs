//! Stops a computation that nobody waits for any more.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};

/// A flag that long loops look at every few milliseconds. The default one is never raised.
///
/// Work stops by unwinding, so no loop needs an error path, and no cache ever sees half a result.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cancel(Option<Arc<AtomicBool>>);

struct Cancelled;

/// Raises the flag when it is dropped, as a handler's future is on a deadline or a disconnect.
pub(crate) struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Cancel {
    pub fn new() -> (Self, CancelOnDrop) {
        let flag = Arc::new(AtomicBool::new(false));
        (Self(Some(flag.clone())), CancelOnDrop(flag))
    }

    /// Unwinds to the enclosing [`Self::catch`] if the flag is raised.
    pub fn checkpoint(&self) {
        if self.0.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            resume_unwind(Box::new(Cancelled));
        }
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

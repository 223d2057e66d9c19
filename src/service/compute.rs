//! Keeps blocking work off the tokio threads.

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::oneshot;
use tonic::Status;

use super::status::panicked;
use crate::cancel::Cancel;
use crate::error::Result;

pub(super) struct Pool(ThreadPool);

impl Pool {
    /// Zero threads means one for each CPU.
    pub fn new(name: &'static str, threads: usize) -> Result<Self, ThreadPoolBuildError> {
        let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(move |i| format!("{name}-{i}"));
        // Without a handler a panic would abort the process. The dropped sender tells the caller.
        builder.panic_handler(|_| {}).build().map(Self)
    }

    /// Dropping the future cancels the job.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
    ) -> Result<T, Status> {
        let ((sender, receiver), (cancel, _on_drop)) = (oneshot::channel(), Cancel::new());
        let span = tracing::Span::current();
        self.0.spawn_fifo(move || drop(sender.send(span.in_scope(|| cancel.catch(|| job(&cancel))))));
        Ok(receiver.await.map_err(|_| panicked())??)
    }
}

/// Runs work that waits for the disk, on a thread that no computation needs.
pub(super) async fn on_disk<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T, Status> {
    let span = tracing::Span::current();
    Ok(tokio::task::spawn_blocking(move || span.in_scope(job)).await.map_err(|_| panicked())??)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_fails_one_job() {
        let pool = Pool::new("test", 1).unwrap();
        assert_eq!(pool.run::<()>(|_| panic!("on purpose")).await.unwrap_err().code(), tonic::Code::Internal);
        assert_eq!(pool.run(|_| Ok(7)).await.unwrap(), 7);
    }
}

//! Turns a long job into a stream: its progress, and then its result.

use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::api;
use crate::calibration::Progress;

const BETWEEN_REPORTS: Duration = Duration::from_millis(100);

/// Takes reports from any thread. Only the latest is kept, so a slow reader holds no work up.
pub(super) struct Reporter(watch::Sender<api::Progress>);

impl Reporter {
    pub fn report(&self, Progress { stage, done }: Progress) {
        self.0
            .send_modify(|last| *last = api::Progress { stage: stage.to_owned(), done: last.done.max(done).min(1.0) });
    }
}

/// The job is dropped when the stream is.
pub(super) fn stream<M: Send + 'static, F: Future<Output = Result<M, Status>> + Send + 'static>(
    job: impl FnOnce(Reporter) -> F,
    as_message: fn(api::Progress) -> M,
) -> ReceiverStream<Result<M, Status>> {
    let (reports, mut latest) = watch::channel(api::Progress { stage: "queued".to_owned(), done: 0.0 });
    let (job, (sender, receiver)) = (job(Reporter(reports)), mpsc::channel(1));
    let task = async move {
        let relay = async {
            while let Ok(room) = sender.reserve().await {
                room.send(Ok(as_message(latest.borrow_and_update().clone())));
                tokio::time::sleep(BETWEEN_REPORTS).await;
                if latest.changed().await.is_err() {
                    break;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            () = relay => {}
            () = sender.closed() => {}
            result = job => sender.send(result).await.unwrap_or(()),
        }
    };
    tokio::spawn(tracing::Instrument::in_current_span(task));
    ReceiverStream::new(receiver)
}

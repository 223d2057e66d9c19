//! Pools of work. Each has its own threads and a bounded queue, and refuses at once what would overfill it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::{Semaphore, oneshot};
use tonic::Status;

use super::status::{exhausted, panicked};
use garchd_core::cancel::Cancel;
use garchd_core::error::Result;

/// However cheap they are.
const MOST_JOBS: usize = 4096;

pub(super) struct Pools {
    pub quotes: Arc<Pool>,
    /// Books, scenarios, and valuations too heavy to count as quotes.
    pub books: Arc<Pool>,
    pub fits: Arc<Pool>,
    /// Work that waits for the database.
    pub store: Arc<Pool>,
}

impl Pools {
    pub fn new(threads: usize, background_threads: usize, quote_queue: Duration) -> Result<Self, ThreadPoolBuildError> {
        Ok(Self {
            quotes: Pool::new("quotes", threads, quote_queue, false)?,
            books: Pool::new("books", background_threads, Duration::from_secs(30), true)?,
            fits: Pool::new("fits", background_threads, Duration::from_secs(300), true)?,
            store: Pool::new("store", 8, Duration::from_secs(2), false)?,
        })
    }

    pub fn all(&self) -> [&Pool; 4] {
        [&self.quotes, &self.books, &self.fits, &self.store]
    }
}

pub(super) struct Pool {
    pub name: &'static str,
    threads: ThreadPool,
    /// Jobs wait here and not in rayon, where a thread that is waiting would take them up in any number.
    turns: Arc<Semaphore>,
    /// The longest wait that a job is admitted to, in seconds.
    patience: f64,
    load: Mutex<Load>,
}

/// What is queued or running.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub jobs: usize,
    pub shed: u64,
    /// As estimated, in seconds of one core.
    cost: f64,
    /// Recent jobs' time on a thread, and their estimates. The ratio suits the estimates to the machine and the load.
    record: (f64, f64),
}

/// A job's share of the load, given back when the job ends or its caller leaves the queue.
struct Place {
    pool: Arc<Pool>,
    cost: f64,
}

impl Pool {
    fn new(
        name: &'static str,
        threads: usize,
        patience: Duration,
        gives_way: bool,
    ) -> Result<Arc<Self>, ThreadPoolBuildError> {
        let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(move |i| format!("{name}-{i}"));
        // Without a handler a panic would abort the process. The dropped sender tells the caller.
        let built = builder
            .panic_handler(|_| {})
            .start_handler(move |_| {
                if gives_way {
                    give_way()
                }
            })
            .build()?;
        // One turn more than threads, so that none idles while the next job is woken.
        let turns = Arc::new(Semaphore::new(threads + 1));
        let patience = patience.as_secs_f64();
        let load = Mutex::new(Load { jobs: 0, shed: 0, cost: 0.0, record: (1e-3, 1e-3) });
        Ok(Arc::new(Self { name, threads: built, turns, patience, load }))
    }

    pub fn load(&self) -> MutexGuard<'_, Load> {
        self.load.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The seconds that a new job would wait.
    pub fn wait(&self, load: &Load) -> f64 {
        load.cost * (load.record.0 / load.record.1).clamp(0.01, 100.0) / self.threads.current_num_threads() as f64
    }

    /// Refuses a job, or the start of a stream, if the queue is full.
    pub fn check_room(&self) -> Result<(), Status> {
        self.admit(&mut self.load())
    }

    fn admit(&self, load: &mut Load) -> Result<(), Status> {
        let wait = self.wait(load);
        if load.jobs < self.threads.current_num_threads() || (load.jobs < MOST_JOBS && wait <= self.patience) {
            return Ok(());
        }
        load.shed += 1;
        Err(exhausted(
            &format!("the queue for {} is full", self.name),
            Duration::from_secs_f64((0.5 * wait).clamp(0.01, 30.0)),
        ))
    }

    /// Queues a job that should take `cost` seconds of one core. Dropping the future cancels the job.
    pub fn run<T: Send + 'static, J: FnOnce(&Cancel) -> Result<T> + Send + 'static>(
        self: &Arc<Self>,
        cost: f64,
        job: J,
    ) -> Result<impl Future<Output = Result<T, Status>> + use<T, J>, Status> {
        let mut load = self.load();
        self.admit(&mut load)?;
        Ok(self.place(&mut load, cost).run(job))
    }

    /// The same for a part of a stream that has been admitted, which waits however long the queue is.
    pub async fn run_admitted<T: Send + 'static>(
        self: &Arc<Self>,
        cost: f64,
        job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
    ) -> Result<T, Status> {
        let place = self.place(&mut self.load(), cost);
        place.run(job).await
    }

    fn place(self: &Arc<Self>, load: &mut Load, cost: f64) -> Place {
        (load.jobs, load.cost) = (load.jobs + 1, load.cost + cost);
        Place { pool: self.clone(), cost }
    }
}

impl Place {
    async fn run<T: Send + 'static>(
        self,
        job: impl FnOnce(&Cancel) -> Result<T> + Send + 'static,
    ) -> Result<T, Status> {
        let pool = self.pool.clone();
        let turn = pool.turns.clone().acquire_owned().await.expect("it is never closed");
        let (sender, receiver) = oneshot::channel();
        let (cancel, _on_drop) = Cancel::new();
        let span = tracing::info_span!("compute", lane = pool.name);
        pool.threads.spawn_fifo(move || {
            let start = Instant::now();
            let result = span.in_scope(|| cancel.catch(|| job(&cancel)));
            if result.is_ok() {
                let record = &mut self.pool.load().record;
                *record = (0.95 * record.0 + start.elapsed().as_secs_f64(), 0.95 * record.1 + self.cost);
            }
            drop((turn, self));
            drop(sender.send(result));
        });
        Ok(receiver.await.map_err(|_| panicked())??)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut load = self.pool.load();
        load.jobs -= 1;
        load.cost = if load.jobs == 0 { 0.0 } else { load.cost - self.cost };
    }
}

/// Has the kernel take this thread off its CPU as soon as another wakes. A nice thread would keep it for a time slice.
fn give_way() {
    #[cfg(target_os = "linux")]
    {
        use thread_priority::{NormalThreadSchedulePolicy::Idle, ThreadPriority, ThreadSchedulePolicy::Normal};
        let thread = thread_priority::thread_native_id();
        if let Err(error) = thread_priority::set_thread_priority_and_policy(thread, ThreadPriority::Min, Normal(Idle)) {
            tracing::warn!(%error, "books and fits will compete with quotes for the CPU");
        }
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    #[tokio::test]
    async fn a_panic_fails_one_job_and_frees_its_place() {
        let pool = Pool::new("test", 1, Duration::ZERO, false).unwrap();
        for _ in 0..3 {
            let failed: Result<(), _> = pool.run_admitted(1.0, |_| panic!("on purpose")).await;
            assert_eq!(failed.unwrap_err().code(), Code::Internal);
        }
        assert_eq!(pool.run_admitted(1.0, |_| Ok(7)).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn the_queue_is_bounded_by_cost() {
        let pool = Pool::new("test", 2, Duration::from_secs(1), false).unwrap();
        let queued: Vec<_> = (0..100).map_while(|_| pool.run(0.3, |_| Ok(())).ok()).collect();
        // The eighth would wait for seven, on two threads.
        assert_eq!((queued.len(), pool.load().shed), (7, 1));
        drop(queued);
        assert_eq!(pool.load().jobs, 0);
    }
}

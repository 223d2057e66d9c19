//! Sends calls on a schedule, whatever the replies do.

use std::fmt;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use tonic::{Code, Status};

use crate::support::process::RUNTIME;

pub struct Tally {
    /// Microseconds from when each good call was due, so that a stall counts against every call that it delays.
    pub latencies: Histogram<u64>,
    pub shed: u64,
    pub failed: u64,
    /// Good replies a second.
    pub goodput: f64,
}

impl Tally {
    pub fn p99(&self) -> f64 {
        self.latencies.value_at_quantile(0.99) as f64
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|quantile| self.latencies.value_at_quantile(quantile));
        write!(
            f,
            "{:.0}/s, p50 {p50} us, p99 {p99} us, p99.9 {p999} us, {} shed, {} failed",
            self.goodput, self.shed, self.failed
        )
    }
}

pub fn open_loop<F: Future<Output = Result<(), Status>> + Send + 'static>(
    rate: f64,
    seconds: f64,
    call: impl Fn() -> F,
) -> Tally {
    let start = Instant::now();
    let (sender, outcomes) = std::sync::mpsc::channel();
    for number in 0..(rate * seconds) as u64 {
        let due = start + Duration::from_secs_f64(number as f64 / rate);
        // A plain sleep is finer than the runtime's timer, which counts in milliseconds.
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let reply = call();
        let sender = sender.clone();
        RUNTIME.spawn(async move { sender.send((reply.await.map_err(|status| status.code()), due.elapsed())) });
    }
    drop(sender);
    let mut tally = Tally { latencies: Histogram::new(3).unwrap(), shed: 0, failed: 0, goodput: 0.0 };
    for (outcome, latency) in outcomes {
        match outcome {
            Ok(()) => tally.latencies.record(latency.as_micros() as u64).unwrap(),
            Err(Code::ResourceExhausted) => tally.shed += 1,
            Err(_) => tally.failed += 1,
        }
    }
    Tally { goodput: tally.latencies.len() as f64 / start.elapsed().as_secs_f64(), ..tally }
}

/// The most replies a second, found by keeping this many calls under way.
pub fn capacity<F: Future<Output = Result<(), Status>> + Send + 'static>(
    callers: usize,
    seconds: f64,
    call: impl Fn() -> F + Clone + Send + 'static,
) -> f64 {
    let start = Instant::now();
    let caller = |_| {
        let call = call.clone();
        RUNTIME.spawn(async move {
            let mut replies = 0;
            while start.elapsed().as_secs_f64() < seconds {
                replies += u32::from(call().await.is_ok());
            }
            replies
        })
    };
    let callers: Vec<_> = (0..callers).map(caller).collect();
    f64::from(callers.into_iter().map(|caller| RUNTIME.block_on(caller).unwrap()).sum::<u32>())
        / start.elapsed().as_secs_f64()
}

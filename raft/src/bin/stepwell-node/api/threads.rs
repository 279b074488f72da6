//! Runs work that may block, away from the threads that run Raft's tasks.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, mpsc, oneshot};

use super::error::{ApiError, Code, Result};

/// Enough to keep a disk's queue full. The rest of tokio's 512 stay free for the library.
const MAX_THREADS: usize = 32;
/// A lookup in memory takes microseconds. One that took this long probably waited for the disk.
const SLOW: Duration = Duration::from_micros(200);

type Job = Box<dyn FnOnce() + Send>;

#[derive(Clone)]
pub(super) struct Threads {
    permits: Arc<Semaphore>,
    /// It holds at most one job for each connection.
    lookups: mpsc::UnboundedSender<Job>,
}

impl Threads {
    pub(super) fn start() -> Self {
        let permits = Arc::new(Semaphore::new(MAX_THREADS));
        let (lookups, queue) = mpsc::unbounded_channel();
        tokio::spawn(gather(queue, permits.clone()));
        Self { permits, lookups }
    }

    /// Runs `work` on a thread of its own.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let (job, outcome) = job(work);
        spawn(vec![job], self.permits.clone()).await;
        outcome.await
    }

    /// Runs `work`, which is usually over in microseconds, on one thread with others of its kind.
    /// Waking a thread costs more than a lookup, and one round of heartbeats releases many at once.
    pub(super) async fn run_lookup<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let (job, outcome) = job(work);
        let _ = self.lookups.send(job);
        outcome.await
    }
}

fn job<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> (Job, impl Future<Output = Result<T>>) {
    let (sender, outcome) = oneshot::channel();
    let lost = |_| ApiError::new(Code::Internal, "the work ended without a result; see the log");
    (Box::new(move || drop(sender.send(work()))), async move { outcome.await.map_err(lost) })
}

async fn gather(mut queue: mpsc::UnboundedReceiver<Job>, permits: Arc<Semaphore>) {
    while let Some(first) = queue.recv().await {
        // The requests that are ready to run add theirs meanwhile.
        tokio::task::yield_now().await;
        let mut jobs = vec![first];
        while let Ok(job) = queue.try_recv() {
            jobs.push(job);
        }
        spawn(jobs, permits.clone()).await;
    }
}

async fn spawn(jobs: Vec<Job>, permits: Arc<Semaphore>) {
    let permit = permits.clone().acquire_owned().await;
    tokio::task::spawn_blocking(move || {
        let _held = permit;
        run_in_turn(jobs, &permits);
    });
}

/// After a slow job, half of the rest go to another thread. So reads of the disk soon run in parallel.
fn run_in_turn(mut jobs: Vec<Job>, permits: &Arc<Semaphore>) {
    jobs.reverse();
    while let Some(job) = jobs.pop() {
        let start = Instant::now();
        job();
        if jobs.len() > 1 && start.elapsed() > SLOW {
            let mut half = jobs.split_off(jobs.len() / 2);
            half.reverse();
            tokio::spawn(spawn(half, permits.clone()));
        }
    }
}

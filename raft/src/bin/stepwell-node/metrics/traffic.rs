//! Counts of connections and requests.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use hyper::StatusCode;

use super::page::Page;

/// The upper bounds of the histogram's buckets, in seconds. One more takes the rest.
const BUCKETS: [f64; 12] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0];
/// Counters are indexed by the status itself, so that there is no list of them to keep true.
const STATUS_LIMIT: usize = 600;

/// What a request is counted as.
#[derive(Clone, Copy)]
pub(crate) enum Operation {
    Get,
    Put,
    Delete,
    Scan,
    DeleteRange,
    Batch,
    Members,
    /// Status, health, metrics, and whatever has no route.
    Other,
}

/// In the order of [`Operation`].
const OPERATIONS: [&str; 8] =
    ["get", "put", "delete", "scan", "delete_range", "batch", "members", "other"];

struct Requests {
    by_status: Box<[AtomicU64]>,
    by_bucket: [AtomicU64; BUCKETS.len() + 1],
    microseconds: AtomicU64,
}

pub(crate) struct Traffic {
    max_connections: usize,
    connections: AtomicU64,
    refused_connections: AtomicU64,
    requests: [Requests; OPERATIONS.len()],
}

/// Counts as an open connection until it is dropped.
pub(crate) struct OpenConnection<'a>(&'a Traffic);

impl Drop for OpenConnection<'_> {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Relaxed);
    }
}

impl Traffic {
    pub(crate) fn new(max_connections: usize) -> Self {
        Self {
            max_connections,
            connections: AtomicU64::new(0),
            refused_connections: AtomicU64::new(0),
            requests: OPERATIONS.map(|_| Requests {
                by_status: (0..STATUS_LIMIT).map(|_| AtomicU64::new(0)).collect(),
                by_bucket: Default::default(),
                microseconds: AtomicU64::new(0),
            }),
        }
    }

    pub(crate) fn connection_opened(&self) -> OpenConnection<'_> {
        self.connections.fetch_add(1, Relaxed);
        OpenConnection(self)
    }

    pub(crate) fn connection_refused(&self) {
        self.refused_connections.fetch_add(1, Relaxed);
    }

    pub(crate) fn answered(&self, operation: Operation, status: StatusCode, time: Duration) {
        let requests = &self.requests[operation as usize];
        if let Some(count) = requests.by_status.get(usize::from(status.as_u16())) {
            count.fetch_add(1, Relaxed);
        }
        let seconds = time.as_secs_f64();
        requests.by_bucket[BUCKETS.partition_point(|&bound| bound < seconds)].fetch_add(1, Relaxed);
        requests.microseconds.fetch_add(time.as_micros() as u64, Relaxed);
    }

    pub(crate) fn put_on(&self, page: &mut Page) {
        page.gauge("http_connections", "Clients' connections.", self.connections.load(Relaxed));
        page.gauge("http_max_connections", "The limit on them.", self.max_connections);
        let refused = self.refused_connections.load(Relaxed);
        page.counter("http_refused_connections_total", "Connections that were refused.", refused);

        page.begin("http_requests_total", "counter", "Requests that were answered.");
        for (operation, requests) in OPERATIONS.iter().zip(&self.requests) {
            requests.put_counts(page, operation);
        }
        page.begin("http_request_seconds", "histogram", "From a request's headers to its answer.");
        for (operation, requests) in OPERATIONS.iter().zip(&self.requests) {
            requests.put_histogram(page, operation);
        }
    }
}

impl Requests {
    fn put_counts(&self, page: &mut Page, operation: &str) {
        for (code, count) in self.by_status.iter().map(|count| count.load(Relaxed)).enumerate() {
            if count > 0 {
                let labels = [("operation", &operation as _), ("code", &code as _)];
                page.sample("http_requests_total", &labels, count);
            }
        }
    }

    fn put_histogram(&self, page: &mut Page, operation: &str) {
        let label = ("operation", &operation as _);
        let bounds = BUCKETS.iter().map(f64::to_string).chain(["+Inf".to_owned()]);
        let mut total = 0;
        for (bound, count) in bounds.zip(&self.by_bucket) {
            total += count.load(Relaxed);
            page.sample("http_request_seconds_bucket", &[label, ("le", &bound)], total);
        }
        let seconds = self.microseconds.load(Relaxed) as f64 / 1e6;
        page.sample("http_request_seconds_sum", &[label], seconds);
        page.sample("http_request_seconds_count", &[label], total);
    }
}

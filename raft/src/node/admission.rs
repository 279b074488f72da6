//! Bounds the writes that wait on a node.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::blocking::lock;
use crate::error::{Error, ErrorKind, Result};

/// The most writes that wait on one node, which may have 64 MiB together. One more fails at once with
/// [`ErrorKind::Busy`]. So does a write of 64 KiB or more, while another that large has waited for
/// over a fifth of its timeout.
pub const MAX_WAITING_WRITES: usize = 4096;

const MAX_WAITING_BYTES: usize = 64 << 20;

/// The limit on bytes suits a fast cluster. In a slow one, large writes within it would queue until
/// every write behind them ran out of time. So they are also limited by how long they wait.
const LARGE_WRITE: usize = 64 << 10;
const SHARE_OF_TIMEOUT: u32 = 5;

#[derive(Default)]
pub(super) struct Admission(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    writes: usize,
    bytes: usize,
    /// How many large writes become late at each time.
    late_at: BTreeMap<Instant, usize>,
}

/// A write's place, until this is dropped.
pub(super) struct Ticket<'a> {
    admission: &'a Admission,
    bytes: usize,
    late_at: Option<Instant>,
}

impl Admission {
    pub(super) fn admit(&self, bytes: usize, timeout: Duration) -> Result<Ticket<'_>> {
        let now = (bytes >= LARGE_WRITE).then(Instant::now);
        let mut waiting = lock(&self.0);
        let is_late = waiting.late_at.keys().next().is_some_and(|&first| Some(first) < now);
        if is_late
            || waiting.writes >= MAX_WAITING_WRITES
            || waiting.bytes + bytes > MAX_WAITING_BYTES
        {
            let Waiting { writes, bytes, .. } = *waiting;
            let message = format!(
                "{writes} writes of {bytes} bytes are waiting, and there is no room for more"
            );
            return Err(Error::new(ErrorKind::Busy, message));
        }
        waiting.writes += 1;
        waiting.bytes += bytes;
        let late_at = now.map(|now| now + timeout / SHARE_OF_TIMEOUT);
        if let Some(time) = late_at {
            *waiting.late_at.entry(time).or_default() += 1;
        }
        Ok(Ticket { admission: self, bytes, late_at })
    }

    pub(super) fn waiting_writes(&self) -> usize {
        lock(&self.0).writes
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut waiting = lock(&self.admission.0);
        waiting.writes -= 1;
        waiting.bytes -= self.bytes;
        if let Some(time) = self.late_at
            && let Some(count @ 2..) = waiting.late_at.remove(&time)
        {
            waiting.late_at.insert(time, count - 1);
        }
    }
}

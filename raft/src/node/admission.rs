//! Bounds the writes that wait on a node.

use std::sync::Mutex;

use crate::blocking::lock;
use crate::error::{Error, ErrorKind, Result};

/// The most writes that wait on one node, which may have 64 MiB together. One more fails at once with
/// [`ErrorKind::Busy`].
pub const MAX_WAITING_WRITES: usize = 4096;

const MAX_WAITING_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Admission(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    writes: usize,
    bytes: usize,
}

/// A write's place, until this is dropped.
pub(super) struct Ticket<'a> {
    admission: &'a Admission,
    bytes: usize,
}

impl Admission {
    pub(super) fn admit(&self, bytes: usize) -> Result<Ticket<'_>> {
        let mut waiting = lock(&self.0);
        if waiting.writes >= MAX_WAITING_WRITES || waiting.bytes + bytes > MAX_WAITING_BYTES {
            let Waiting { writes, bytes } = *waiting;
            let message = format!(
                "{writes} writes of {bytes} bytes are waiting, and there is no room for more"
            );
            return Err(Error::new(ErrorKind::Busy, message));
        }
        waiting.writes += 1;
        waiting.bytes += bytes;
        Ok(Ticket { admission: self, bytes })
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
    }
}

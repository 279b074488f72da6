//! A time that only the test moves, and the frames of the pairs that expire by it.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use crc_fast::CrcAlgorithm::Crc32IsoHdlc;

const MAGIC: &[u8] = b"\xe5SW\x01";
const HEADER_LEN: usize = 16;
/// Times are in milliseconds since 1970.
const FIRST_TIME: u64 = 1_000_000_000_000;
/// No test lets this many milliseconds pass.
pub(super) const LONG_LIFETIME: u64 = 1 << 44;

/// The clock of a database. Its clones are the same clock.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    elapsed: Arc<AtomicU64>,
    owner: Arc<Mutex<()>>,
}

/// The sole right to move a clock. Only its holder knows which deadline a put will get.
pub(super) struct HeldClock<'a> {
    clock: &'a Clock,
    _guard: MutexGuard<'a, ()>,
}

impl Clock {
    pub(super) fn now(&self) -> u64 {
        FIRST_TIME + self.elapsed.load(SeqCst)
    }

    pub(super) fn system_time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.now())
    }

    pub(super) fn hold(&self) -> HeldClock<'_> {
        HeldClock { clock: self, _guard: self.owner.lock().unwrap_or_else(PoisonError::into_inner) }
    }
}

impl HeldClock<'_> {
    pub(super) fn advance_to(&self, time: u64) {
        self.clock.elapsed.fetch_max(time - FIRST_TIME, SeqCst);
    }
}

/// What is stored for `value`. It follows the documented format, and shares no code with the engine.
pub(super) fn frame(key: &[u8], deadline: u64, value: &[u8]) -> Vec<u8> {
    let deadline = deadline.to_be_bytes();
    let checksum = crc_fast::checksum(Crc32IsoHdlc, &[key, &deadline].concat()) as u32;
    [MAGIC, &deadline, &checksum.to_be_bytes(), value].concat()
}

fn deadline_of(stored: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(*stored.strip_prefix(MAGIC)?.first_chunk()?))
}

/// What an expiring key space shows of `stored`.
pub(super) fn shown<'a>(key: &[u8], stored: &'a [u8], now: u64) -> Option<&'a [u8]> {
    match deadline_of(stored).filter(|&deadline| stored.starts_with(&frame(key, deadline, &[]))) {
        Some(deadline) => (now < deadline).then(|| &stored[HEADER_LEN..]),
        None => Some(stored),
    }
}

/// Whether this is a frame that expires before the operation that wrote it returns.
pub(super) fn is_short_lived(stored: &[u8]) -> bool {
    deadline_of(stored).is_some_and(|deadline| deadline < FIRST_TIME + LONG_LIFETIME)
}

//! What Linux says of this process, which treats every engine alike. Elsewhere the figures are absent.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, thread};

const SAMPLING_INTERVAL: Duration = Duration::from_millis(20);

/// The value of the first line `name: value` in a file under `/proc`.
pub(crate) fn field(path: &str, name: &str) -> Option<String> {
    // On Windows the path would name a file on the current drive.
    if cfg!(not(target_os = "linux")) {
        return None;
    }
    let text = fs::read_to_string(path).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(found, _)| found.trim() == name).map(|(_, value)| value.trim().to_owned())
}

/// The bytes sent to storage so far, through mappings too.
pub(crate) fn bytes_written() -> Option<u64> {
    field("/proc/self/io", "write_bytes")?.parse().ok()
}

/// The bytes fetched from storage so far, with what the kernel has read ahead.
pub(crate) fn bytes_fetched() -> Option<u64> {
    field("/proc/self/io", "read_bytes")?.parse().ok()
}

/// Resident memory that no file backs: the heap and the stacks.
pub(crate) fn heap() -> Option<u64> {
    let kibibytes: u64 =
        field("/proc/self/status", "RssAnon")?.strip_suffix(" kB")?.parse().ok()?;
    Some(kibibytes << 10)
}

/// Runs `work`, and returns the largest heap that was seen meanwhile too.
pub(crate) fn with_peak_heap<T>(work: impl FnOnce() -> T) -> (T, Option<u64>) {
    thread::scope(|scope| {
        let (running, stopped) = mpsc::channel::<()>();
        let sampler = scope.spawn(move || {
            let mut peak = heap();
            while stopped.recv_timeout(SAMPLING_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                peak = peak.max(heap());
            }
            peak.max(heap())
        });
        let result = work();
        drop(running);
        (result, sampler.join().unwrap_or_default())
    })
}

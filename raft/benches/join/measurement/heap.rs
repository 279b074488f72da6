//! The peak of a process's anonymous memory: its heap and stacks, without the files that it maps.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

/// Linux keeps a peak only of all resident memory, so `RssAnon` has to be sampled.
const INTERVAL: Duration = Duration::from_millis(5);

pub(super) struct PeakHeap {
    stop: mpsc::Sender<()>,
    sampler: JoinHandle<u64>,
}

impl PeakHeap {
    pub(super) fn watch(pid: u32) -> Self {
        let (stop, stopped) = mpsc::channel();
        let sampler = std::thread::spawn(move || {
            let mut peak = anonymous_bytes(pid);
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                peak = peak.max(anonymous_bytes(pid));
            }
            peak
        });
        Self { stop, sampler }
    }

    /// Gives the peak in bytes.
    pub(super) fn stop(self) -> u64 {
        drop(self.stop);
        self.sampler.join().unwrap()
    }
}

fn anonymous_bytes(pid: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"));
    let kibibytes = line.expect("the node runs").trim().trim_end_matches(" kB");
    kibibytes.parse::<u64>().unwrap() << 10
}

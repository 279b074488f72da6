//! Which members are being sent a snapshot.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::blocking::lock;

#[derive(Clone, Default)]
pub(crate) struct Transfers(Arc<Mutex<HashMap<u64, Activity>>>);

#[derive(Default)]
struct Activity {
    running: usize,
    last_ended: Option<Instant>,
}

/// A transfer counts as running until this is dropped.
pub(super) struct Transfer<'a> {
    transfers: &'a Transfers,
    id: u64,
}

impl Transfers {
    pub(super) fn begin(&self, id: u64) -> Transfer<'_> {
        lock(&self.0).entry(id).or_default().running += 1;
        Transfer { transfers: self, id }
    }

    /// Whether a transfer to the node `id` is running, or has ended within `period`.
    pub(crate) fn was_active(&self, id: u64, period: Duration) -> bool {
        let is_recent = |time: Instant| time.elapsed() < period;
        lock(&self.0)
            .get(&id)
            .is_some_and(|it| it.running > 0 || it.last_ended.is_some_and(is_recent))
    }
}

impl Drop for Transfer<'_> {
    fn drop(&mut self) {
        if let Some(activity) = lock(&self.transfers.0).get_mut(&self.id) {
            activity.running -= 1;
            activity.last_ended = Some(Instant::now());
        }
    }
}

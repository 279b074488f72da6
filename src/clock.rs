//! The time by which pairs expire.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::format::expiry_frame::Time;

/// The system's, unless the caller has given one.
#[derive(Clone, Default)]
pub(crate) struct Clock(Option<Arc<dyn Fn() -> SystemTime + Send + Sync>>);

impl Clock {
    pub(crate) fn new(now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(now)))
    }

    pub(crate) fn now(&self) -> Time {
        self.after(Duration::ZERO)
    }

    /// It rounds down, so that no pair outlives its time.
    pub(crate) fn after(&self, lifetime: Duration) -> Time {
        let now = self.0.as_ref().map_or_else(SystemTime::now, |now| now());
        let since_1970 = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Time(u64::try_from(since_1970.saturating_add(lifetime).as_millis()).unwrap_or(u64::MAX))
    }

    /// How long to sleep before looking whether `time` has come. The system's clock may be set, or
    /// run on while the machine is suspended, and the caller's may leap at any moment.
    pub(crate) fn pause_before(&self, time: Time) -> Duration {
        let longest = Duration::from_secs(if self.0.is_some() { 1 } else { 60 });
        Duration::from_millis(time.0.saturating_sub(self.now().0)).min(longest)
    }
}

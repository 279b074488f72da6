//! What was written and when, and so what a crash may leave.

use stepwell_testkit::check::{Check, Violation};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::random::Rng;

use crate::data::{Model, compare};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crash {
    Kill,
    PowerCut,
}

impl Crash {
    pub(crate) const BOTH: [Self; 2] = [Self::Kill, Self::PowerCut];

    pub(crate) fn strike(self, image: &Image, rng: &mut Rng) -> Disk {
        match self {
            Self::Kill => image.after_kill(rng),
            Self::PowerCut => image.after_power_cut(rng),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// A write that survives a kill.
    Logged,
    /// A write or an open, which survives a power cut with everything before it.
    Durable,
    /// A sync or a checkpoint. It is no write, so one that failed before it may still be found.
    Synced,
    Failed,
}

/// One call of the tree. Times are counts of the disk's calls.
#[derive(Clone)]
pub(crate) struct Event {
    /// The pairs after it, or if it has failed, those that it would have left.
    pub(crate) pairs: Model,
    pub(crate) started: u64,
    pub(crate) returned: u64,
    pub(crate) outcome: Outcome,
}

/// The calls of one thread, from the oldest whose result may yet be found.
#[derive(Clone)]
pub(crate) struct History(Vec<Event>);

impl History {
    pub(crate) fn of_nothing() -> Self {
        Self(vec![Event {
            pairs: Model::new(),
            started: 0,
            returned: 0,
            outcome: Outcome::Durable,
        }])
    }

    pub(crate) fn push(&mut self, event: Event) {
        self.0.push(event);
    }

    /// The history of the disk that a crash at `time` leaves, whose own clock starts at zero.
    pub(crate) fn after(&self, crash: Crash, time: u64) -> Self {
        let is_write = |event: &Event| matches!(event.outcome, Outcome::Logged | Outcome::Durable);
        let last_write = self.0.iter().rposition(|event| is_write(event) && event.returned <= time);
        let mut events = Vec::new();
        for (index, event) in self.0.iter().enumerate().filter(|(_, event)| event.started <= time) {
            if event.outcome == Outcome::Failed && Some(index) < last_write {
                continue;
            }
            let is_certain = event.returned <= time
                && (crash == Crash::Kill || event.outcome != Outcome::Logged);
            if is_certain && event.outcome == Outcome::Durable {
                events.clear();
            }
            if is_certain && event.outcome == Outcome::Synced {
                events.retain(|earlier: &Event| earlier.outcome == Outcome::Failed);
            }
            let returned = if is_certain { 0 } else { u64::MAX };
            events.push(Event { started: 0, returned, ..event.clone() });
        }
        Self(events)
    }

    /// Checks what an open has found, with no power cut since the last event.
    pub(crate) fn admit(&self, found: &Model) -> Check {
        let is_certain = |event: &Event| {
            matches!(event.outcome, Outcome::Logged | Outcome::Durable)
                && event.returned != u64::MAX
        };
        let possible = &self.0[self.0.iter().rposition(is_certain).unwrap_or(0)..];
        if possible.iter().any(|event| event.pairs == *found) {
            return Ok(());
        }
        let too_old = self.0.iter().rev().position(|event| event.pairs == *found);
        let differences = possible.iter().rev().take(4).map(|event| {
            format!(
                "\n  beside one that is {:?}: {:?}",
                event.outcome,
                compare(found, &event.pairs)
            )
        });
        Err(Violation(format!(
            "the pairs are none of the {} that may be left (they were so {too_old:?} calls ago){}",
            possible.len(),
            differences.collect::<String>()
        )))
    }
}

//! Running a transaction again after a conflict.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use super::priority::{HeldPriority, Priority};

const MOST_ATTEMPTS: u32 = 500;
const LONGEST_PAUSE: Duration = Duration::from_millis(10);
/// This attempt has priority, and so has each later one whose number is a power of two. Priority is
/// no help against plain writes, so it must not hold others back at every attempt.
const FIRST_WITH_PRIORITY: u32 = 4;
/// Priority lasts twice as long as the longest attempt without it, plus room for a few time slices
/// of a busy machine, and never longer than the limit.
const PRIORITY_MARGIN: Duration = Duration::from_millis(100);
const PRIORITY_LIMIT: Duration = Duration::from_secs(60);

pub(crate) struct Attempts<'a> {
    /// `None` if the database takes no writes.
    priority: Option<&'a Priority>,
    held: Option<HeldPriority<'a>>,
    number: u32,
    /// When the attempt began. The first is not timed, since it is usually the only one.
    began: Option<Instant>,
    longest: Duration,
}

impl<'a> Attempts<'a> {
    pub(crate) fn first(priority: Option<&'a Priority>) -> Self {
        Self { priority, held: None, number: 1, began: None, longest: Duration::ZERO }
    }

    /// Call after a conflict. Waits until the next attempt may begin, or says that there is none.
    pub(crate) fn another(&mut self) -> bool {
        if let (None, Some(began)) = (self.held.take(), self.began) {
            self.longest = self.longest.max(began.elapsed());
        }
        if self.number == MOST_ATTEMPTS {
            return false;
        }
        self.number += 1;
        if self.number >= FIRST_WITH_PRIORITY && self.number.is_power_of_two() {
            let limit = (2 * self.longest + PRIORITY_MARGIN).min(PRIORITY_LIMIT);
            self.held = self.priority.and_then(|priority| priority.acquire(limit));
        } else if self.number > FIRST_WITH_PRIORITY {
            // A random pause keeps rivals from meeting again and again.
            let longest = Duration::from_micros(2 << self.number.min(16)).min(LONGEST_PAUSE);
            let sixty_fourths = RandomState::new().hash_one(self.number) % 64;
            std::thread::sleep(longest * sixty_fourths as u32 / 64);
        }
        self.began = Some(Instant::now());
        true
    }
}

//! Running a transaction again after a conflict.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use super::priority::{HeldPriority, Need, Priority, has_come};
use crate::error::{Error, ErrorKind, Result};

const MOST_ATTEMPTS: u32 = 500;
const LONGEST_PAUSE: Duration = Duration::from_millis(10);
/// This attempt is owed priority, and so is each later one whose number is a power of two.
/// Priority is no help against plain writes, so it must not hold others back at every attempt.
const FIRST_WITH_PRIORITY: u32 = 4;
const URGENT_FROM: u32 = 256;
/// Priority lasts twice as long as the longest attempt without it, plus room for a few time slices
/// of a busy machine, and never longer than the limit.
const PRIORITY_MARGIN: Duration = Duration::from_millis(100);
const PRIORITY_LIMIT: Duration = Duration::from_secs(60);

pub(crate) struct Attempts<'a> {
    /// `None` if the database takes no writes.
    priority: Option<&'a Priority>,
    held: Option<HeldPriority<'a>>,
    is_owed_priority: bool,
    number: u32,
    /// When the attempt began, and how much time lapsed priorities had cost by then. The first is not
    /// timed, since it is usually the only one.
    began: Option<(Instant, Duration)>,
    longest: Duration,
    /// If there is one, it takes the place of the limit on attempts.
    deadline: Option<Instant>,
    last_conflict: Option<Error>,
}

pub(crate) fn timed_out() -> Error {
    Error::new(ErrorKind::TimedOut, "the transaction had not committed by its deadline")
}

impl<'a> Attempts<'a> {
    pub(crate) fn first(priority: Option<&'a Priority>, deadline: Option<Instant>) -> Self {
        let longest = Duration::ZERO;
        Self {
            priority,
            held: None,
            is_owed_priority: false,
            number: 1,
            began: None,
            longest,
            deadline,
            last_conflict: None,
        }
    }

    /// Call before each attempt.
    pub(crate) fn check_deadline(&self) -> Result<()> {
        match &self.last_conflict {
            _ if !has_come(self.deadline) => Ok(()),
            Some(conflict) => Err(timed_out().reworded(|why| format!("{why}: {conflict}"))),
            None => Err(timed_out()),
        }
    }

    /// Call after a conflict. Waits until the next attempt may begin, or says that there is none.
    pub(crate) fn another(&mut self, conflict: &Error) -> bool {
        let may_go_on = self.number < MOST_ATTEMPTS || self.deadline.is_some();
        let Some(priority) = self.priority.filter(|_| may_go_on) else { return false };
        self.last_conflict = Some(conflict.clone());
        if let (None, Some((began, lost_before))) = (self.held.take(), self.began) {
            // If the wait for a lapsed priority counted as work, each would last twice the one before.
            let lost = priority.time_lost() - lost_before;
            self.longest = self.longest.max(began.elapsed().saturating_sub(lost));
        }
        self.number = self.number.saturating_add(1);
        if self.number >= FIRST_WITH_PRIORITY && self.number.is_power_of_two() {
            self.is_owed_priority = true;
        }
        if self.is_owed_priority {
            let limit = (2 * self.longest + PRIORITY_MARGIN).min(PRIORITY_LIMIT);
            let need = if self.number >= URGENT_FROM && self.number.is_power_of_two() {
                Need::Urgent
            } else {
                Need::Ordinary
            };
            self.held = priority.acquire(limit, need, self.deadline);
            self.is_owed_priority = self.held.is_none();
        }
        if self.held.is_none() && self.number > FIRST_WITH_PRIORITY {
            // A random pause keeps rivals from meeting again and again.
            let longest = Duration::from_micros(2 << self.number.min(16)).min(LONGEST_PAUSE);
            let sixty_fourths = RandomState::new().hash_one(self.number) % 64;
            std::thread::sleep(longest * sixty_fourths as u32 / 64);
        }
        self.began = Some((Instant::now(), priority.time_lost()));
        true
    }
}

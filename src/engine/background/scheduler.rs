//! Which background work may start. This is a pure state machine: it owns no thread, does no I/O,
//! and is told the time.

use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use crate::compaction::{Claim, Plan};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};

pub(super) const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(30);
const LONGEST_EXPECTATION: Duration = Duration::from_secs(2);

/// Work that is done one piece at a time, and never waits for a compaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Chore {
    Flush,
    RemoveObsoleteFiles,
    Housekeeping,
}

/// A caller's place in the queue for claims.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ticket(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Waiter {
    Caller(Ticket),
    /// One round of automatic compactions. It joins the queue after each step of a caller's, so
    /// that level 0 drains during a long manual compaction.
    Automatic,
}

#[derive(Default)]
pub(super) struct Scheduler {
    pub(super) flushes: Retries,
    pub(super) compactions: Retries,
    housekeeping: Retries,
    chore: Option<Chore>,
    flushes_done: u64,
    /// Until then, another flush is likely enough for a merge of level 0 to wait for it.
    expects_flush_until: Option<Instant>,
    has_obsolete_files: bool,
    /// Whether a thread is removing the inputs of a compaction that has ended.
    is_removing_inputs: bool,
    wants_housekeeping: bool,
    /// When housekeeping wants to look again, since pairs will have expired.
    housekeeping_at: Option<Instant>,
    /// The claims that are held, each with its holder.
    claims: Vec<(Waiter, Claim)>,
    /// In the order of arrival, which is the order of service.
    queue: VecDeque<Waiter>,
    tickets: u64,
}

impl Scheduler {
    /// The short chores come first, since beside a busy writer there is always a flush to do.
    pub(super) fn start_chore(&mut self, has_immutable: bool, now: Instant) -> Option<Chore> {
        if self.chore.is_some() {
            return None;
        }
        self.chore = if mem::take(&mut self.has_obsolete_files) {
            Some(Chore::RemoveObsoleteFiles)
        } else if mem::take(&mut self.wants_housekeeping) {
            Some(Chore::Housekeeping)
        } else {
            (has_immutable && self.flushes.may_start(now)).then_some(Chore::Flush)
        };
        self.chore
    }

    /// When work that has failed or been put off is due. With `None`, time alone makes nothing due.
    /// It may have passed already, until [`end_pauses`](Self::end_pauses) is called.
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let kinds = [&self.flushes, &self.compactions, &self.housekeeping];
        kinds
            .into_iter()
            .filter_map(|retries| retries.retry_at)
            .chain(self.expects_flush_until)
            .chain(self.housekeeping_at)
            .min()
    }

    /// Call at a deadline. The work then starts as soon as nothing else is in its way.
    pub(super) fn end_pauses(&mut self, now: Instant) {
        let end = |retries: &mut Retries| retries.retry_at.take_if(|at| *at <= now).is_some();
        self.expects_flush_until.take_if(|until| *until <= now);
        end(&mut self.flushes);
        end(&mut self.compactions);
        self.wants_housekeeping |= end(&mut self.housekeeping);
        self.wants_housekeeping |= self.housekeeping_at.take_if(|at| *at <= now).is_some();
    }

    pub(super) fn plan_housekeeping(&mut self, at: Option<Instant>) {
        self.housekeeping_at = at;
    }

    pub(super) fn finish_chore(&mut self, result: &Result<()>, now: Instant) {
        match self.chore.take() {
            Some(Chore::Flush) => {
                self.flushes.record(result, now);
                self.flushes_done += u64::from(result.is_ok());
                self.has_obsolete_files = true;
            }
            Some(Chore::Housekeeping) => self.housekeeping.record(result, now),
            Some(Chore::RemoveObsoleteFiles) | None => {}
        }
    }

    /// A flush that took `duration` has just ended. A writer at full speed brings the next about as soon.
    pub(super) fn expect_flush(&mut self, duration: Duration, now: Instant) {
        self.expects_flush_until = Some(now + (3 * duration).min(LONGEST_EXPECTATION));
    }

    pub(super) fn expects_flush(&self) -> bool {
        self.expects_flush_until.is_some()
    }

    /// For a caller that waits for compactions.
    pub(super) fn expect_no_flush(&mut self) {
        self.expects_flush_until = None;
    }

    pub(super) fn flushes_done(&self) -> u64 {
        self.flushes_done
    }

    pub(super) fn note_obsolete_files(&mut self) {
        self.has_obsolete_files = true;
    }

    pub(super) fn request_housekeeping(&mut self) {
        self.wants_housekeeping = true;
    }

    /// False if another thread is at it.
    pub(super) fn start_removing_inputs(&mut self) -> bool {
        !mem::replace(&mut self.is_removing_inputs, true)
    }

    pub(super) fn finish_removing_inputs(&mut self) {
        self.is_removing_inputs = false;
    }

    pub(super) fn is_doing_chore(&self) -> bool {
        self.chore.is_some() || self.is_removing_inputs
    }

    /// Whether a chore is changing files, or is about to.
    pub(super) fn is_changing_files(&self) -> bool {
        self.has_obsolete_files
            || self.is_removing_inputs
            || self.chore.is_some_and(|chore| chore != Chore::Housekeeping)
    }

    /// The automatic compactions that start now, until `most` claims are held. `pick` is given
    /// the claims to keep clear of.
    pub(super) fn start_compactions(
        &mut self,
        now: Instant,
        most: usize,
        mut pick: impl FnMut(&[Claim]) -> Result<Option<Plan>>,
    ) -> Vec<Plan> {
        let mut plans = Vec::new();
        if let Some(&next) = self.queue.front() {
            // Beside a caller's claim, the round would find most of its work blocked.
            let is_caller_running = self.claims.iter().any(|held| held.0 != Waiter::Automatic);
            if next != Waiter::Automatic || is_caller_running {
                return plans;
            }
            self.queue.pop_front();
        }
        while self.claims.len() < most && self.compactions.may_start(now) {
            let held: Vec<_> = self.claims.iter().map(|(_, claim)| claim.clone()).collect();
            match pick(&held) {
                Ok(Some(plan)) => {
                    self.claims.push((Waiter::Automatic, plan.claim.clone()));
                    plans.push(plan);
                }
                Ok(None) => break,
                Err(error) => self.compactions.record(&Err(error), now),
            }
        }
        plans
    }

    /// No new automatic compaction gets ahead of the ticket.
    pub(super) fn enqueue(&mut self) -> Ticket {
        self.tickets += 1;
        self.queue.push_back(Waiter::Caller(Ticket(self.tickets)));
        Ticket(self.tickets)
    }

    pub(super) fn is_next(&self, ticket: Ticket) -> bool {
        self.queue.front() == Some(&Waiter::Caller(ticket))
    }

    /// Succeeds if the ticket is next, and no claim that is held is in the way.
    pub(super) fn try_claim(&mut self, ticket: Ticket, claim: &Claim, order: &KeyOrder) -> bool {
        let is_in_the_way = |(_, held): &(Waiter, Claim)| held.conflicts_with(claim, order);
        if !self.is_next(ticket) || self.claims.iter().any(is_in_the_way) {
            return false;
        }
        self.queue.pop_front();
        self.claims.push((Waiter::Caller(ticket), claim.clone()));
        true
    }

    /// Does nothing if the ticket has had its claim.
    pub(super) fn leave_queue(&mut self, ticket: Ticket) {
        self.queue.retain(|&waiter| waiter != Waiter::Caller(ticket));
    }

    /// Claims that are held never overlap, so no other is equal to `claim`.
    pub(super) fn release(&mut self, claim: &Claim) {
        let Some(index) = self.claims.iter().position(|(_, held)| held == claim) else { return };
        let (holder, _) = self.claims.swap_remove(index);
        if holder != Waiter::Automatic && !self.queue.contains(&Waiter::Automatic) {
            self.queue.push_back(Waiter::Automatic);
        }
    }

    pub(super) fn claims_held(&self) -> usize {
        self.claims.len()
    }

    /// Whether a compaction or a caller's step is running, or waits to.
    pub(super) fn is_compacting(&self) -> bool {
        !self.claims.is_empty() || !self.queue.is_empty()
    }
}

/// How one kind of work has been faring. After a failure it pauses, for longer each time.
#[derive(Default)]
pub(super) struct Retries {
    failures: u64,
    /// Why the last attempt failed, if it did.
    error: Option<Error>,
    pause: Duration,
    retry_at: Option<Instant>,
}

impl Retries {
    pub(super) fn record(&mut self, result: &Result<()>, now: Instant) {
        match result {
            _ if self.is_fatal() => {}
            Ok(()) => *self = Self { failures: self.failures, ..Self::default() },
            Err(error) => {
                self.failures += 1;
                self.error = Some(error.clone());
                self.pause = (self.pause * 2).clamp(FIRST_RETRY, LAST_RETRY);
                self.retry_at = (!self.is_fatal()).then_some(now + self.pause);
            }
        }
    }

    fn is_fatal(&self) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Panicked)
    }

    fn may_start(&self, now: Instant) -> bool {
        !self.is_fatal() && self.retry_at.is_none_or(|at| at <= now)
    }

    pub(super) fn failures(&self) -> u64 {
        self.failures
    }

    /// For a caller that began to wait after `failures`. Fails if the work has failed since.
    /// Otherwise it ends the pause, so that the caller succeeds as soon as the cause is gone.
    pub(super) fn demand(&mut self, failures: u64) -> Result<()> {
        match &self.error {
            Some(error) if self.failures > failures || self.is_fatal() => Err(error.clone()),
            _ => {
                self.retry_at = None;
                Ok(())
            }
        }
    }
}

use std::sync::Arc;
use std::time::Instant;

use super::scheduler::{Chore, FIRST_RETRY, Scheduler};
use crate::compaction::{Claim, Plan};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind};

const ORDER: &KeyOrder = &KeyOrder::Bytewise;

/// Starts what it may of the moves of levels 1, 3 and 5, which do not conflict with each other.
fn start(scheduler: &mut Scheduler) -> Vec<Claim> {
    let plans = scheduler.start_compactions(Instant::now(), 2, |held| {
        let mut plans =
            [1, 3, 5].map(|level| Plan::shift(&Arc::default(), level..level + 1)).into_iter();
        Ok(plans.find(|plan| !held.iter().any(|claim| claim.conflicts_with(&plan.claim, ORDER))))
    });
    plans.into_iter().map(|plan| plan.claim).collect()
}

#[test]
fn a_caller_waits_for_the_running_compactions_and_for_no_new_one() {
    let mut scheduler = Scheduler::default();
    let running = start(&mut scheduler);
    assert_eq!(running.len(), 2);
    let ticket = scheduler.enqueue();
    for claim in &running {
        assert!(!scheduler.try_claim(ticket, &Claim::EVERYTHING, ORDER));
        scheduler.release(claim);
        assert_eq!(start(&mut scheduler), []);
    }
    assert!(scheduler.try_claim(ticket, &Claim::EVERYTHING, ORDER));
}

#[test]
fn two_callers_and_the_automatic_compactions_are_served_in_arrival_order() {
    let mut scheduler = Scheduler::default();
    let (first, second) = (scheduler.enqueue(), scheduler.enqueue());
    assert!(!scheduler.try_claim(second, &Claim::EVERYTHING, ORDER));
    assert!(scheduler.try_claim(first, &Claim::EVERYTHING, ORDER));
    scheduler.release(&Claim::EVERYTHING);
    let first_again = scheduler.enqueue();
    assert_eq!(start(&mut scheduler), []);
    assert!(scheduler.try_claim(second, &Claim::EVERYTHING, ORDER));
    assert_eq!(start(&mut scheduler), []);
    scheduler.release(&Claim::EVERYTHING);
    assert!(!scheduler.is_next(first_again));
    assert_eq!(start(&mut scheduler).len(), 2);
    assert!(scheduler.is_next(first_again));
}

#[test]
fn a_caller_that_gives_up_holds_nobody_back() {
    let mut scheduler = Scheduler::default();
    let ticket = scheduler.enqueue();
    scheduler.leave_queue(ticket);
    assert!(!scheduler.is_compacting());
    assert_eq!(start(&mut scheduler).len(), 2);
}

#[test]
fn a_failed_flush_is_retried_after_a_growing_pause_or_when_a_caller_waits() {
    let mut now = Instant::now();
    let mut scheduler = Scheduler::default();
    for pause in [FIRST_RETRY, 2 * FIRST_RETRY] {
        assert_eq!(scheduler.start_chore(true, now), Some(Chore::Flush));
        scheduler.finish_chore(&Err(Error::corruption("failed")), now);
        assert_eq!(scheduler.start_chore(true, now), Some(Chore::RemoveObsoleteFiles));
        scheduler.finish_chore(&Ok(()), now);
        assert_eq!(scheduler.start_chore(true, now), None);
        assert_eq!(scheduler.next_deadline(), Some(now + pause));
        now += pause;
    }
    assert!(scheduler.flushes.demand(1).is_err(), "it has failed since this caller came");
    scheduler.flushes.demand(2).unwrap();
    assert_eq!(scheduler.start_chore(true, now - FIRST_RETRY), Some(Chore::Flush));
}

#[test]
fn work_that_panicked_never_starts_again() {
    let mut scheduler = Scheduler::default();
    scheduler
        .start_compactions(Instant::now(), 2, |_| Err(Error::new(ErrorKind::Panicked, "panic")));
    scheduler.compactions.record(&Ok(()), Instant::now());
    assert!(scheduler.compactions.demand(1).is_err());
    assert_eq!(start(&mut scheduler), []);
}

#[test]
fn housekeeping_is_not_starved_by_flushes() {
    let now = Instant::now();
    let mut scheduler = Scheduler::default();
    scheduler.request_housekeeping();
    assert_eq!(scheduler.start_chore(true, now), Some(Chore::Housekeeping));
    assert_eq!(scheduler.start_chore(true, now), None, "one chore runs at a time");
    scheduler.finish_chore(&Ok(()), now);
    assert_eq!(scheduler.start_chore(true, now), Some(Chore::Flush));
}

#[test]
fn only_work_that_has_failed_sets_a_deadline() {
    let now = Instant::now();
    let mut scheduler = Scheduler::default();
    assert_eq!(scheduler.next_deadline(), None);
    scheduler.request_housekeeping();
    scheduler.start_chore(false, now);
    scheduler.finish_chore(&Err(Error::corruption("failed")), now);
    assert_eq!(scheduler.start_chore(false, now), None);
    let due = scheduler.next_deadline().unwrap();
    scheduler.end_pauses(due);
    assert_eq!(scheduler.next_deadline(), None);
    assert_eq!(scheduler.start_chore(false, due), Some(Chore::Housekeeping));
    scheduler.finish_chore(&Ok(()), due);
    assert_eq!(scheduler.next_deadline(), None);

    scheduler.compactions.record(&Err(Error::corruption("failed")), due);
    assert_eq!(scheduler.next_deadline(), Some(due + FIRST_RETRY));
}

//! Each wrong thing that a cluster could do fails the check.

use super::*;
use crate::harness::PATIENCE;
use crate::history::Call::{Batch, DeleteRange, Get, Put, Scan};
use crate::history::Outcome::{ConditionFailed, Read, Refused, Unknown, Written};

/// The calls of one client, each of which ends before the next begins.
fn in_turn(calls: impl IntoIterator<Item = (Call, Outcome)>) -> Vec<Record> {
    let record = |(turn, (call, outcome)): (u64, _)| {
        let time = Duration::from_secs(2 * turn)..Duration::from_secs(2 * turn + 1);
        Record { client: 0, nodes: vec![1], time, group: Group(0), call, outcome }
    };
    (0..).zip(calls).map(record).collect()
}

fn passes(calls: impl IntoIterator<Item = (Call, Outcome)>) -> bool {
    check(&in_turn(calls), PATIENCE) == Verdict::Linearizable
}

fn sees(value: Option<Value>) -> (Call, Outcome) {
    (Get(0), Read(vec![value]))
}

#[test]
fn an_acknowledged_write_must_be_seen() {
    assert!(passes([(Put(0, 1), Written), sees(Some(1))]));
    assert!(!passes([(Put(0, 1), Written), sees(None)]));
}

#[test]
fn a_refused_write_must_not_be_seen() {
    assert!(passes([(Put(0, 1), Refused), sees(None)]));
    assert!(!passes([(Put(0, 1), Refused), sees(Some(1))]));
}

#[test]
fn a_write_of_unknown_outcome_may_happen_late_or_never_but_not_twice() {
    assert!(passes([(Put(0, 1), Unknown), sees(None)]));
    assert!(passes([(Put(0, 1), Unknown), sees(None), sees(Some(1))]));
    assert!(!passes([(Put(0, 1), Unknown), sees(Some(1)), (Put(0, 2), Written), sees(Some(1))]));
}

#[test]
fn a_batch_must_obey_its_conditions() {
    let batch = || Batch { conditions: vec![(1, None), (0, Some(1))], writes: vec![(0, Some(2))] };
    assert!(passes([(Put(0, 1), Written), (batch(), Written), sees(Some(2))]));
    assert!(passes([(batch(), ConditionFailed(1)), sees(None)]));
    assert!(!passes([(batch(), Written)]));
    assert!(!passes([(batch(), Unknown), sees(Some(2))]));
    assert!(!passes([(Put(0, 1), Written), (batch(), ConditionFailed(1))]));
}

#[test]
fn half_of_a_batch_or_of_a_range_delete_must_not_be_seen() {
    let both = || Batch { conditions: vec![], writes: vec![(0, Some(1)), (1, Some(1))] };
    let half = || (Scan(0..2), Read(vec![Some(1), None]));
    assert!(passes([(both(), Written), (DeleteRange(1..3), Unknown), half()]));
    assert!(!passes([(both(), Unknown), half()]));
    assert!(!passes([(both(), Written), (DeleteRange(0..2), Unknown), half()]));
}

#[test]
fn a_search_that_runs_out_of_time_is_no_pass() {
    let open_writes = (1..=60).map(|value| (Put(0, value), Unknown));
    let records = in_turn(open_writes.chain([sees(Some(0))]));
    assert_eq!(check(&records, Duration::from_millis(10)), Verdict::Undecided(Group(0)));
}

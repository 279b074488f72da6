//! The outcomes of the requests that had an id.
//!
//! `request/<id>` has an outcome. `request-order/<number>` lists the ids by age, so that the oldest
//! can be forgotten, and `request-numbers` has the range of those numbers.

use std::io;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use stepwell::{Db, WriteBatch};

use super::records::reserved_key;
use crate::encoding::encode;
use crate::error::invalid_data;
use crate::request::RequestId;
use crate::storage::format::read_record;

/// An id is forgotten once it has outlived both of these. The count alone would last only seconds
/// under load, and the time alone would be at the mercy of a clock that jumps. All nodes must agree,
/// so they are part of the format.
const KEPT_IDS: u64 = 1_000_000;
const KEPT_SECONDS: u64 = 600;

/// More than one, so that the list shrinks again after a burst.
const FORGOTTEN_AT_ONCE: usize = 2;

const NUMBERS: &[u8] = b"request-numbers";

/// What became of the first request with an id.
#[derive(Serialize, Deserialize)]
pub(super) struct Outcome {
    pub(super) index: u64,
    #[serde(rename = "crc")]
    pub(super) fingerprint: u32,
    #[serde(rename = "failed")]
    pub(super) failed_condition: Option<usize>,
}

pub(super) fn look_up(db: &Db, id: &RequestId) -> io::Result<Option<Outcome>> {
    read_record(db, &outcome_key(id))
}

/// Adds to `batch` what remembers `id`, and forgets ids that are old enough. `db` must have every
/// earlier id.
pub(super) fn remember(
    db: &Db,
    batch: &mut WriteBatch,
    id: &RequestId,
    outcome: &Outcome,
) -> io::Result<()> {
    remember_keeping(KEPT_IDS, db, batch, id, outcome)
}

fn remember_keeping(
    kept_ids: u64,
    db: &Db,
    batch: &mut WriteBatch,
    id: &RequestId,
    outcome: &Outcome,
) -> io::Result<()> {
    let mut numbers: Range<u64> = read_record(db, &reserved_key(NUMBERS))?.unwrap_or_default();
    batch.put(outcome_key(id), encode(outcome)?);
    batch.put(order_key(numbers.end), encode(id)?);
    numbers.end = numbers.end.saturating_add(1);

    for number in numbers.clone().take(FORGOTTEN_AT_ONCE) {
        if numbers.end - number <= kept_ids {
            break;
        }
        let oldest: RequestId = read_record(db, &order_key(number))?.ok_or_else(|| {
            invalid_data(format!("{} has lost request id {number}", db.path().display()))
        })?;
        // An id from a clock that was far ahead must not keep all later ones for ever.
        if oldest.time.abs_diff(id.time) <= KEPT_SECONDS {
            break;
        }
        batch.delete(outcome_key(&oldest));
        batch.delete(order_key(number));
        numbers.start = number + 1;
    }
    batch.put(reserved_key(NUMBERS), encode(&numbers)?);
    Ok(())
}

fn outcome_key(id: &RequestId) -> Vec<u8> {
    reserved_key(&[b"request/", &id.bytes[..]].concat())
}

fn order_key(number: u64) -> Vec<u8> {
    reserved_key(&[&b"request-order/"[..], &number.to_be_bytes()].concat())
}

#[cfg(test)]
mod tests {
    use stepwell::{MemoryFileSystem, Options};

    use super::*;

    /// Remembers an id at each of `times`, keeping three. Returns the positions of those still known.
    fn known_after(times: &[u64]) -> Vec<usize> {
        let db = Options::new().file_system(MemoryFileSystem::new()).open("db").unwrap();
        let id = |at: usize| RequestId { bytes: vec![at as u8].into(), time: times[at] };
        for at in 0..times.len() {
            let mut batch = WriteBatch::new();
            let outcome = Outcome { index: 0, fingerprint: 0, failed_condition: None };
            remember_keeping(3, &db, &mut batch, &id(at), &outcome).unwrap();
            db.write(&batch).unwrap();
        }
        let known: Vec<_> =
            (0..times.len()).filter(|&at| look_up(&db, &id(at)).unwrap().is_some()).collect();
        assert_eq!(db.iter().count(), 2 * known.len() + 1, "a forgotten id leaves nothing");
        known
    }

    #[test]
    fn an_id_is_forgotten_only_when_enough_ids_and_enough_time_have_both_passed() {
        assert_eq!(known_after(&[0, 0, 0, 0, 600]), [0, 1, 2, 3, 4]);
        assert_eq!(known_after(&[0, 9000, 90_000]), [0, 1, 2]);
        assert_eq!(known_after(&[0, 0, 0, 601]), [1, 2, 3]);
    }

    #[test]
    fn the_ids_of_a_burst_go_faster_than_new_ones_come() {
        assert_eq!(known_after(&[0, 0, 0, 0, 0, 0, 700, 700, 700]), [6, 7, 8]);
    }

    #[test]
    fn an_id_from_the_future_does_not_hold_up_the_others() {
        assert_eq!(known_after(&[u64::MAX, 0, 0, 700, 700, 700]), [3, 4, 5]);
    }
}

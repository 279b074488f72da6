//! Crashes and failed calls while several threads write, and share the log's writes and syncs.

use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use stepwell_btree::{ErrorKind, Tree, WriteBatch};
use stepwell_testkit::disk::{CallKind, Disk, Image, Verdict};
use stepwell_testkit::random::Rng;

use crate::data::{Model, contents, key, noise};
use crate::history::Crash;
use crate::power_cuts::sample;
use crate::{PATH, error_kind, new_tree, settled, small, with_seeds};

const THREADS: usize = 3;
const WRITES: usize = 150;

/// Tickets order the calls of all threads. `returned` is a count of the disk's calls.
struct Write {
    number: usize,
    started_ticket: u64,
    returned_ticket: u64,
    returned: u64,
    is_synced: bool,
    has_failed: bool,
}

/// The keys of a write, which lie in different leaves. Every other write has only one.
fn keys_of(number: usize) -> impl Iterator<Item = Vec<u8>> {
    (0..1 + number % 2 * 2).map(move |part| key(part * WRITES + number * 37 % WRITES))
}

fn value_of(number: usize) -> Vec<u8> {
    noise(number, if number % 16 == 5 { 20_000 } else { 1500 })
}

impl Write {
    fn make(tree: &Tree, disk: &Disk, number: usize, tickets: &AtomicU64) -> Self {
        let batch: WriteBatch = keys_of(number).map(|key| (key, Some(value_of(number)))).collect();
        let (is_synced, started_ticket) = (number % 5 == 3, tickets.fetch_add(1, SeqCst));
        let failure =
            error_kind(if is_synced { tree.write_sync(&batch) } else { tree.write(&batch) });
        let (returned, returned_ticket) = (disk.calls(), tickets.fetch_add(1, SeqCst));
        assert!(matches!(failure, None | Some(ErrorKind::Io)), "{failure:?}");
        let has_failed = failure.is_some();
        Self { number, started_ticket, returned_ticket, returned, is_synced, has_failed }
    }

    fn is_in(&self, pairs: &Model) -> bool {
        let has = |key: Vec<u8>| pairs.get(&key[..]).map(|value| value.to_vec());
        let values: Vec<_> = keys_of(self.number).map(has).collect();
        let expected = values[0].is_some().then(|| value_of(self.number));
        assert!(values.iter().all(|value| *value == expected), "a part of write {}", self.number);
        expected.is_some()
    }
}

fn check_crash(writes: &[Write], image: &Image, crash: Crash, rng: &mut Rng) {
    let tree = small(&crash.strike(image, rng)).paranoid_checks(true).open(PATH).unwrap();
    let found = contents(&tree).unwrap();
    assert_eq!(tree.check().unwrap().pairs, found.len() as u64);
    let (kept, lost): (Vec<&Write>, Vec<_>) = writes.iter().partition(|write| write.is_in(&found));
    let has_succeeded = |write: &&Write| !write.has_failed && write.returned <= image.calls();

    let last_kept = kept.iter().map(|write| write.started_ticket).max();
    for write in lost.into_iter().filter(|write| !write.has_failed) {
        let is_promised = has_succeeded(&write) && (write.is_synced || crash == Crash::Kill);
        assert!(!is_promised, "a write is lost: {crash:?} {image:?}");
        assert!(Some(write.returned_ticket) > last_kept, "a gap: {crash:?} {image:?}");
    }
    let last_success = writes.iter().filter(has_succeeded).map(|write| write.started_ticket).max();
    for write in kept.into_iter().filter(|write| write.has_failed) {
        let is_recent = Some(write.returned_ticket) > last_success;
        assert!(is_recent, "a failed write is back: {crash:?} {image:?}");
    }
}

/// One in so many calls fails, and more of the syncs. Returns how many writes that has failed.
fn write_and_crash(one_in: Option<u8>, rng: &mut Rng) -> usize {
    let ((disk, tree), tickets) = (new_tree(), AtomicU64::new(0));
    let dice = Mutex::new(rng.fork());
    disk.intercept(move |call| {
        // Even on one core, other threads get their turn in the middle of a write.
        thread::yield_now();
        let odds = one_in.map(|odds| if call.kind == CallKind::Sync { odds / 8 } else { odds });
        match odds.map(|odds| dice.lock().unwrap().u8(..odds)) {
            Some(0) => Verdict::Fail(io::ErrorKind::Other),
            _ => Verdict::Proceed,
        }
    });
    disk.start_recording();
    let writes: Vec<_> = thread::scope(|scope| {
        let write = |number| Write::make(&tree, &disk, number, &tickets);
        let numbers = |first| (first..WRITES).step_by(THREADS);
        let spawn = |first| scope.spawn(move || Vec::from_iter(numbers(first).map(write)));
        let writers = Vec::from_iter((0..THREADS).map(spawn));
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    let images = disk.stop_recording();
    disk.heal();

    let shown = contents(&tree).unwrap();
    assert!(writes.iter().all(|write| write.is_in(&shown) != write.has_failed));
    assert_eq!(settled(&tree).pairs, shown.len() as u64);
    for (image, crash) in sample(&images, 80, rng).into_iter().zip(Crash::BOTH.iter().cycle()) {
        check_crash(&writes, image, *crash, rng);
    }
    writes.iter().filter(|write| write.has_failed).count()
}

#[test]
fn their_writes_survive_a_crash_whole_and_in_their_order() {
    with_seeds(3, |rng| assert_eq!(write_and_crash(None, rng), 0));
}

#[test]
fn a_write_that_fails_beside_others_harms_none_and_does_not_come_back() {
    with_seeds(5, |rng| assert!(write_and_crash(Some(32), rng) > 0));
}

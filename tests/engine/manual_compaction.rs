//! `compact` beside other work: it ends, and it holds nobody up for more than a step.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use stepwell::{Db, Decision, Event, MemoryFileSystem, Options};
use stepwell_testkit::threads::{Gate, Task, eventually};

use crate::{key, noise, table_bytes};

/// A pair fills a table, and a step takes 128 tables, so this makes about ten steps.
const PAIRS: usize = 1280;
const VALUE_LEN: usize = 1100;
const THREAD: &str = "compact";

/// A database with gates inside and after each step of a manual compaction.
struct Stepped {
    db: Db,
    in_filter: Gate,
    after_step: Gate,
    bytes_written: Arc<AtomicU64>,
}

impl Stepped {
    /// The filter turns a value's first byte from `-` to `+`.
    fn new() -> Self {
        let (in_filter, after_step) = (Gate::default(), Gate::default());
        let bytes_written = Arc::new(AtomicU64::new(0));
        let (gate, total) = (after_step.clone(), bytes_written.clone());
        let options = Options::new().file_system(MemoryFileSystem::new()).table_size(1 << 10);
        let options = options.on_event(move |event| {
            if let Event::Compacted { bytes_written, .. } = event
                && thread::current().name() == Some(THREAD)
            {
                total.fetch_add(bytes_written, SeqCst);
                gate.pass();
            }
        });
        let gate = in_filter.clone();
        let options = options.compaction_filter(move |_, value| {
            gate.pass();
            match value {
                [b'-', rest @ ..] => Decision::Replace([b"+", rest].concat()),
                _ => Decision::Keep,
            }
        });
        let db = options.open("db").unwrap();
        db.bulk_load(|loader| (0..PAIRS).try_for_each(|n| loader.put(key(n), unfiltered(n))))
            .unwrap();
        db.wait_for_background().unwrap();
        Self { db, in_filter, after_step, bytes_written }
    }

    fn start_compacting(&self) -> Task<()> {
        let db = self.db.clone();
        Task::spawn(THREAD, move || db.compact(..).unwrap())
    }
}

fn unfiltered(seed: usize) -> Vec<u8> {
    [b"-", &noise(seed, VALUE_LEN)[..]].concat()
}

/// After each step, `write` adds pairs and they are flushed, until there have been too many steps.
fn check_ends_beside(write: impl Fn(&Db, usize)) {
    const MOST_STEPS: usize = 30;
    let stepped = Stepped::new();
    let (db, gate) = (&stepped.db, &stepped.after_step);
    // Some of the earlier writes are in level 0, and some in the memtable.
    (0..PAIRS).step_by(50).for_each(|n| db.put(key(n), unfiltered(n)).unwrap());
    db.flush().unwrap();
    (25..PAIRS).step_by(50).for_each(|n| db.put(key(n), unfiltered(n)).unwrap());
    let size = table_bytes(db);

    gate.close();
    let (compaction, mut steps) = (stepped.start_compacting(), 0);
    while steps <= MOST_STEPS {
        eventually("a step's end", || gate.is_holding() || compaction.is_finished());
        if compaction.is_finished() {
            break;
        }
        write(db, steps);
        db.flush().unwrap();
        steps += 1;
        gate.close();
    }
    gate.open();
    compaction.finish();

    assert!(steps <= MOST_STEPS, "it did not end until the writer stopped");
    assert!(steps >= 5, "the writer got in only {steps} times");
    let written = stepped.bytes_written.load(SeqCst);
    assert!(written <= 5 * size, "it wrote {written} bytes for a database of {size}");
    for n in 0..PAIRS {
        assert_eq!(db.get(key(n)).unwrap().unwrap()[0], b'+', "{} missed the filter", key(n));
    }
}

#[test]
fn it_ends_and_filters_every_earlier_pair_while_a_writer_adds_keys_all_over_the_range() {
    check_ends_beside(|db, round| {
        for n in (0..PAIRS).step_by(64).chain([PAIRS - 1]) {
            db.put(format!("{}/{round}", key(n)), noise(n, VALUE_LEN)).unwrap();
        }
    });
}

#[test]
fn it_ends_and_filters_every_earlier_pair_while_a_writer_appends_faster_than_it_compacts() {
    const PER_STEP: usize = 200;
    check_ends_beside(|db, round| {
        for n in (PAIRS + round * PER_STEP..).take(PER_STEP) {
            db.put(key(n), noise(n, VALUE_LEN)).unwrap();
        }
    });
}

/// `change` arrives during the first step, and a put after it. Both must be through before the third
/// step ends.
fn check_waits_only_for_the_running_step(change: fn(&Db) -> stepwell::Result<()>) -> Db {
    let stepped = Stepped::new();
    stepped.in_filter.close();
    stepped.after_step.close_after(2);
    let compaction = stepped.start_compacting();
    eventually("the first step", || stepped.in_filter.is_holding());
    let db = stepped.db.clone();
    let change = Task::spawn("the range delete or load", move || change(&db).unwrap());
    change.settle();
    let db = stepped.db.clone();
    let put = Task::spawn("the put", move || db.put("put", "value").unwrap());
    put.settle();

    stepped.in_filter.open();
    change.finish();
    put.finish();
    stepped.after_step.open();
    compaction.finish();
    let steps = stepped.after_step.arrivals();
    assert!(steps >= 8, "the compaction had only {steps} steps");
    assert!(stepped.db.contains_key("put").unwrap());
    stepped.db
}

#[test]
fn a_range_delete_and_the_writers_after_it_wait_only_for_the_running_step() {
    let db = check_waits_only_for_the_running_step(|db| db.delete_range(key(10)..key(20)));
    assert_eq!(db.prefix("key").count(), PAIRS - 10);
    let db = check_waits_only_for_the_running_step(|db| db.delete_range("y".."z"));
    assert_eq!(db.prefix("key").count(), PAIRS);
}

#[test]
fn a_load_and_the_writers_after_it_wait_only_for_the_running_step() {
    let db = check_waits_only_for_the_running_step(|db| {
        db.bulk_load(|loader| [10, PAIRS - 10].iter().try_for_each(|&n| loader.put(key(n), "new")))
    });
    assert_eq!(db.iter().filter(|pair| pair.as_ref().unwrap().1 == b"new").count(), 2);
}

#[test]
fn no_step_takes_the_whole_database_because_one_small_table_spans_it() {
    const ENDS: [usize; 2] = [0, PAIRS - 1];
    let changes: [fn(&Db); 2] = [
        |db| ENDS.iter().for_each(|&n| db.put(key(n), "new").unwrap()),
        |db| db.bulk_load(|to| ENDS.iter().try_for_each(|&n| to.put(key(n), "new"))).unwrap(),
    ];
    for (change, is_manual) in [(changes[0], true), (changes[1], true), (changes[1], false)] {
        let largest = Arc::new(AtomicU64::new(0));
        let own = largest.clone();
        let options = crate::tiny_in_memory().block_size(4 << 10).on_event(move |event| {
            if let Event::Compacted { bytes_read, .. } = event {
                own.fetch_max(bytes_read, SeqCst);
            }
        });
        let db = options.open("db").unwrap();
        db.bulk_load(|to| (0..PAIRS).try_for_each(|n| to.put(key(n), unfiltered(n)))).unwrap();
        db.wait_for_background().unwrap();
        change(&db);
        if is_manual {
            db.compact(..).unwrap();
        } else {
            // Seeks that pass through the table make it due.
            eventually("a compaction", || {
                (0..1000).for_each(|n| db.cursor().seek_ge(key(n)).unwrap());
                largest.load(SeqCst) > 0
            });
            db.wait_for_background().unwrap();
        }
        let (largest, size) = (largest.load(SeqCst), table_bytes(&db));
        assert!(largest > 0 && largest < size / 4, "one step read {largest} of {size} bytes");
        assert!(ENDS.iter().all(|&n| db.get(key(n)).unwrap().unwrap() == b"new"));
        assert_eq!(stepwell_testkit::pairs_of(&db).len(), PAIRS);
    }
}

#[test]
fn waiting_for_the_background_ends_although_a_writer_never_lets_it_rest() {
    let (puts, flushes) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
    let is_done = Arc::new(AtomicBool::new(false));
    let shared = (puts.clone(), flushes.clone(), is_done.clone());
    // Each put fills a memtable, and no flush ends before the next is due.
    let options = crate::tiny_in_memory().on_event(move |event| {
        if let Event::Flushed { .. } = event {
            let (puts, flushes, is_done) = &shared;
            let needed = flushes.fetch_add(1, SeqCst) + 3;
            eventually("a flush is due", || puts.load(SeqCst) >= needed || is_done.load(SeqCst));
        }
    });
    let db = options.open("db").unwrap();
    let (own, stop) = (db.clone(), is_done.clone());
    let writer = Task::spawn("the writer", move || {
        while !stop.load(SeqCst) {
            own.put("key", [0; 4 << 10]).unwrap();
            puts.fetch_add(1, SeqCst);
        }
    });
    eventually("the flushes begin", || flushes.load(SeqCst) > 0);
    Task::spawn("wait_for_background", move || db.wait_for_background()).finish().unwrap();
    assert!(!writer.is_finished());
    is_done.store(true, SeqCst);
    writer.finish();
}

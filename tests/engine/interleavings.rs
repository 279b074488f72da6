//! A reader without the lock and a writer, with one stopped at each of its file-system calls while
//! the other runs. The reader must show a state that existed.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use parking_lot::Mutex;
use stepwell::inspect::{self, Inspector};
use stepwell::{BackupStore, Db, Options};
use stepwell_testkit::disk::{Disk, Verdict};
use stepwell_testkit::{Pairs, inspected_pairs, pairs_of};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Put,
    DeleteRange,
    DeleteVacantRange,
    BulkLoad,
    Flush,
    Compact,
    Reopen,
}

/// Each big step followed by a put: with an empty memtable, with a put before it, and twice over.
fn scripts() -> Vec<Vec<Step>> {
    use Step::*;
    let steps = [DeleteRange, DeleteVacantRange, BulkLoad, Flush, Compact, Reopen];
    let around = |step| [vec![step, Put], vec![Put, step, Put], vec![step, Put, step, Put]];
    let mut scripts: Vec<_> = steps.into_iter().flat_map(around).collect();
    scripts.push(vec![DeleteRange, BulkLoad, Put]);
    scripts
}

/// A database that remembers every state that it has been in.
struct Writer {
    disk: Disk,
    db: Db,
    states: Vec<Pairs>,
}

impl Writer {
    /// Starts with two tables and an empty memtable.
    fn new() -> Self {
        let disk = Disk::new();
        let db = options(&disk).open("db").unwrap();
        for table in ["a", "b"] {
            (0..10).for_each(|n| db.put(format!("old{n}{table}"), "value").unwrap());
            db.flush().unwrap();
        }
        db.wait_for_background().unwrap();
        Self { states: vec![pairs_of(&db)], disk, db }
    }

    fn run(&mut self, script: &[Step]) {
        for step in script {
            let (db, n) = (&self.db, self.states.len());
            match step {
                Step::Put => db.put(format!("put{n}"), "value"),
                Step::DeleteRange => db.delete_range(format!("old{n}")..format!("old{n}z")),
                Step::DeleteVacantRange => db.delete_range("x".."y"),
                Step::BulkLoad => db.bulk_load(|loader| loader.put(format!("load{n}"), "value")),
                Step::Flush => db.flush(),
                Step::Compact => db.compact(..),
                Step::Reopen => {
                    db.close().unwrap();
                    options(&self.disk).open("db").map(|db| self.db = db)
                }
            }
            .unwrap();
            self.db.wait_for_background().unwrap();
            self.states.push(pairs_of(&self.db));
        }
    }
}

fn options(disk: &Disk) -> Options {
    Options::new().file_system(disk.clone())
}

fn open_read_only(disk: &Disk) -> Db {
    let reader = options(disk).read_only(true).open("db").unwrap();
    let report = reader.recovery_report();
    assert!(report.iter().all(|file| !file.is_damage), "a writer passed for damage: {report:?}");
    reader
}

fn open_inspector(disk: &Disk) -> Inspector {
    inspect::Options::new().file_system(disk.clone()).open("db").unwrap()
}

#[track_caller]
fn assert_among(states: &[Pairs], shown: &Pairs, place: &str) {
    let keys: Vec<_> = shown.iter().map(|(key, _)| key.escape_ascii().to_string()).collect();
    assert!(states.contains(shown), "{place}: {keys:?} is none of the allowed states");
}

/// A checkpoint and a backup from `reader` hold what it shows.
fn check_copies(disk: &Disk, reader: &Db, place: &str) {
    let store = BackupStore::with_file_system("backups", disk.clone());
    reader.checkpoint("checkpoint").unwrap();
    store.restore(store.create(reader).unwrap().id, "restored").unwrap();
    for path in ["checkpoint", "restored"] {
        let copy = options(disk).paranoid_checks(true).open(path).unwrap();
        assert_among(&[pairs_of(reader)], &pairs_of(&copy), &format!("{path}, {place}"));
    }
}

/// One run of a script in the middle of a reader's calls.
struct Trial {
    disk: Disk,
    writer: Arc<Mutex<Writer>>,
    script: Vec<Step>,
    /// How many of the reader's calls come before the script.
    point: usize,
    calls: Arc<AtomicUsize>,
}

impl Trial {
    /// Runs `read`, which the script interrupts if it gets as far as the point. Also returns the
    /// states that the database was in meanwhile.
    fn interrupt<T>(&self, read: impl FnOnce() -> T) -> (T, Vec<Pairs>) {
        let (writer, script, calls) =
            (self.writer.clone(), self.script.clone(), self.calls.clone());
        let (reader, point) = (thread::current().id(), self.point);
        let first = writer.lock().states.len() - 1;
        self.disk.intercept(move |_| {
            if thread::current().id() == reader && calls.fetch_add(1, SeqCst) == point {
                writer.lock().run(&script);
            }
            Verdict::Proceed
        });
        let result = read();
        self.disk.heal();
        (result, self.writer.lock().states[first..].to_vec())
    }

    fn place(&self) -> String {
        format!("{:?} after {} of the reader's calls", self.script, self.point)
    }

    /// Whatever the reader met on its way, one more `catch_up` brings it up to date.
    fn check_handle(&self, reader: &Db, states: &[Pairs]) {
        assert_among(states, &pairs_of(reader), &self.place());
        check_copies(&self.disk, reader, &self.place());
        reader.catch_up().unwrap();
        assert_among(&states[states.len() - 1..], &pairs_of(reader), &self.place());
    }
}

/// Runs `test` for every script and every point.
fn at_each_call_of_the_reader(test: impl Fn(&Trial)) {
    for script in scripts() {
        for point in 0.. {
            let writer = Writer::new();
            let (disk, writer) = (writer.disk.clone(), Arc::new(Mutex::new(writer)));
            let trial =
                Trial { disk, writer, script: script.clone(), point, calls: Arc::default() };
            test(&trial);
            if trial.calls.load(SeqCst) <= point {
                assert!(point >= 2, "the reader made only {point} calls");
                break;
            }
        }
    }
}

#[test]
fn a_read_only_open_shows_a_state_that_existed_wherever_a_writer_interrupts_it() {
    at_each_call_of_the_reader(|trial| {
        let (reader, states) = trial.interrupt(|| open_read_only(&trial.disk));
        trial.check_handle(&reader, &states);
    });
}

#[test]
fn catch_up_shows_a_state_that_existed_wherever_a_writer_interrupts_it() {
    for missed in [&[][..], &[Step::Put], &[Step::Put, Step::Flush]] {
        at_each_call_of_the_reader(|trial| {
            let reader = open_read_only(&trial.disk);
            trial.writer.lock().run(missed);
            let ((), states) = trial.interrupt(|| reader.catch_up().unwrap());
            trial.check_handle(&reader, &states);
        });
    }
}

#[test]
fn a_copy_from_a_read_only_handle_has_its_state_wherever_a_writer_interrupts_it() {
    at_each_call_of_the_reader(|trial| {
        let reader = open_read_only(&trial.disk);
        let store = BackupStore::with_file_system("backups", trial.disk.clone());
        let (backup, states) = trial.interrupt(|| {
            reader.checkpoint("checkpoint").unwrap();
            store.create(&reader).unwrap()
        });
        store.restore(backup.id, "restored").unwrap();
        for path in ["checkpoint", "restored"] {
            let copy = options(&trial.disk).paranoid_checks(true).open(path).unwrap();
            assert_among(&states[..1], &pairs_of(&copy), &trial.place());
        }
    });
}

#[test]
fn an_inspector_shows_a_state_that_existed_wherever_a_writer_interrupts_its_opening() {
    at_each_call_of_the_reader(|trial| {
        let (inspector, states) = trial.interrupt(|| open_inspector(&trial.disk));
        assert_among(&states, &inspected_pairs(&inspector).unwrap(), &trial.place());
        assert_eq!(inspector.verify().unwrap().faults, 0, "{}", trial.place());
    });
}

#[test]
fn an_inspector_shows_the_state_at_its_opening_wherever_a_writer_interrupts_its_reads() {
    at_each_call_of_the_reader(|trial| {
        let inspector = open_inspector(&trial.disk);
        let ((pairs, verified), states) =
            trial.interrupt(|| (inspected_pairs(&inspector), inspector.verify()));
        assert_among(&states[..1], &pairs.unwrap(), &trial.place());
        assert_among(&states[..1], &inspected_pairs(&inspector).unwrap(), &trial.place());
        assert_eq!(verified.unwrap().faults, 0, "{}", trial.place());
    });
}

#[test]
fn readers_show_states_that_existed_and_in_order_at_each_call_of_a_writer() {
    for script in scripts() {
        let mut writer = Writer::new();
        let (disk, follower) = (writer.disk.clone(), open_read_only(&writer.disk));
        let sightings = Arc::new(Mutex::new(Vec::new()));
        let (seen, reading) = (sightings.clone(), parking_lot::ReentrantMutex::new(Mutex::new(())));
        // The readers' own calls come here too. Those of the writer's other threads wait.
        writer.disk.intercept(move |_| {
            if let Some(_outermost) = reading.lock().try_lock() {
                follower.catch_up().unwrap();
                let (opened, inspector) = (open_read_only(&disk), open_inspector(&disk));
                seen.lock().push((pairs_of(&follower), pairs_of(&opened), inspector));
            }
            Verdict::Proceed
        });
        writer.run(&script);
        writer.disk.heal();
        let mut states = &writer.states[..];
        assert!(!sightings.lock().is_empty());
        for (call, (followed, opened, inspector)) in sightings.lock().iter().enumerate() {
            let place = format!("after {call} calls of {script:?}");
            assert_among(states, followed, &place);
            assert_among(std::slice::from_ref(followed), opened, &place);
            assert_among(
                std::slice::from_ref(opened),
                &inspected_pairs(inspector).unwrap(),
                &place,
            );
            assert_eq!(inspector.verify().unwrap().faults, 0, "{place}");
            states = &states[states.iter().position(|state| state == followed).unwrap()..];
        }
    }
}

#[test]
fn a_range_delete_or_load_switches_to_a_new_log_even_if_no_table_changes() {
    let logs = |writer: &Writer| -> BTreeSet<PathBuf> {
        let names = writer.disk.contents("db").into_keys();
        names.filter(|name| name.extension() == Some("log".as_ref())).collect()
    };
    for step in [Step::DeleteRange, Step::DeleteVacantRange, Step::BulkLoad] {
        let mut writer = Writer::new();
        let before = logs(&writer);
        writer.run(&[step]);
        let after = logs(&writer);
        assert!(after.len() == 1 && after.is_disjoint(&before), "{step:?}: {before:?}, {after:?}");
    }
}

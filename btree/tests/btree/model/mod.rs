//! Random operations of every kind, beside a `BTreeMap`.

mod reads;
mod transactions;

use std::ops::Bound::{Excluded, Included};
use std::ops::RangeBounds;
use std::panic::{AssertUnwindSafe, catch_unwind};

use stepwell::MemoryFileSystem;
use stepwell_btree::{Error, ErrorKind, MAX_KEY_LEN, Options, Snapshot, Tree};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::Rng;

use self::reads::{Scan, Walk};
use self::transactions::{OpenTransaction, write_to};
use crate::data::{Keys, Lengths, Model, Writes, apply, batch_of, compare, contents};
use crate::{PAGE, PATH, error_kind, panic_quietly, settled, small, with_seeds};

/// What outlives a step, and so holds the purge back.
#[derive(Default)]
struct Readers {
    snapshots: Vec<(Snapshot, Model)>,
    walks: Vec<Walk>,
    scans: Vec<Scan>,
    transactions: Vec<OpenTransaction>,
}

struct Harness {
    options: Options,
    tree: Tree,
    keys: Keys,
    model: Model,
    readers: Readers,
    /// It changes now and then, so that the tree grows and shrinks.
    delete_percent: u8,
    greatest_height: usize,
}

/// Keeps up to three of a kind, of any age.
fn keep<T>(kept: &mut Vec<T>, new: T, rng: &mut Rng) {
    if kept.len() == 3 {
        kept.swap_remove(rng.usize(..3));
    }
    kept.push(new);
}

impl Harness {
    fn step(&mut self, rng: &mut Rng) {
        match rng.usize(..200) {
            0..40 => self.write_singly(rng),
            40..60 => self.write_batch(rng),
            60..70 => self.update(rng),
            70..76 => self.transact(rng),
            76..78 => self.delete_range(rng),
            78..82 => self.load(rng),
            82..84 => self.abandon_load(rng),
            84..86 => self.write_refused_batch(rng),
            86..110 => reads::read(&self.tree, &self.model, &self.keys, rng),
            110..122 => self.start_reader(rng),
            122..170 => self.advance_readers(rng),
            170..188 => self.advance_transaction(rng),
            188..191 => self.check(),
            191 => self.tree.flush().unwrap(),
            192 => self.tree.sync().unwrap(),
            193..196 => self.tree.wait_for_background().unwrap(),
            196 => self.delete_percent = [5, 30, 95][rng.usize(..3)],
            197 => self.purge_everything(),
            198 => self.open_read_only(rng),
            _ => self.reopen(rng),
        }
    }

    fn wrote(&mut self, writes: &Writes) {
        apply(&mut self.model, writes);
        self.readers.transactions.iter_mut().for_each(|open| open.notice(writes));
    }

    fn wrote_in_bulk(&mut self) {
        self.readers.transactions.iter_mut().for_each(OpenTransaction::notice_bulk_write);
    }

    fn write_singly(&mut self, rng: &mut Rng) {
        let writes = self.keys.writes(rng, 12, self.delete_percent);
        for (key, value) in &writes {
            match value {
                Some(value) => self.tree.put(key, value).unwrap(),
                None => self.tree.delete(key).unwrap(),
            }
        }
        self.wrote(&writes);
    }

    fn write_batch(&mut self, rng: &mut Rng) {
        let most = if rng.u8(..8) == 0 { self.keys.all().len() / 2 } else { 10 };
        let writes = self.keys.writes(rng, most, self.delete_percent);
        let write = if rng.u8(..4) == 0 { Tree::write_sync } else { Tree::write };
        write(&self.tree, &batch_of(&writes)).unwrap();
        self.wrote(&writes);
    }

    fn write_refused_batch(&mut self, rng: &mut Rng) {
        let mut batch = batch_of(&self.keys.writes(rng, 20, 30));
        batch.put([b'p'; MAX_KEY_LEN + 1], "");
        assert_eq!(error_kind(self.tree.write(&batch)), Some(ErrorKind::TooLarge));
    }

    fn update(&mut self, rng: &mut Rng) {
        let writes = self.keys.writes(rng, 1, self.delete_percent);
        let (key, new) = (&writes[0].0, writes[0].1.as_deref());
        let old = self.model.get(key).map(|value| &value[..]);
        match rng.u8(..4) {
            0 => assert!(self.tree.compare_and_swap(key, old, new).unwrap()),
            1 => return assert!(!self.tree.compare_and_swap(key, Some(b"other"), new).unwrap()),
            2 => {
                let declined = self.tree.try_update(key, |_| Err(Abandoned::Declined));
                return assert_eq!(declined, Err(Abandoned::Declined));
            }
            _ => {
                let returned = self.tree.update(key, |found| {
                    assert!(found == old);
                    new.map(<[u8]>::to_vec)
                });
                assert!(returned.unwrap().as_deref() == new);
            }
        }
        self.wrote(&writes);
    }

    /// One that nothing runs beside, and that reads its own writes in every way.
    fn transact(&mut self, rng: &mut Rng) {
        let (mut writes, mut seen, commits) = (Vec::new(), self.model.clone(), rng.u8(..4) > 0);
        let outcome = self.tree.transact(|transaction| {
            assert!(writes.is_empty(), "a conflict with nothing");
            let mut earlier = Walk::new(transaction, &seen, &self.keys, rng);
            for _ in 0..rng.usize(1..4) {
                let more = self.keys.writes(rng, 20, self.delete_percent);
                write_to(transaction, &more);
                apply(&mut seen, &more);
                writes.extend(more);
                (0..4).for_each(|_| reads::read(transaction, &seen, &self.keys, rng));
                earlier.advance(&self.keys, rng);
                earlier = Walk::new(transaction, &seen, &self.keys, rng);
            }
            if commits { Ok(()) } else { Err(Abandoned::Declined) }
        });
        assert_eq!(outcome.err(), (!commits).then_some(Abandoned::Declined));
        if commits {
            self.wrote(&writes);
        }
    }

    fn delete_range(&mut self, rng: &mut Rng) {
        let run = self.keys.run(rng, self.keys.all().len() / 8);
        let short = (Included(run[0].clone()), Excluded(run[run.len() - 1].clone()));
        let range = if rng.bool() { short } else { self.keys.range(rng) };
        self.tree.delete_range(range.clone()).unwrap();
        self.model.retain(|key, _| !range.contains(key));
        self.wrote_in_bulk();
    }

    /// Now and then, makes the tree empty for a load: purged, or still full of marked records.
    fn clear_sometimes(&mut self, rng: &mut Rng) {
        if rng.u8(..6) == 0 {
            self.tree.delete_range(..).unwrap();
            self.model.clear();
            self.wrote_in_bulk();
            if rng.bool() {
                self.purge_everything();
            }
        }
    }

    fn load(&mut self, rng: &mut Rng) {
        self.clear_sometimes(rng);
        let pairs = self.keys.sorted_pairs(rng, self.keys.all().len() / 2);
        let loaded = self.tree.bulk_load(|loader| {
            for (key, value) in &pairs {
                loader.put(key, value.as_ref().unwrap())?;
            }
            reads::look_up(&self.tree, &self.model, &pairs[0].0, rng);
            keep(&mut self.readers.snapshots, (self.tree.snapshot(), self.model.clone()), rng);
            Ok::<_, Error>(pairs.len())
        });
        assert_eq!(loaded.unwrap(), pairs.len());
        self.wrote(&pairs);
        self.wrote_in_bulk();
    }

    fn abandon_load(&mut self, rng: &mut Rng) {
        self.clear_sometimes(rng);
        let (pairs, way) = (self.keys.sorted_pairs(rng, self.keys.all().len() / 2), rng.u8(..4));
        let load = || {
            self.tree.bulk_load(|loader| {
                for (key, value) in &pairs {
                    loader.put(key, value.as_ref().unwrap())?;
                }
                match way {
                    0 => Err(Abandoned::Declined),
                    1 => Ok(loader.put(&pairs[0].0, "out of order")?),
                    2 => loader.put(&pairs[0].0, "and the error is ignored").or(Ok(())),
                    _ => panic_quietly(),
                }
            })
        };
        let expected = match way {
            0 => Some(Err(Abandoned::Declined)),
            1 | 2 => Some(Err(Abandoned::Failed(ErrorKind::InvalidArgument))),
            _ => None,
        };
        assert_eq!(catch_unwind(AssertUnwindSafe(load)).ok(), expected);
        self.check();
    }

    fn start_reader(&mut self, rng: &mut Rng) {
        let Self { tree, model, keys, readers, .. } = self;
        match rng.u8(..4) {
            0 => keep(&mut readers.snapshots, (tree.snapshot(), model.clone()), rng),
            1 => keep(&mut readers.scans, Scan::new(tree, model, keys, rng), rng),
            2 => keep(&mut readers.walks, Walk::new(tree, model, keys, rng), rng),
            _ => {
                // The cursor outlives its snapshot.
                if let Some((snapshot, model)) = readers.snapshots.pop() {
                    keep(&mut readers.walks, Walk::new(&snapshot, &model, keys, rng), rng);
                }
            }
        }
    }

    fn advance_readers(&mut self, rng: &mut Rng) {
        let Self { keys, readers, .. } = self;
        readers.walks.iter_mut().for_each(|walk| walk.advance(keys, rng));
        readers.scans.iter_mut().for_each(|scan| scan.advance(rng, 8));
        if let Some((snapshot, model)) = rng.choice(&readers.snapshots) {
            reads::read(snapshot, model, keys, rng);
        }
        if rng.u8(..16) == 0 {
            let narrowed = readers.scans.pop().map(|scan| scan.narrowed(keys, rng));
            readers.scans.extend(narrowed);
        }
    }

    fn advance_transaction(&mut self, rng: &mut Rng) {
        let open = &mut self.readers.transactions;
        if open.is_empty() || rng.u8(..4) == 0 {
            keep(open, OpenTransaction::begin(&self.tree, &self.model), rng);
        }
        let chosen = rng.usize(..open.len());
        (0..3).for_each(|_| open[chosen].advance(&self.keys, rng));
        if rng.u8(..3) == 0
            && let Some(writes) = open.swap_remove(chosen).commit(&self.model)
        {
            self.wrote(&writes);
        }
    }

    fn check(&mut self) {
        let shape = self.tree.check().unwrap();
        assert_eq!(shape.pairs, self.model.len() as u64);
        self.greatest_height = self.greatest_height.max(shape.height);
        compare(&contents(&self.tree).unwrap(), &self.model).unwrap();
    }

    fn purge_everything(&mut self) {
        for (snapshot, model) in std::mem::take(&mut self.readers).snapshots {
            compare(&contents(&snapshot).unwrap(), &model).unwrap();
        }
        assert_eq!(settled(&self.tree).delete_marked_records, 0);
    }

    fn open_read_only(&mut self, rng: &mut Rng) {
        // With no changed page left, the writer has none to overwrite beneath the reader.
        self.tree.wait_for_background().unwrap();
        self.tree.flush().unwrap();
        let reader = self.options.clone().read_only(true).open(PATH).unwrap();
        (0..10).for_each(|_| reads::read(&reader, &self.model, &self.keys, rng));
        assert_eq!(reader.check().unwrap().pairs, self.model.len() as u64);
    }

    fn reopen(&mut self, rng: &mut Rng) {
        // The readers are still open, so the next handle inherits their undo records.
        self.tree.close().unwrap();
        self.readers = Readers::default();
        let reader = self.options.clone().read_only(true).open(PATH).unwrap();
        compare(&contents(&reader).unwrap(), &self.model).unwrap();
        let pool = [16, 24, 48, 400][rng.usize(..4)] * PAGE;
        let log_size = [64 << 10, 256 << 10, 8 << 20][rng.usize(..3)];
        let options = self.options.clone().cache_size(pool).log_size(log_size);
        self.tree = options.paranoid_checks(rng.bool()).open(PATH).unwrap();
        assert!(self.tree.recovery_report().is_empty());
        self.check();
    }
}

/// Why a closure has given up.
#[derive(Debug, PartialEq)]
enum Abandoned {
    Declined,
    Failed(ErrorKind),
}

impl From<Error> for Abandoned {
    fn from(error: Error) -> Self {
        Self::Failed(error.kind())
    }
}

/// Returns the greatest height that a check has seen.
fn run(options: Options, keys: Keys, steps: usize, rng: &mut Rng) -> usize {
    let tree = options.open(PATH).unwrap();
    let (model, readers) = Default::default();
    let mut harness =
        Harness { options, tree, keys, model, readers, delete_percent: 5, greatest_height: 0 };
    (0..steps).for_each(|_| harness.step(rng));
    harness.check();
    harness.tree.delete_range(..).unwrap();
    harness.purge_everything();
    let shape = harness.tree.check().unwrap();
    assert_eq!((shape.height, shape.leaf_pages, shape.overflow_pages), (1, 1, 0), "{shape:?}");
    harness.greatest_height
}

#[test]
fn a_tree_of_short_keys_answers_as_a_map_does() {
    with_seeds(2, |rng| {
        assert!(run(small(&Disk::new()), Keys::new(4000, Lengths::Short), 1200, rng) >= 2);
    });
}

#[test]
fn a_deep_tree_of_long_keys_answers_as_a_map_does() {
    with_seeds(2, |rng| {
        assert!(run(small(&Disk::new()), Keys::new(300, Lengths::Long), 1000, rng) >= 4);
    });
}

#[test]
fn a_tree_of_keys_of_all_lengths_answers_as_a_map_does_with_the_least_pool() {
    with_seeds(2, |rng| {
        let options = Options::new().cache_size(0).log_size(0).file_system(MemoryFileSystem::new());
        assert!(run(options, Keys::new(400, Lengths::Mixed), 1000, rng) >= 3);
    });
}

//! Random operations, checked against a `BTreeMap`.

use std::cmp::Ordering;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use stepwell::{Comparator, Compression, Cursor, Db, MemtableKind, Options, Snapshot, WriteBatch};
use stepwell_testkit::random::{self, Rng, for_each_seed};

const KEYS: usize = 2500;
const STEPS: usize = 9000;

type Pair = (Vec<u8>, Vec<u8>);
type Range = (Bound<Vec<u8>>, Bound<Vec<u8>>);

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Bytewise,
    /// Descending and blind to letter case, so that different bytes can be the same key.
    Custom,
}

impl Order {
    /// Bytes that sort as the key does.
    fn rank(self, key: &[u8]) -> Vec<u8> {
        match self {
            Self::Bytewise => key.to_vec(),
            Self::Custom => {
                key.iter().flat_map(|b| [0, !b.to_ascii_lowercase()]).chain([1]).collect()
            }
        }
    }
}

impl Comparator for Order {
    fn name(&self) -> &str {
        "test.DescendingIgnoringCase"
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        b.iter().map(u8::to_ascii_lowercase).cmp(a.iter().map(u8::to_ascii_lowercase))
    }

    /// Often wrong, which must do no harm.
    fn separator(&self, start: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        Some(start[..start.len().saturating_sub(1)].to_vec())
    }
}

#[derive(Clone)]
struct Model {
    order: Order,
    pairs: BTreeMap<Vec<u8>, Pair>,
}

impl Model {
    fn apply(&mut self, key: &[u8], value: Option<&[u8]>) {
        match value {
            Some(value) => self.pairs.insert(self.order.rank(key), (key.to_vec(), value.to_vec())),
            None => self.pairs.remove(&self.order.rank(key)),
        };
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.pairs.get(&self.order.rank(key)).map(|(_, value)| value.clone())
    }

    fn random_write(&mut self, rng: &mut Rng) -> (Vec<u8>, Option<Vec<u8>>) {
        // A few hot keys pile up versions under the snapshots.
        let key = if rng.u8(..8) == 0 { random::key(rng, 10) } else { self.key(rng) };
        let value = (rng.u8(..4) > 0).then(|| random::value(rng));
        self.apply(&key, value.as_deref());
        (key, value)
    }

    fn range(&self, (start, end): &Range) -> VecDeque<Pair> {
        let rank = |bound: &Bound<Vec<u8>>| bound.as_ref().map(|key| self.order.rank(key));
        let end = (Unbounded, rank(end));
        let from_start = self.pairs.range((rank(start), Unbounded));
        from_start.take_while(|(key, _)| end.contains(*key)).map(|(_, pair)| pair.clone()).collect()
    }

    fn key(&self, rng: &mut Rng) -> Vec<u8> {
        let key = random::key(rng, KEYS);
        if self.order == Order::Custom && rng.bool() { key.to_ascii_uppercase() } else { key }
    }

    fn random_range(&self, rng: &mut Rng) -> Range {
        let mut bound = || match rng.u8(..7) {
            0 => Unbounded,
            1..4 => Included(self.key(rng)),
            _ => Excluded(self.key(rng)),
        };
        (bound(), bound())
    }
}

/// `Db`, `Snapshot` and `Transaction` have the same reads and no common trait.
macro_rules! check_a_read {
    ($source:expr, $model:expr, $rng:expr) => {{
        let (source, model, rng): (_, &Model, &mut Rng) = ($source, $model, $rng);

        let (key, range) = (model.key(rng), model.random_range(rng));
        match rng.u8(..40) {
            0 => check_both_ends(source.range(range.clone()), model.range(&range), rng),
            1 => {
                let keys = model.range(&range).into_iter().map(|(key, _)| key).collect();
                check_both_ends(source.range(range).keys(), keys, rng);
            }
            2 => {
                let prefix = &key[..rng.usize(..=key.len())];
                let pairs = model.pairs.values().filter(|(key, _)| key.starts_with(prefix));
                check_both_ends(source.prefix(prefix), pairs.cloned().collect(), rng);
            }
            3 => check_walk(&mut source.cursor_in(range.clone()), &range, model, rng),
            4 => check_walk(&mut source.cursor(), &(Unbounded, Unbounded), model, rng),
            5 => drop(source.estimate(range).unwrap()),
            6 => {
                let keys: Vec<_> = (0..rng.usize(..300)).map(|_| model.key(rng)).collect();
                let values: Vec<_> = keys.iter().map(|key| model.get(key)).collect();
                assert_eq!(source.multi_get(&keys).unwrap(), values);
            }
            _ => {
                let value = model.get(&key);
                assert_eq!(source.get(&key).unwrap(), value, "{}", key.escape_ascii());
                assert_eq!(source.contains_key(&key).unwrap(), value.is_some());
                assert_eq!(source.get_with(&key, <[u8]>::len).unwrap(), value.map(|v| v.len()));
            }
        }
    }};
}

fn check_both_ends<T: PartialEq + std::fmt::Debug>(
    mut iter: impl DoubleEndedIterator<Item = stepwell::Result<T>>,
    mut expected: VecDeque<T>,
    rng: &mut Rng,
) {
    let backwardness = rng.u8(..=4);
    for _ in 0..expected.len() + 2 {
        if rng.u8(..4) < backwardness {
            assert_eq!(iter.next_back().transpose().unwrap(), expected.pop_back());
        } else {
            assert_eq!(iter.next().transpose().unwrap(), expected.pop_front());
        }
    }
}

fn check_walk(cursor: &mut Cursor, range: &Range, model: &Model, rng: &mut Rng) {
    let pairs = model.range(range);
    let mut at = None;
    for step in 0..120 {
        let key = model.key(rng);
        let count = |ordering: fn(Ordering) -> bool| {
            let rank = model.order.rank(&key);
            pairs.partition_point(|(key, _)| ordering(model.order.rank(key).cmp(&rank)))
        };
        let (moved, expected) = match rng.u8(..if step == 0 { 6 } else { 40 }) {
            0 => (cursor.first(), Some(0)),
            1 => (cursor.last(), pairs.len().checked_sub(1)),
            2 => (cursor.seek_ge(&key), Some(count(Ordering::is_lt))),
            3 => (cursor.seek_gt(&key), Some(count(Ordering::is_le))),
            4 => (cursor.seek_le(&key), count(Ordering::is_le).checked_sub(1)),
            5 => (cursor.seek_lt(&key), count(Ordering::is_lt).checked_sub(1)),
            6..23 => (cursor.next(), at.map(|at| at + 1)),
            _ => (cursor.prev(), at.and_then(|at: usize| at.checked_sub(1))),
        };
        moved.unwrap();
        at = expected.filter(|&at| at < pairs.len());
        assert_eq!(cursor.entry(), at.map(|at| (&pairs[at].0[..], &pairs[at].1[..])));
    }
}

fn transact(db: &Db, model: &mut Model, rng: &mut Rng) {
    let (mut transaction, mut inside) = (db.transaction(), model.clone());
    let mut earlier = (transaction.cursor(), inside.clone());
    for step in 0..rng.usize(..30) {
        match inside.random_write(rng) {
            (key, Some(value)) => transaction.put(key, value).unwrap(),
            (key, None) => transaction.delete(key).unwrap(),
        }
        check_a_read!(&transaction, &inside, rng);
        if step == 10 {
            earlier = (transaction.cursor(), inside.clone());
        }
    }
    check_walk(&mut earlier.0, &(Unbounded, Unbounded), &earlier.1, rng);
    if rng.bool() {
        transaction.commit().unwrap();
        *model = inside;
    }
}

fn delete_range(db: &Db, model: &mut Model, rng: &mut Rng) {
    let mut range = model.random_range(rng);
    if let Some((key, _)) = model.range(&range).get(rng.usize(..150)) {
        range.1 = if rng.bool() { Included(key.clone()) } else { Excluded(key.clone()) };
    }
    model.range(&range).iter().for_each(|(key, _)| model.apply(key, None));
    db.delete_range(range).unwrap();
}

fn bulk_load(db: &Db, model: &mut Model, rng: &mut Rng) {
    let mut load = Model { order: model.order, pairs: BTreeMap::new() };
    (0..rng.usize(..1500)).for_each(|_| drop(load.random_write(rng)));
    let pairs = load.range(&load.random_range(rng));
    db.bulk_load(|loader| pairs.iter().try_for_each(|(key, value)| loader.put(key, value)))
        .unwrap();
    pairs.iter().for_each(|(key, value)| model.apply(key, Some(value)));
}

fn vary(options: &Options, rng: &mut Rng) -> Options {
    use Compression::{Deflate, Snappy, Zlib, Zstd};
    let codecs = [Compression::None, Snappy, Snappy, Snappy, Zstd, Zlib, Deflate];
    let options = options.clone().compression(codecs[rng.usize(..codecs.len())]);
    let options = options.block_restart_interval(rng.usize(1..20)).paranoid_checks(rng.bool());
    let options = if rng.bool() {
        options.memtable(MemtableKind::BPlusTree).write_buffer_size(rng.usize(3000..12_000))
    } else {
        options
    };
    let options = if rng.u8(..4) == 0 { options.no_filter() } else { options };
    if rng.bool() { options.max_open_files(48) } else { options }
}

fn run(order: Order, rng: &mut Rng) {
    let mut options = crate::tiny_in_memory();
    if order == Order::Custom {
        options = options.comparator(order);
    }
    let mut db: Db = vary(&options, rng).open("db").unwrap();
    let mut model = Model { order, pairs: BTreeMap::new() };
    let mut frozen: Vec<(Snapshot, Cursor, Model)> = Vec::new();
    let mut most_levels = 0;
    let follower = options.clone().read_only(true).open("db").unwrap();
    for step in 0..STEPS {
        match rng.usize(..1000) {
            0..500 => match model.random_write(rng) {
                (key, Some(value)) => db.put(key, value).unwrap(),
                (key, None) => db.delete(key).unwrap(),
            },
            500..600 => {
                let mut batch = WriteBatch::new();
                for _ in 0..rng.usize(..12) {
                    match model.random_write(rng) {
                        (key, Some(value)) => batch.put(key, value),
                        (key, None) => batch.delete(key),
                    }
                }
                if rng.bool() { db.write(&batch) } else { db.write_sync(&batch) }.unwrap();
            }
            600..750 => check_a_read!(&db, &model, rng),
            750..825 => check_a_read!(&db.uncached(), &model, rng),
            825..840 => transact(&db, &mut model, rng),
            840..842 => delete_range(&db, &mut model, rng),
            842..845 => bulk_load(&db, &mut model, rng),
            845..848 => {
                follower.catch_up().unwrap();
                frozen.push((follower.snapshot(), follower.cursor(), model.clone()));
            }
            848..850 => {
                let path = format!("checkpoint{step}");
                db.checkpoint(&path).unwrap();
                let copy = options.open(path).unwrap();
                frozen.push((copy.snapshot(), copy.cursor(), model.clone()));
            }
            850..975 if !frozen.is_empty() => {
                let index = rng.usize(..frozen.len());
                let (snapshot, cursor, model) = &mut frozen[index];
                check_a_read!(&*snapshot, model, rng);
                if rng.u8(..20) == 0 {
                    check_walk(cursor, &(Unbounded, Unbounded), model, rng);
                }
            }
            975..979 => frozen.push((db.snapshot(), db.cursor(), model.clone())),
            979..988 | 998 if !frozen.is_empty() => {
                drop(frozen.swap_remove(rng.usize(..frozen.len())))
            }
            988..991 => db.flush().unwrap(),
            991..993 => db.sync().unwrap(),
            993..996 => db.wait_for_background().unwrap(),
            996 => db.compact(model.random_range(rng)).unwrap(),
            997 => {
                db.close().unwrap();
                frozen.clear();
                db = vary(&options, rng).open("db").unwrap();
                assert!(db.recovery_report().is_empty());
            }
            _ => {
                let stats = db.stats().unwrap();
                assert!(stats.last_background_error.is_none(), "{stats:?}");
                most_levels = most_levels.max(stats.levels.iter().filter(|l| l.tables > 0).count());
            }
        }
    }
    check_both_ends(db.iter(), model.range(&(Unbounded, Unbounded)), rng);
    assert!(most_levels >= 3, "the data spanned only {most_levels} levels");
}

#[test]
fn every_operation_agrees_with_a_map() {
    for_each_seed(8, |rng| run(Order::Bytewise, rng));
}

#[test]
fn every_operation_agrees_with_a_map_under_a_custom_comparator() {
    for_each_seed(5, |rng| run(Order::Custom, rng));
}

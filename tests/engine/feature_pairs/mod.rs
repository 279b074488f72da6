//! Every pair of operations at the same time, beside a writer that never pauses.
//!
//! Each of the two runs on a thread and in a key space of its own, so its model stays exact. The
//! writer's count of writes is the clock by which any view of the whole database is judged.

mod lane;
mod timeline;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use stepwell::{Db, MemtableKind, Options};
use stepwell_testkit::check::{Check, ensure, within};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::model::operations::{self, Operation};
use stepwell_testkit::model::{Clock, Filter, Order, Profile};
use stepwell_testkit::random::{self, Rng, for_each_seed};
use stepwell_testkit::threads::{Task, eventually};
use stepwell_testkit::{Pairs, pairs_of};

use lane::Lane;
use timeline::Timeline;
use writer::Writer;

/// A pair goes on until each side has run this often, and the writer has filled two memtables.
const RUNS: u64 = 4;
const WRITE_BUFFER: usize = 8 << 10;
const WRITES: u64 = (2 * WRITE_BUFFER / writer::VALUE_LEN) as u64;

/// What the threads of one pair share.
struct Stage {
    disk: Disk,
    options: Options,
    profiles: [Profile; 2],
    clock: Clock,
    db: Db,
    writer: Writer,
    timelines: [Timeline; 2],
    runs: [AtomicU64; 2],
    are_lanes_done: AtomicBool,
}

fn profiles(pair: &[Operation<Lane>; 2], rng: &mut Rng) -> [Profile; 2] {
    let has_feed = pair.iter().any(|operation| operation.name.starts_with("follow"));
    let keeps_changes = has_feed || rng.u8(..3) == 0;
    let (order, filter, value) = (Order::Bytewise, Filter::OnRequest, random::value);
    [Some(b'b'), Some(b'd')].map(|key_space| Profile {
        order,
        filter,
        key_space,
        keeps_changes,
        keys: 200,
        value,
    })
}

impl Stage {
    fn new(profiles: [Profile; 2], rng: &mut Rng) -> Self {
        let (disk, clock) = (Disk::new(), Clock::default());
        let memtable = if rng.bool() { MemtableKind::Skiplist } else { MemtableKind::BPlusTree };
        let options = crate::tiny().write_buffer_size(WRITE_BUFFER).memtable(memtable);
        let options = profiles[0].configure(options.file_system(disk.clone()), &clock);
        let db = options.open("db").unwrap();
        // With the larger number, a manual compaction takes several steps.
        let writer = Writer::new(&db, if rng.u8(..8) == 0 { 2000 } else { 200 });
        let timelines = profiles.map(Timeline::new);
        let (runs, are_lanes_done) = Default::default();
        Self { disk, options, profiles, clock, db, writer, timelines, runs, are_lanes_done }
    }

    /// `pairs` must be a state that existed, with at least `least` of the writer's writes.
    fn check(&self, pairs: &Pairs, least: u64) -> Check<u64> {
        let writes = self.writer.writes_in(pairs)?;
        ensure(writes >= least, || format!("it has {writes} writes, and {least} had returned"))?;
        self.timelines.iter().try_for_each(|timeline| timeline.check(pairs, writes))?;
        Ok(writes)
    }

    /// Once the lanes have ended, every reader must show their last states.
    fn check_readers(&self, follower: &Db) -> Check {
        let least = self.writer.count();
        follower.catch_up()?;
        let opened = self.options.clone().read_only(true).paranoid_checks(true).open("db")?;
        for (name, db) in [("the handle", &self.db), ("catch_up", follower), ("an open", &opened)] {
            let pairs = pairs_of(db);
            within(|| name.into(), self.check(&pairs, least))?;
            let is_last = self.timelines.iter().all(|timeline| timeline.ends_with(&pairs));
            ensure(is_last, || format!("{name} misses a write that had returned"))?;
        }
        Ok(())
    }

    fn check_power_cut(&self, rng: &mut Rng) -> Check {
        let rebooted = self.disk.image().after_power_cut(rng);
        let db = self.options.clone().file_system(rebooted).paranoid_checks(true).open("db")?;
        let pairs = pairs_of(&db);
        let writes = self.check(&pairs, 0)?;
        self.timelines.iter().try_for_each(|timeline| timeline.check_synced(&pairs, writes))
    }
}

/// Stops every thread, also when a check has failed.
struct Curtain(Arc<Stage>);

impl Drop for Curtain {
    fn drop(&mut self) {
        self.0.are_lanes_done.store(true, SeqCst);
        self.0.writer.stop();
    }
}

fn run_pair(pair: [Operation<Lane>; 2], rng: &mut Rng) -> Check {
    let stage = Arc::new(Stage::new(profiles(&pair, rng), rng));
    let _curtain = Curtain(stage.clone());
    let follower = stage.options.clone().read_only(true).open("db")?;
    let lanes = [0, 1].map(|index| Lane::new(stage.clone(), index, rng.fork()));
    let own = stage.clone();
    let writer = Task::spawn("the writer", move || own.writer.run(&own.db));
    let lanes = lanes.map(|lane| {
        let operation = pair[lane.index()];
        Task::spawn(operation.name, move || lane.repeat(&operation))
    });

    let has_failed = || writer.is_finished() || lanes.iter().any(Task::is_finished);
    let enough_writes = stage.writer.count() + WRITES;
    eventually("both operations and the writer make progress", || {
        let have_run = stage.runs.iter().all(|runs| runs.load(SeqCst) >= RUNS);
        have_run && stage.writer.count() >= enough_writes || has_failed()
    });
    if writer.is_finished() {
        return within(|| "the writer".into(), writer.finish());
    }
    stage.are_lanes_done.store(true, SeqCst);
    lanes.into_iter().try_for_each(Task::finish)?;
    within(|| "the readers beside the writer".into(), stage.check_readers(&follower))?;
    within(|| "a power cut".into(), stage.check_power_cut(rng))?;
    stage.writer.stop();
    writer.finish()?;
    within(|| "the readers at the end".into(), stage.check_readers(&follower))?;
    let failure = stage.db.stats()?.last_background_error;
    ensure(failure.is_none(), || format!("{failure:?}"))
}

/// `STEPWELL_PAIRS_SCALE=20` runs twenty seeds in place of one.
#[test]
fn every_pair_of_operations_works_beside_a_writer_that_never_pauses() {
    let scale = std::env::var("STEPWELL_PAIRS_SCALE").map_or(1, |scale| scale.parse().unwrap());
    assert!(scale > 0);
    let all = operations::all::<Lane>();
    for_each_seed(scale, |rng| {
        for (index, first) in all.iter().enumerate() {
            for second in &all[index..] {
                let (pair, mut rng) = ([*first, *second], rng.fork());
                let name = format!("{} beside {}", first.name, second.name);
                Task::spawn(&name.clone(), move || within(|| name, run_pair(pair, &mut rng)))
                    .finish()
                    .unwrap();
            }
        }
    });
}

//! The database that both sides of a pair work on, and the checks of it as a whole.

use std::sync::atomic::{AtomicBool, AtomicU64};

use stepwell::{Db, MemtableKind, Options};
use stepwell_testkit::check::{Check, ensure, within};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::model::{Clock, Profile};
use stepwell_testkit::random::Rng;
use stepwell_testkit::{Pairs, pairs_of};

use super::timeline::Timeline;
use super::writer::Writer;

pub(super) const WRITE_BUFFER: usize = 8 << 10;

/// What the threads of one pair share.
pub(super) struct Stage {
    pub(super) disk: Disk,
    pub(super) options: Options,
    pub(super) profiles: [Profile; 2],
    pub(super) clock: Clock,
    pub(super) db: Db,
    pub(super) writer: Writer,
    pub(super) timelines: [Timeline; 2],
    pub(super) runs: [AtomicU64; 2],
    pub(super) are_lanes_done: AtomicBool,
}

impl Stage {
    pub(super) fn new(profiles: [Profile; 2], rng: &mut Rng) -> Self {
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
    pub(super) fn check(&self, pairs: &Pairs, least: u64) -> Check<u64> {
        let writes = self.writer.writes_in(pairs)?;
        ensure(writes >= least, || format!("it has {writes} writes, and {least} had returned"))?;
        self.timelines.iter().try_for_each(|timeline| timeline.check(pairs, writes))?;
        Ok(writes)
    }

    /// Once the lanes have ended, every reader must show their last states.
    pub(super) fn check_readers(&self, follower: &Db) -> Check {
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

    pub(super) fn check_power_cut(&self, rng: &mut Rng) -> Check {
        let rebooted = self.disk.image().after_power_cut(rng);
        let db = self.options.clone().file_system(rebooted).paranoid_checks(true).open("db")?;
        let pairs = pairs_of(&db);
        let writes = self.check(&pairs, 0)?;
        self.timelines.iter().try_for_each(|timeline| timeline.check_synced(&pairs, writes))
    }
}

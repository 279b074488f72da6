//! A workload whose feeds and positions are noted, and held against it after a crash.

use std::ops::Bound::{Excluded, Included};
use std::time::Duration;

use stepwell::{Change, Db, ErrorKind, Feed, Position};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::model::operations::Operation;
use stepwell_testkit::model::{Durability, Harness, Model};
use stepwell_testkit::random::Rng;

use super::{changes_since, check_prefix, check_same, end_of, replay};
use crate::faults::Conditions;
use crate::history::Crash;
use crate::workload::Workload;
use crate::{Check, PATH, Violation, ensure, operations, within};

/// The writes of a round. Its reads and copies would only add calls that no feed depends on.
pub(super) fn writing_round(rng: &mut Rng) -> Vec<Operation<Workload>> {
    const READS: [&str; 13] = [
        "read",
        "paginate",
        "take_snapshot",
        "read_snapshot",
        "move_cursor",
        "release_snapshot",
        "open_read_only",
        "catch_up",
        "follow_writer",
        "follow_read_only",
        "inspect",
        "checkpoint",
        "back_up",
    ];
    let mut round = operations::round(rng);
    round.retain(|operation| !READS.contains(&operation.name));
    let run = delete_prefix;
    let certain = Operation { name: "delete_prefix", in_short_round: 1, in_long_run: 0, run };
    round.insert(rng.usize(..=round.len()), certain);
    round
}

/// A random range may be empty, and its delete is then no change. This one always is one.
fn delete_prefix(workload: &mut Workload) -> Check {
    let range = (Included(b"k1".to_vec()), Excluded(b"k2".to_vec()));
    let effect = |model: &mut Model| model.delete_range(&range);
    workload.change(Durability::Synced, effect, |db| db.delete_range(range.clone()))
}

pub(super) struct Watched {
    pub(super) workload: Workload,
    /// One on the writer's handle, and one on a read-only handle.
    pub(super) consumers: [Consumer; 2],
    /// Every position that the writer's handle has given, with the pairs there.
    pub(super) positions: Vec<(Position, Model)>,
    /// Those that a read-only handle has given. It may have seen a write that failed.
    observed: Vec<Position>,
}

/// A reader of a feed, which resumes after its last change.
#[derive(Default)]
pub(super) struct Consumer {
    feed: Option<Feed>,
    pub(super) changes: Vec<Change>,
    /// The count of the disk's calls by which it had each change.
    times: Vec<u64>,
}

impl Consumer {
    fn poll(
        &mut self,
        disk: &Disk,
        handle: impl Fn() -> stepwell::Result<Db>,
    ) -> stepwell::Result<()> {
        loop {
            let feed = match &mut self.feed {
                Some(feed) => feed,
                None => self.feed.insert(handle()?.changes_since(&end_of(&self.changes))?),
            };
            match feed.next_timeout(Duration::ZERO) {
                Ok(Some(change)) => {
                    self.changes.push(change);
                    self.times.push(disk.calls());
                }
                Err(error) if error.kind() == ErrorKind::Closed => self.feed = None,
                other => return other.map(drop),
            }
        }
    }

    /// What it had by `time`, for a disk whose clock starts again.
    fn by(&self, time: u64) -> Self {
        let count = self.times.partition_point(|&at| at <= time);
        Self::having(self.changes[..count].to_vec())
    }

    fn having(changes: Vec<Change>) -> Self {
        Self { feed: None, times: vec![0; changes.len()], changes }
    }
}

impl Watched {
    pub(super) fn new(seed: u64, conditions: &Conditions) -> Self {
        let (consumers, positions, observed) = Default::default();
        Self { workload: Workload::new(seed, conditions), consumers, positions, observed }
    }

    pub(super) fn run(&mut self, operation: &Operation<Workload>) -> Check {
        self.workload.run(operation)?;
        within(|| format!("the feeds after {}", operation.name), self.watch())
    }

    /// Notes the position, and takes what the feeds have.
    pub(super) fn watch(&mut self) -> Check {
        if !self.workload.is_open() {
            return Ok(());
        }
        let (db, read_only) = (self.workload.db(), self.workload.options().read_only(true));
        let Self { workload, consumers: [own, other], .. } = self;
        self.positions.push((db.position()?, workload.model().clone()));
        workload.excuse(own.poll(&workload.disk, || Ok(db.clone())))?;
        workload.excuse(other.poll(&workload.disk, || read_only.open(PATH)))?;
        Ok(())
    }

    pub(super) fn close(&mut self) -> Check {
        self.consumers.iter_mut().for_each(|consumer| consumer.feed = None);
        self.workload.close()
    }

    /// A read-only handle on `disk`, and what its feed yields. `None` if there is no database yet.
    fn observe(&mut self, disk: Disk) -> Check<Option<Vec<Change>>> {
        let db = match self.workload.options().file_system(disk).read_only(true).open(PATH) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened?,
        };
        self.observed.push(db.position()?);
        Ok(Some(changes_since(&db, Position::START)?))
    }

    /// The machine as it comes back from a crash at `image`. The database is not open yet.
    ///
    /// Its read-only consumer has all that a feed could have yielded in the last moment, or beside
    /// the dead writer.
    pub(super) fn crashed(&mut self, image: &Image, crash: Crash) -> Check<Self> {
        let mut after = Self {
            workload: self.workload.crashed(image, crash),
            consumers: self.consumers.each_ref().map(|consumer| consumer.by(image.calls())),
            positions: self.positions.clone(),
            observed: self.observed.clone(),
        };
        for (moment, disk) in [("before", image.restore()), ("after", after.workload.disk.clone())]
        {
            let place = || format!("a read-only feed just {moment} the crash");
            let Some(yielded) = within(place, after.observe(disk))? else { continue };
            let consumer = &mut after.consumers[1];
            if yielded.len() <= consumer.changes.len() {
                within(place, check_prefix(&yielded, &consumer.changes))?;
            } else {
                within(place, check_prefix(&consumer.changes, &yielded))?;
                *consumer = Consumer::having(yielded);
            }
        }
        Ok(after)
    }

    /// Crashes at `image`, opens the database and checks its history. Now and then it also writes
    /// on, past the count of writes of the positions that were taken back.
    pub(super) fn check_crash(&mut self, image: &Image, crash: Crash) -> Check {
        let checked = self.crashed(image, crash).and_then(|mut after| {
            after.workload.open()?;
            after.check_history()?;
            if after.workload.rng.u8(..8) == 0 {
                (0..4).try_for_each(|_| operations::write(&mut after.workload))?;
                operations::write_sync(&mut after.workload)?;
                within(|| "further writes".into(), after.check_history())?;
            }
            Ok(())
        });
        within(|| format!("{crash:?} {image:?}"), checked)
    }

    /// Checks the feeds of a database whose every write is durable.
    pub(super) fn check_history(&mut self) -> Check {
        let (db, model) = (self.workload.db(), self.workload.model());
        let all = changes_since(&db, Position::START)?;
        let (end, position) = (end_of(&all), db.position()?);
        ensure(end == position, || format!("the feed ends at {end}, and not at {position}"))?;
        let is_chain = all.iter().enumerate().all(|(at, it)| it.previous() == end_of(&all[..at]));
        ensure(is_chain, || "a change does not name the one before".into())?;
        let is_whole = model.matches(&replay(Vec::new(), &all));
        ensure(is_whole, || "the changes do not rebuild the pairs".into())?;
        for (name, consumer) in ["the writer's", "a read-only"].iter().zip(&self.consumers) {
            within(|| format!("what {name} feed yielded"), check_prefix(&consumer.changes, &all))?;
        }

        let read_only = self.workload.options().read_only(true).open(PATH)?;
        for (name, handle) in [("the writer's handle", &db), ("a read-only one", &read_only)] {
            within(|| name.into(), self.check_positions(handle, &all))?;
        }
        Ok(())
    }

    /// Resumes at one of the positions that are left, and at the first and another that are not.
    fn check_positions(&mut self, db: &Db, all: &[Change]) -> Check {
        let index_after = |position: Position| match position {
            Position::START => Some(0),
            _ => all.iter().position(|change| change.position() == position).map(|at| at + 1),
        };
        let rng = &mut self.workload.rng;
        let at = rng.usize(..=all.len());
        check_same(&changes_since(db, end_of(&all[..at]))?, &all[at..])?;

        let kept = self.positions.iter().filter_map(|(it, model)| Some((index_after(*it)?, model)));
        if let Some((at, model)) = rng.choice(Vec::from_iter(kept)) {
            let complaint = || format!("{} has come to mean other pairs", end_of(&all[..at]));
            ensure(model.matches(&replay(Vec::new(), &all[..at])), complaint)?;
        }
        let given = self.positions.iter().map(|(position, _)| position).chain(&self.observed);
        let lost: Vec<_> = given.filter(|&&position| index_after(position).is_none()).collect();
        for &&position in lost.first().into_iter().chain(lost.last()).chain(rng.choice(&lost)) {
            match changes_since(db, position) {
                Err(error) if error.kind() == ErrorKind::OtherHistory => {}
                other => {
                    let (found, end) = (other.map(|changes| changes.len()), end_of(all));
                    let text = format!("{position} was taken back, and gives {found:?} at {end}");
                    return Err(Violation(text));
                }
            }
        }
        Ok(())
    }
}

//! A standby has exactly the pairs of the position that it reports, whatever has happened to it.

use std::collections::HashMap;
use std::sync::Arc;

use stepwell::{Change, Content, Db, ErrorKind, MemoryFileSystem, Options, Position, WriteBatch};
use stepwell_testkit::Pairs;
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::random::{self, Rng, for_each_seed};

use super::{UNLIMITED, changes_since, check_same, keeping_all, replay};
use crate::faults::{Conditions, Fault, FaultKind, Faults};
use crate::history::Crash::{self, Kill, PowerCut};
use crate::{Check, MEMTABLES, PATH, ensure, key, power_cuts, within};

/// The changes of a primary, which has been reopened on the way.
struct Script {
    changes: Vec<Change>,
    /// For each position, how many changes lead there, and the pairs.
    states: HashMap<Position, (usize, Pairs)>,
}

#[derive(Clone, Copy)]
enum Step {
    Batch,
    RangeDelete,
    Load,
    /// A load of three parts, a batch, and a range delete that keeps later states small.
    LargeLoad,
    Reopen,
}

impl Step {
    fn take(self, db: &Db, rng: &mut Rng) -> stepwell::Result<()> {
        let first = rng.usize(..40);
        match self {
            Self::Batch => {
                let mut batch = WriteBatch::new();
                batch.delete(key(first));
                for _ in 0..rng.usize(..8) {
                    batch.put(key(rng.usize(..50)), random::value(rng).repeat(4));
                }
                db.write(&batch)
            }
            Self::RangeDelete => db.delete_range(key(first)..key(first + 10)),
            Self::Load => db.bulk_load(|loader| {
                (first..first + 20)
                    .try_for_each(|number| loader.put(key(number), random::value(rng)))
            }),
            Self::LargeLoad => {
                let value = |number: usize| vec![number as u8; 420_000];
                db.bulk_load(|loader| (47..54).try_for_each(|it| loader.put(key(it), value(it))))?;
                Self::Batch.take(db, rng)?;
                db.delete_range(key(45)..)
            }
            Self::Reopen => db.close(),
        }
    }
}

impl Script {
    fn new(rng: &mut Rng) -> Check<Self> {
        use Step::*;
        let mut steps =
            [&[Batch; 14][..], &[RangeDelete, Load, LargeLoad, Reopen, Reopen]].concat();
        rng.shuffle(&mut steps);
        let options = Options::new().file_system(MemoryFileSystem::new()).keep_changes(UNLIMITED);
        let mut db = options.open("primary")?;
        for step in steps {
            step.take(&db, rng)?;
            if matches!(step, Reopen) {
                db = options.open("primary")?;
            }
        }
        db.sync()?;
        let changes = changes_since(&db, Position::START)?;
        let early_parts = changes.iter().filter(|change| change.position() == change.previous());
        ensure(early_parts.count() == 2, || "the large load does not have three parts".into())?;

        let (mut states, mut pairs) = (HashMap::from([(Position::START, (0, vec![]))]), vec![]);
        for (index, change) in changes.iter().enumerate() {
            pairs = replay(pairs, std::slice::from_ref(change));
            states.entry(change.position()).or_insert_with(|| (index + 1, pairs.clone()));
        }
        ensure(pairs == scan(&db)?, || "the changes do not rebuild the primary".into())?;
        Ok(Self { changes, states })
    }

    /// How many changes the standby has applied by its own account, if its pairs bear that out.
    fn check(&self, db: &Db) -> Check<usize> {
        self.check_pairs(db.position()?, &scan(db)?)
    }

    fn check_pairs(&self, position: Position, pairs: &Pairs) -> Check<usize> {
        let state = self.states.get(&position);
        ensure(state.is_some(), || format!("the primary never was at {position}"))?;
        let (count, expected) = &self.states[&position];
        ensure(pairs == expected, || format!("the pairs are not those of change {count}"))?;
        Ok(*count)
    }
}

fn scan(db: &Db) -> stepwell::Result<Pairs> {
    db.iter().collect()
}

/// A standby's machine.
struct Standby<'a> {
    script: &'a Script,
    conditions: Conditions,
    disk: Disk,
    faults: Arc<Faults>,
    options: Options,
    /// After that many of the disk's calls, how many changes a kill and a power cut must leave.
    promises: Vec<Promise>,
}

#[derive(Clone, Copy, Default)]
struct Promise {
    time: u64,
    applied: usize,
    synced: usize,
}

impl<'a> Standby<'a> {
    fn on(disk: Disk, script: &'a Script, conditions: &Conditions, rng: &mut Rng) -> Self {
        let options = crate::tiny().file_system(disk.clone()).paranoid_checks(true);
        let mut options = options.memtable(MEMTABLES[rng.usize(..2)]);
        if let Some(limit) = conditions.kept_changes {
            options = options.keep_changes(limit);
        }
        let (faults, promises) = (Faults::install(&disk, conditions), vec![Promise::default()]);
        Self { script, conditions: conditions.clone(), disk, faults, options, promises }
    }

    fn last_promise(&self) -> Promise {
        *self.promises.last().expect("a first promise")
    }

    fn promise(&mut self, applied: usize, is_synced: bool) {
        let synced = if is_synced { applied } else { self.last_promise().synced };
        self.promises.push(Promise { time: self.disk.calls(), applied, synced });
    }

    /// Resumes at the standby's position, and applies up to `most` changes.
    fn resume(&mut self, db: &Db, most: usize) -> stepwell::Result<()> {
        let script = self.script;
        let first = script.states[&db.position()?].0;
        for change in script.changes[first..].iter().take(most) {
            db.apply_change(change)?;
            let is_synced = matches!(
                change.content(),
                Content::DeleteRange { .. } | Content::LoadPart { is_last: true, .. }
            );
            self.promise(script.states[&change.position()].0, is_synced);
        }
        Ok(())
    }

    /// Opens the database, and checks it. What an open has shown, no later crash may take back.
    fn open(&mut self) -> Check<Db> {
        let db = self.options.open(PATH)?;
        let (count, least) = (self.script.check(&db)?, self.last_promise().applied);
        ensure(count >= least, || format!("it has {count} changes, and had promised {least}"))?;
        self.promise(count, true);
        self.check_own_feed(&db, count).map(|()| db)
    }

    /// A standby that keeps changes passes on those of its primary.
    fn check_own_feed(&self, db: &Db, count: usize) -> Check {
        if self.conditions.kept_changes.is_none() {
            return Ok(());
        }
        let checked =
            check_same(&changes_since(db, Position::START)?, &self.script.changes[..count]);
        within(|| "its own feed".into(), checked)
    }

    /// Applies up to `most` more changes and syncs them, on a disk that works.
    fn go_on(&mut self, db: &Db, most: usize) -> Check {
        self.resume(db, most)?;
        let (count, applied) = (self.script.check(db)?, self.last_promise().applied);
        ensure(count == applied, || {
            format!("it has applied {applied} changes, and shows {count}")
        })?;
        db.sync()?;
        self.promise(count, true);
        self.check_own_feed(db, count)
    }

    fn crashed(&self, image: &Image, crash: Crash, rng: &mut Rng) -> Self {
        let last = self.promises.iter().rfind(|promise| promise.time <= image.calls());
        let Promise { applied, synced, .. } = *last.expect("a first promise");
        let (disk, applied) = match crash {
            Kill => (image.after_kill(rng), applied),
            PowerCut => (image.after_power_cut(rng), synced),
        };
        let conditions = Conditions { fault: None, ..self.conditions.clone() };
        let promises = vec![Promise { time: 0, applied, synced }];
        Self { promises, ..Self::on(disk, self.script, &conditions, rng) }
    }

    fn check_crash(&self, image: &Image, crash: Crash, rng: &mut Rng) -> Check {
        let mut after = self.crashed(image, crash, rng);
        let mut check = || {
            match after.options.clone().read_only(true).open(PATH) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                db => _ = within(|| "a read-only open".into(), self.script.check(&db?))?,
            }
            let db = after.open()?;
            if rng.u8(..16) == 0 {
                return after.go_on(&db, usize::MAX);
            }
            after.resume(&db, 1)?;
            self.script.check(&db).map(drop)
        };
        within(|| format!("{crash:?} {image:?}"), check())
    }

    /// The images from an open, `most` changes and a close.
    fn record(&mut self, most: usize) -> Check<Vec<Image>> {
        self.disk.start_recording();
        let db = self.open()?;
        self.resume(&db, most)?;
        db.close()?;
        Ok(self.disk.stop_recording())
    }
}

/// Crashes at each call, and after some of those crashes again at each call of the recovery.
pub(crate) fn while_applying(rng: &mut Rng, conditions: &Conditions) -> Check<usize> {
    let script = Script::new(rng)?;
    let mut standby = Standby::on(Disk::new(), &script, conditions, rng);
    let images = standby.record(usize::MAX)?;
    let mut count = 2 * images.len();
    for image in &images {
        [PowerCut, Kill].into_iter().try_for_each(|it| standby.check_crash(image, it, rng))?;
    }
    for first in [PowerCut, Kill].repeat(3) {
        let image = &images[rng.usize(..images.len())];
        let mut after = standby.crashed(image, first, rng);
        let checked = after.record(2).and_then(|images| {
            count += images.len();
            images.iter().try_for_each(|image| after.check_crash(image, PowerCut, rng))
        });
        within(|| format!("the recovery from a {first:?} {image:?}"), checked)?;
    }
    Ok(count)
}

/// Says whether the fault struck, which it does not if the script ends before.
fn survive(script: &Script, conditions: &Conditions, rng: &mut Rng) -> Check<bool> {
    let mut standby = Standby::on(Disk::new(), script, conditions, rng);
    let faults = standby.faults.clone();
    standby.disk.start_recording();
    let mut db = faults.excuse(standby.options.open(PATH))?;
    if let Some(open) = &db {
        // The second attempt resumes with the fault still there, unless it strikes only once.
        for _ in 0..rng.usize(1..=2) {
            faults.excuse(standby.resume(open, usize::MAX))?;
            if let Some(pairs) = faults.excuse(scan(open))? {
                script.check_pairs(open.position()?, &pairs)?;
            }
        }
        if !faults.has_struck() || rng.u8(..4) == 0 {
            faults.excuse(open.close())?;
            db = None;
        }
    }
    if !faults.has_struck() {
        return Ok(false);
    }
    faults.clear();
    let db = db.map_or_else(|| standby.open(), Ok)?;
    // The flush and the two compactions that may have been under way can still report the fault.
    (0..3).find(|_| db.wait_for_background().is_ok());
    script.check(&db)?;
    standby.go_on(&db, if rng.u8(..4) == 0 { usize::MAX } else { 4 })?;

    // Nearly all that a fault leaves behind shows in the calls that follow it.
    let images = standby.disk.stop_recording();
    let time = faults.first().map_or(0, |(.., time)| time);
    let struck = images.partition_point(|image| image.calls() < time);
    for crash in [PowerCut, Kill] {
        let image = &images[(struck + rng.usize(..30)).min(images.len() - 1)];
        standby.check_crash(image, crash, rng)?;
    }
    standby.check_crash(&images[images.len() - 1], PowerCut, rng).map(|()| true)
}

/// Lets a fault begin at every `stride`th call. Returns how many there were.
pub(crate) fn at_each_call(
    rng: &mut Rng,
    kind: FaultKind,
    stride: u64,
    conditions: &Conditions,
) -> Check<usize> {
    let (script, first) = (Script::new(rng)?, rng.u64(..stride));
    let mut count = 0;
    loop {
        let fault = Fault { after: first + count as u64 * stride, kind };
        let conditions = Conditions { fault: Some(fault), ..conditions.clone() };
        if !within(|| format!("{fault:?}"), survive(&script, &conditions, rng))? {
            return Ok(count);
        }
        count += 1;
    }
}

#[test]
fn a_standby_that_crashes_at_any_call_has_the_pairs_of_its_position_and_resumes() {
    power_cuts::run(while_applying, 1, 400);
}

#[test]
fn so_has_one_that_keeps_changes_of_its_own() {
    let scenario = |rng: &mut Rng, conditions: &Conditions| {
        let conditions = Conditions { lacks_hard_links: rng.bool(), ..keeping_all(conditions) };
        while_applying(rng, &conditions)
    };
    power_cuts::run(scenario, 1, 400);
}

fn fail_each_call(conditions: &Conditions) {
    use FaultKind::{DiskFull, ForGood, Once};
    for_each_seed(1, |rng| {
        for (kind, stride) in [(Once, 1), (ForGood, 11), (DiskFull, 11)] {
            let faults = at_each_call(rng, kind, stride, conditions).unwrap();
            println!("{faults} injected errors");
            assert!(faults as u64 * stride >= 200, "only {faults} faults");
        }
    });
}

#[test]
fn a_standby_resumes_at_its_position_after_any_call_has_failed() {
    fail_each_call(&Conditions::default());
}

#[test]
fn so_does_one_that_keeps_changes_of_its_own() {
    fail_each_call(&keeping_all(&Conditions::default()));
}

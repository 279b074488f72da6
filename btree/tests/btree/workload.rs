//! One thread's random writes on a disk that may fail, and the checks of what a crash leaves of them.

use std::ops::Bound::Included;
use std::ops::RangeBounds;

use stepwell_btree::{Error, Options, Result, Snapshot, TransactOptions, Tree};
use stepwell_testkit::check::{Check, ensure, within};
use stepwell_testkit::disk::{Disk, Image};
use stepwell_testkit::random::Rng;

use crate::data::{Keys, Model, Range, Writes, apply, batch_of, compare, contents};
use crate::faults::{Conditions, Faults};
use crate::history::{Crash, Event, History, Outcome};
use crate::{PAGE, PATH, small};

/// The pages in the pool: the fewest that a tree can have, so that small writes evict.
pub(crate) const POOL: usize = 16;

pub(crate) struct Workload {
    pub(crate) disk: Disk,
    pub(crate) faults: Faults,
    pub(crate) keys: Keys,
    pub(crate) options: Options,
    conditions: Conditions,
    history: History,
    /// `None` until an open has succeeded.
    tree: Option<Tree>,
    model: Model,
    snapshot: Option<(Snapshot, Model)>,
}

/// The ways to apply many writes at once.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Way {
    Batch,
    SyncedBatch,
    Transaction,
    SyncedTransaction,
    /// Only for puts in order.
    Load,
}

impl Workload {
    pub(crate) fn new(keys: Keys, conditions: &Conditions) -> Self {
        Self::on(Disk::new(), History::of_nothing(), keys, conditions)
    }

    fn on(disk: Disk, history: History, keys: Keys, conditions: &Conditions) -> Self {
        Self {
            faults: Faults::install(&disk, conditions),
            // No crash and no failed call leaves anything that a paranoid open may refuse.
            options: small(&disk).cache_size(POOL * PAGE).log_size(96 << 10).paranoid_checks(true),
            conditions: conditions.clone(),
            tree: None,
            model: Model::new(),
            snapshot: None,
            disk,
            keys,
            history,
        }
    }

    /// The same workload on what a crash leaves of one of its images. It is not open yet.
    pub(crate) fn crashed(&self, image: &Image, crash: Crash, rng: &mut Rng) -> Self {
        let history = self.history.after(crash, image.calls());
        let disk = crash.strike(image, rng);
        if rng.bool() {
            disk.offer_sync_handles();
        }
        Self::on(disk, history, self.keys.clone(), &self.conditions)
    }

    pub(crate) fn tree(&self) -> &Tree {
        self.tree.as_ref().expect("an open tree")
    }

    pub(crate) fn open(&mut self) -> Check {
        let started = self.disk.calls();
        let Some(tree) = self.faults.excuse(self.options.open(PATH))? else { return Ok(()) };
        let returned = self.disk.calls();
        let report = tree.recovery_report();
        ensure(report.iter().all(|aside| !aside.is_damage), || format!("{report:?}"))?;
        let Some(pairs) = self.faults.excuse(contents(&tree))? else { return Ok(()) };
        self.history.admit(&pairs)?;
        self.model = pairs.clone();
        self.history.push(Event { pairs, started, returned, outcome: Outcome::Durable });
        self.tree = Some(tree);
        Ok(())
    }

    pub(crate) fn close(&mut self) -> Check {
        let closed = self.tree.take().map_or(Ok(()), |tree| tree.close());
        self.snapshot = None;
        self.faults.excuse(closed).map(drop)
    }

    /// Makes a call that should leave `pairs`.
    fn call(
        &mut self,
        pairs: Model,
        outcome: Outcome,
        call: impl FnOnce(&Tree) -> Result<()>,
    ) -> Check {
        let started = self.disk.calls();
        let result = call(self.tree());
        let returned = self.disk.calls();
        if self.faults.excuse(result)?.is_some() {
            self.model = pairs.clone();
            self.history.push(Event { pairs, started, returned, outcome });
            return Ok(());
        }
        self.history.push(Event { pairs, started, returned, outcome: Outcome::Failed });
        within(|| "a read after a failed write".into(), self.read())
    }

    fn with(&self, writes: &Writes) -> Model {
        let mut pairs = self.model.clone();
        apply(&mut pairs, writes);
        pairs
    }

    pub(crate) fn write(&mut self, writes: &Writes, way: Way) -> Check {
        let is_synced = !matches!(way, Way::Batch | Way::Transaction);
        let outcome = if is_synced { Outcome::Durable } else { Outcome::Logged };
        self.call(self.with(writes), outcome, |tree| match way {
            Way::Batch => tree.write(&batch_of(writes)),
            Way::SyncedBatch => tree.write_sync(&batch_of(writes)),
            Way::Transaction | Way::SyncedTransaction => {
                tree.transact_with(TransactOptions::new().sync(is_synced), |transaction| {
                    transaction.get(&writes[0].0)?;
                    writes.iter().try_for_each(|(key, value)| match value {
                        Some(value) => transaction.put(key, value),
                        None => transaction.delete(key),
                    })
                })
            }
            Way::Load => tree.bulk_load(|loader| {
                writes.iter().try_for_each(|(key, value)| loader.put(key, value.as_ref().unwrap()))
            }),
        })
    }

    pub(crate) fn write_one(&mut self, rng: &mut Rng) -> Check {
        let (writes, updates) = (self.keys.writes(rng, 1, 25), rng.u8(..4) == 0);
        self.call(self.with(&writes), Outcome::Logged, |tree| match &writes[0] {
            (key, Some(value)) if updates => tree.update(key, |_| Some(value.to_vec())).map(drop),
            (key, Some(value)) => tree.put(key, value),
            (key, None) => tree.delete(key),
        })
    }

    pub(crate) fn delete_range(&mut self, range: Range) -> Check {
        let mut pairs = self.model.clone();
        pairs.retain(|key, _| !range.contains(key));
        self.call(pairs, Outcome::Durable, |tree| tree.delete_range(range))
    }

    /// `Tree::sync` or `Tree::flush`.
    pub(crate) fn sync(&mut self, call: fn(&Tree) -> Result<()>) -> Check {
        self.call(self.model.clone(), Outcome::Synced, call)
    }

    /// A load whose closure gives up, so that it is rolled back.
    pub(crate) fn abandon_load(&mut self, pairs: &Writes) -> Check {
        let loaded = self.tree().bulk_load(|loader| {
            pairs.iter().try_for_each(|(key, value)| loader.put(key, value.as_ref().unwrap()))?;
            Err::<(), Option<Error>>(None)
        });
        self.faults.excuse(loaded.unwrap_err().map_or(Ok(()), Err)).map(drop)
    }

    /// Gives about half of the keys a value.
    pub(crate) fn fill(&mut self, rng: &mut Rng) -> Check {
        let keys = self.keys.all().iter().step_by(2);
        let pairs = keys.map(|key| (key.clone(), Some(self.keys.value(rng, key)))).collect();
        self.write(&pairs, Way::Load)
    }

    pub(crate) fn step(&mut self, rng: &mut Rng) -> Check {
        let Some(tree) = &self.tree else { return self.open() };
        match rng.u8(..40) {
            0..14 => self.write_one(rng),
            14..20 => self.write(&self.keys.writes(rng, 8, 30), Way::Batch),
            20..24 => self.write(&self.keys.writes(rng, 4, 30), Way::SyncedBatch),
            24..26 => self.write(&self.keys.writes(rng, 6, 30), Way::Transaction),
            26 => self.write(&self.keys.writes(rng, 6, 30), Way::SyncedTransaction),
            27..29 => self.write(&self.keys.sorted_pairs(rng, 12), Way::Load),
            29 => self.abandon_load(&self.keys.sorted_pairs(rng, 12)),
            30..32 => {
                let run = self.keys.run(rng, 16);
                self.delete_range((Included(run[0].clone()), Included(run[run.len() - 1].clone())))
            }
            32..34 => self.sync(Tree::sync),
            34 => self.sync(Tree::flush),
            35 => self.faults.excuse(tree.wait_for_background()).map(drop),
            36 => self.read(),
            37..39 => {
                self.snapshot = rng.bool().then(|| (tree.snapshot(), self.model.clone()));
                Ok(())
            }
            _ => self.close().and_then(|()| self.open()),
        }
    }

    pub(crate) fn steps(&mut self, count: usize, rng: &mut Rng) -> Check {
        (0..count).try_for_each(|_| self.step(rng))
    }

    /// The handle and the snapshot show what has succeeded, and nothing that has failed.
    pub(crate) fn read(&self) -> Check {
        let Some(tree) = &self.tree else { return Ok(()) };
        if let Some(found) = self.faults.excuse(contents(tree))? {
            compare(&found, &self.model)?;
        }
        if let Some((snapshot, model)) = &self.snapshot
            && let Some(found) = self.faults.excuse(contents(snapshot))?
        {
            within(|| "a snapshot".into(), compare(&found, model))?;
        }
        Ok(())
    }

    /// Opens the tree if need be, and checks all of it.
    pub(crate) fn verify(&mut self) -> Check {
        if self.tree.is_none() {
            self.open()?;
        }
        let shape = self.tree().check()?;
        ensure(shape.pairs == self.model.len() as u64, || format!("{shape:?}"))
    }

    /// Deletes everything, and sees that no page stays in use.
    pub(crate) fn verify_nothing_leaks(&mut self) -> Check {
        self.snapshot = None;
        self.tree().delete_range(..)?;
        self.tree().wait_for_background()?;
        let shape = self.tree().check()?;
        let in_use = (
            shape.delete_marked_records,
            shape.leaf_pages,
            shape.inner_pages,
            shape.overflow_pages,
        );
        // Each undo log keeps a page, and a writer takes a second while the purge has the first.
        ensure(in_use == (0, 1, 0, 0) && shape.undo_pages <= 2, || format!("leaks: {shape:?}"))
    }

    /// A read-only open finds what the history admits, and changes nothing.
    pub(crate) fn verify_read_only(&self) -> Check {
        let options = self.options.clone().read_only(true);
        if !options.exists(PATH)? {
            return self.history.admit(&Model::new());
        }
        self.disk.start_recording();
        let found = options.open(PATH).and_then(|tree| tree.check().and_then(|_| contents(&tree)));
        let changes = self.disk.stop_recording();
        ensure(changes.len() == 1, || format!("a read-only open wrote: {:?}", changes[0]))?;
        match found {
            // A creation that was cut off.
            Err(error) if error.kind() == stepwell_btree::ErrorKind::NotFound => {
                self.history.admit(&Model::new())
            }
            found => self.history.admit(&found?),
        }
    }

    /// Crashes at `image`, and checks the recovery. With `again`, also writes on and crashes at that
    /// many of the calls of both.
    pub(crate) fn survive(
        &self,
        image: &Image,
        crash: Crash,
        again: usize,
        rng: &mut Rng,
    ) -> Check {
        let mut next = self.crashed(image, crash, rng);
        let mut recover = || {
            if rng.u8(..4) == 0 {
                within(|| "a read-only open".into(), next.verify_read_only())?;
            }
            if again == 0 {
                next.verify()?;
                return if rng.u8(..8) == 0 { next.verify_nothing_leaks() } else { Ok(()) };
            }
            next.disk.start_recording();
            next.verify()?;
            let opened = next.disk.image();
            next.steps(2, rng)?;
            let mut images = next.disk.stop_recording();
            rng.shuffle(&mut images);
            next.survive(&opened, Crash::PowerCut, 0, rng)?;
            images.iter().take(again).try_for_each(|image| {
                let crash = if rng.u8(..4) == 0 { Crash::Kill } else { Crash::PowerCut };
                next.survive(image, crash, 0, rng)
            })
        };
        within(|| format!("{crash:?} {image:?}"), recover())
    }
}

impl Drop for Workload {
    fn drop(&mut self) {
        (self.tree, self.snapshot) = (None, None);
        // The interceptor holds the disk that holds it.
        self.disk.heal();
    }
}

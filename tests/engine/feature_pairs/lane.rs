//! One side of a pair: a thread that repeats an operation in its own key space.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use stepwell::{Db, FileSystem, Options};
use stepwell_testkit::Pairs;
use stepwell_testkit::check::{Check, ensure};
use stepwell_testkit::model::operations::{self, Operation};
use stepwell_testkit::model::{Clock, Durability, Harness, Model, Readers};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::eventually;

use super::stage::Stage;

pub(super) struct Lane {
    stage: Arc<Stage>,
    index: usize,
    model: Model,
    readers: Readers,
    rng: Rng,
    /// The writer's count when the current operation began.
    writes_before: u64,
}

impl Lane {
    /// Starts with pairs in a table and in the memtable.
    pub(super) fn new(stage: Arc<Stage>, index: usize, rng: Rng) -> Self {
        let (model, readers) = (Model::new(stage.profiles[index]), Readers::default());
        let mut lane = Self { stage, index, model, readers, rng, writes_before: 0 };
        (0..15).for_each(|_| operations::write(&mut lane).unwrap());
        operations::flush(&mut lane).and_then(|()| operations::write(&mut lane)).unwrap();
        lane
    }

    pub(super) fn index(&self) -> usize {
        self.index
    }

    /// A run counts only once the writer has got a write in since it began.
    pub(super) fn repeat(mut self, operation: &Operation<Self>) -> Check {
        let stage = self.stage.clone();
        let is_done = || stage.are_lanes_done.load(SeqCst);
        while !is_done() {
            self.writes_before = stage.writer.count();
            operation.apply(&mut self)?;
            // Otherwise a reader would have nothing new to see, and a range delete nothing to delete.
            if self.rng.bool() {
                operations::write(&mut self)?;
            }
            eventually("a write", || stage.writer.count() > self.writes_before || is_done());
            stage.runs[self.index].fetch_add(1, SeqCst);
        }
        Ok(())
    }
}

impl Harness for Lane {
    fn db(&self) -> Db {
        self.stage.db.clone()
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    fn readers(&mut self) -> &mut Readers {
        &mut self.readers
    }

    fn options(&mut self) -> Options {
        self.stage.options.clone().paranoid_checks(self.rng.bool())
    }

    fn clock(&self) -> Clock {
        self.stage.clock.clone()
    }

    fn file_system(&self) -> Arc<dyn FileSystem> {
        Arc::new(self.stage.disk.clone())
    }

    fn change(
        &mut self,
        durability: Durability,
        effect: impl FnOnce(&mut Model),
        call: impl FnOnce(&Db) -> stepwell::Result<()>,
    ) -> Check {
        let (timeline, writer) = (&self.stage.timelines[self.index], &self.stage.writer);
        effect(&mut self.model);
        timeline.begin(self.model.clone(), durability, writer.count());
        call(&self.stage.db)?;
        timeline.end(writer.count() + 1);
        Ok(())
    }

    fn check_pairs(&self, pairs: &Pairs) -> Check {
        ensure(self.model.matches(pairs), || "a scan differs from the model".into())?;
        self.stage.check(pairs, self.writes_before).map(drop)
    }
}

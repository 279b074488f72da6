//! The state that one engine keeps from one workload to the next.

use std::path::Path;

use stepwell_tools::exit::Outcome;

use crate::data::{Values, scramble};
use crate::directory::{self, Claim};
use crate::engine::{Engine, Settings};
use crate::flags::Flags;
use crate::resources;

pub(crate) struct Session<'a, E: Engine> {
    pub(crate) flags: &'a Flags,
    pub(crate) engine: &'a E,
    pub(crate) dir: &'a Path,
    pub(crate) values: &'a Values,
    /// The number of the next key to insert.
    pub(crate) next_id: u64,
    store: Option<E::Store>,
    /// Without one, the directory is never wiped.
    claim: Option<Claim>,
    seed: u64,
    written_before: Option<u64>,
}

impl<'a, E: Engine> Session<'a, E> {
    /// Claims `dir`, unless the flags say to use the database that is there.
    pub(crate) fn new(
        flags: &'a Flags,
        engine: &'a E,
        dir: &'a Path,
        values: &'a Values,
    ) -> Outcome<Self> {
        directory::check_engine(dir, engine.kind())?;
        Ok(Self {
            flags,
            engine,
            dir,
            values,
            next_id: flags.num,
            store: None,
            claim: (!flags.use_existing_db).then(|| Claim::take(dir)).transpose()?,
            seed: flags.seed,
            written_before: None,
        })
    }

    /// Sets the flags and the seed of the next workload.
    pub(crate) fn begin_step(&mut self, flags: &'a Flags, seed: u64) {
        (self.flags, self.seed) = (flags, seed);
    }

    /// The database, which is opened if it is not open.
    pub(crate) fn store(&mut self) -> Outcome<&E::Store> {
        let store = match self.store.take() {
            Some(store) => store,
            None => self.engine.open(self.dir, &Settings::new(self.flags))?,
        };
        Ok(self.store.insert(store))
    }

    /// Opens the database anew, to keep so many bytes of changes.
    pub(crate) fn open_keeping_changes(&mut self, bytes: u64) -> Outcome {
        self.close();
        let settings = Settings { keep_changes: Some(bytes), ..Settings::new(self.flags) };
        self.store = Some(self.engine.open(self.dir, &settings)?);
        Ok(())
    }

    pub(crate) fn close(&mut self) {
        self.store = None;
    }

    /// Closes the database, and removes it if the directory is ours.
    pub(crate) fn wipe(&mut self) -> Outcome {
        self.close();
        self.next_id = self.flags.num;
        if self.claim.is_some() && directory::holds_database(self.dir) {
            self.engine.destroy(self.dir, &Settings::new(self.flags))?;
        }
        Ok(())
    }

    pub(crate) fn next_seed(&mut self) -> u64 {
        self.seed = scramble(self.seed);
        self.seed
    }

    /// Leaves what has been written so far out of the write amplification.
    pub(crate) fn start_counting_writes(&mut self) {
        self.written_before = resources::bytes_written();
    }

    /// The bytes that the process has written since [`Self::start_counting_writes`].
    pub(crate) fn counted_writes(&self) -> Option<u64> {
        Some(resources::bytes_written()? - self.written_before?)
    }
}

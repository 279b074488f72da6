//! One engine running the list of workloads in one directory.

use std::io::{self, Write};
use std::path::Path;

use stepwell_tools::exit::Outcome;
use stepwell_tools::progress::Progress;

use crate::data::{Values, scramble};
use crate::directory::{self, Claim};
use crate::engine::{self, Engine, Settings};
use crate::flags::Flags;
use crate::output::{self, Figures, Record};
use crate::workload::{Done, Workload};
use crate::{page_cache, resources};

/// A workload, with the flags that it runs under. The steps of one session agree on the keys, the
/// values and the options of the engine.
pub(crate) struct Step {
    pub(crate) name: &'static str,
    pub(crate) workload: Workload,
    pub(crate) flags: Flags,
}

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

pub(crate) fn run<E: Engine>(flags: &Flags, steps: &[Step], engine: &E) -> Outcome {
    let dir = directory::of(flags);
    directory::check_engine(&dir, engine.kind())?;
    let mut session = Session {
        flags,
        engine,
        dir: &dir,
        values: &Values::new(flags),
        next_id: flags.num,
        store: None,
        claim: (!flags.use_existing_db).then(|| Claim::take(&dir)).transpose()?,
        seed: flags.seed,
        written_before: None,
    };
    // A directory that is missing is reported when it is opened.
    if dir.is_dir() && steps.iter().any(|step| step.workload.reads_from_disk()) {
        page_cache::check_support(&dir)?;
    }
    session.wipe()?;
    session.store()?;
    let out = &mut io::stdout().lock();
    if !flags.json {
        output::describe_machine(&engine.version());
        output::write_header(out, flags)?;
    }
    for (position, step) in (0..).zip(steps) {
        session.flags = &step.flags;
        // From the position alone, so that a skipped workload does not change the later ones.
        session.seed = scramble(flags.seed).wrapping_add(position << 32);
        let progress = Progress::new(step.name);
        let (done, figures) = session.measure(step.workload)?;
        drop(progress);
        let mut record = Record::new(engine.name(), step.name, &done, figures);
        record.suite = flags.suite.map(|suite| suite.to_string());
        if flags.json {
            output::write_json(out, &record)?;
        } else {
            output::write_text(out, flags, &record, &done)?;
        }
        out.flush()?;
    }
    Ok(())
}

impl<E: Engine> Session<'_, E> {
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

    fn measure(&mut self, workload: Workload) -> Outcome<(Done, Figures)> {
        if let Some(obstacle) = workload.obstacle(self)? {
            return Ok((Done::Skipped(obstacle), Figures::default()));
        }
        if workload.needs_new_database() {
            self.wipe()?;
            self.store()?;
        }
        let counts_comparisons = self.flags.comparisons;
        let take_comparisons = || counts_comparisons.then(engine::take_comparisons);
        take_comparisons();
        self.start_counting_writes();
        let (done, peak_heap) = resources::with_peak_heap(|| workload.run(self));
        let written = resources::bytes_written().zip(self.written_before);
        let figures = Figures {
            // A file system in memory counts nothing.
            written: written
                .map(|(now, before)| now - before)
                .filter(|&bytes| bytes > 0 && workload.counts_its_writes()),
            peak_heap,
            final_heap: resources::heap(),
            allocated: directory::allocated(self.dir),
            disk: directory::sizes(self.dir, "").sum(),
            comparisons: take_comparisons(),
        };
        Ok((done?, figures))
    }
}

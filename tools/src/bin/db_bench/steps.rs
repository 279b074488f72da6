//! One engine running a list of workloads in one directory.

use std::io::{self, Write};

use stepwell_tools::exit::Outcome;
use stepwell_tools::progress::Progress;

use crate::data::{Values, scramble};
use crate::engine::{self, Engine};
use crate::flags::Flags;
use crate::meter::Done;
use crate::output::{self, Figures, Record};
use crate::session::Session;
use crate::workload::kind::Workload;
use crate::{directory, page_cache, resources};

/// A workload, with the flags that it runs under. The steps of one session agree on the keys, the
/// values and the options of the engine.
pub(crate) struct Step {
    pub(crate) name: &'static str,
    pub(crate) workload: Workload,
    pub(crate) flags: Flags,
}

pub(crate) fn run<E: Engine>(flags: &Flags, steps: &[Step], engine: &E) -> Outcome {
    let (dir, values) = (directory::of(flags), Values::new(flags));
    let mut session = Session::new(flags, engine, &dir, &values)?;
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
        // From the position alone, so that a skipped workload does not change the later ones.
        session.begin_step(&step.flags, scramble(flags.seed).wrapping_add(position << 32));
        let progress = Progress::new(step.name);
        let (done, figures) = measure(&mut session, step.workload)?;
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

fn measure<E: Engine>(
    session: &mut Session<'_, E>,
    workload: Workload,
) -> Outcome<(Done, Figures)> {
    if let Some(obstacle) = workload.obstacle(session)? {
        return Ok((Done::Skipped(obstacle), Figures::default()));
    }
    if workload.needs_new_database() {
        session.wipe()?;
        session.store()?;
    }
    let counts_comparisons = session.flags.comparisons;
    let take_comparisons = || counts_comparisons.then(engine::take_comparisons);
    take_comparisons();
    session.start_counting_writes();
    let (done, peak_heap) = resources::with_peak_heap(|| workload.run(session));
    let figures = Figures {
        // A file system in memory counts nothing.
        written: session
            .counted_writes()
            .filter(|&bytes| bytes > 0 && workload.counts_its_writes()),
        peak_heap,
        final_heap: resources::heap(),
        allocated: directory::allocated(session.dir),
        disk: directory::sizes(session.dir, "").sum(),
        comparisons: take_comparisons(),
    };
    Ok((done?, figures))
}

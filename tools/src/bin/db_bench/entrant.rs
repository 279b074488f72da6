//! Running the engines in turn, and comparing their figures.
//!
//! Each run of each engine is a process of its own. So it has its own heap and no other engine's
//! threads, and two builds of one library cannot share symbols.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, iter};

use stepwell_tools::engine::Engine;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status, say};

use crate::directory::{self, Claim};
use crate::engine::Native;
use crate::flags::Flags;
use crate::output::{self, Record};
use crate::suite::name::Suite;

pub(crate) type Figure = fn(&Record) -> Option<f64>;

pub(crate) struct Entrant {
    /// The value of `--engine`.
    pub(crate) library: PathBuf,
    /// For each run, a record of each workload.
    pub(crate) runs: Vec<Vec<Record>>,
}

impl Entrant {
    fn median(&self, row: usize, figure: Figure) -> Option<f64> {
        let mut values: Vec<_> = self.runs.iter().filter_map(|run| figure(run.get(row)?)).collect();
        values.sort_by(f64::total_cmp);
        Some(values.get(values.len().checked_sub(1)? / 2)?.midpoint(values[values.len() / 2]))
    }
}

/// Stepwell and then its peers.
pub(crate) fn libraries(flags: &Flags) -> impl Iterator<Item = PathBuf> {
    iter::once(Native::NAME.into()).chain(flags.against.iter().cloned())
}

/// What a table calls the entrant at `index`.
pub(crate) fn label(index: usize) -> String {
    if index == 0 { Native::NAME.into() } else { format!("peer {index}") }
}

pub(crate) fn write_legend(out: &mut impl Write, flags: &Flags) -> io::Result<()> {
    for (index, library) in libraries(flags).enumerate().skip(1) {
        writeln!(out, "{}: {}", label(index), escape::path(&library))?;
    }
    Ok(())
}

/// Each entrant's median of one figure of the workload at `row`.
pub(crate) fn medians(entrants: &[Entrant], row: usize, figure: Figure) -> Vec<Option<f64>> {
    entrants.iter().map(|entrant| entrant.median(row, figure)).collect()
}

/// The lowest of the peers' figures over Stepwell's, and the index of that peer. There is none if
/// either is zero.
pub(crate) fn ratio(figures: &[Option<f64>]) -> Option<(f64, usize)> {
    let peers = figures.iter().enumerate().skip(1);
    let peers = peers.filter_map(|(peer, figure)| Some(((*figure)?, peer)));
    let (best, peer) = peers.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let ratio = best / (*figures.first()?)?;
    ratio.is_normal().then_some((ratio, peer))
}

pub(crate) fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let logs: Vec<_> = ratios.map(f64::ln).collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

/// Engines that are known to load, and the directory below which they run.
pub(crate) struct Lineup<'a> {
    flags: &'a Flags,
    parent: PathBuf,
    _claim: Option<Claim>,
}

impl<'a> Lineup<'a> {
    pub(crate) fn prepare(flags: &'a Flags) -> Outcome<Self> {
        if flags.use_existing_db && !flags.against.is_empty() {
            let message =
                "--against gives each engine a new database, and cannot use an existing one";
            return Err(Failure::usage(message));
        }
        // A mistyped library is better found now than after the first engine's turn. None is loaded
        // here, since two may need different versions of one runtime.
        for library in &flags.against {
            let dir = directory_in(&env::temp_dir())?;
            let trial = ["--benchmarks=crc32c".into(), "--num=1".into(), flag("--db", dir.path())];
            in_child(library, trial.into())?;
        }
        let parent = flags.db.as_deref().filter(|_| !flags.use_existing_db);
        if let Some(parent) = parent {
            directory::check_engine(parent, Engine::Lsm)?;
        }
        let claim = parent.map(Claim::take).transpose()?;
        let parent = parent.map_or_else(env::temp_dir, Path::to_owned);
        Ok(Self { flags, parent, _claim: claim })
    }

    /// Runs each engine `--runs` times, with `suite` in place of the command line's. Under `--json`
    /// the records are printed as they come.
    pub(crate) fn run(&self, out: &mut impl Write, suite: Option<Suite>) -> Outcome<Vec<Entrant>> {
        let flags = self.flags;
        let of_suite = suite.map(|suite| format!(" ({suite})")).unwrap_or_default();
        let mut entrants: Vec<_> =
            libraries(flags).map(|library| Entrant { library, runs: Vec::new() }).collect();
        for run in 1..=flags.runs {
            for entrant in &mut entrants {
                let library = escape::path(&entrant.library);
                say(format_args!("Run {run} of {}{of_suite}: {library}", flags.runs));
                let mut records = run_once(flags, &entrant.library, &self.parent, suite)?;
                for record in records.iter_mut().filter(|_| flags.json) {
                    record.run = Some(run);
                    output::write_json(out, record)?;
                }
                entrant.runs.push(records);
            }
        }
        Ok(entrants)
    }
}

fn flag(name: &str, value: &Path) -> OsString {
    [name.as_ref(), value.as_os_str()].join("=".as_ref())
}

fn directory_in(parent: &Path) -> Outcome<tempfile::TempDir> {
    let dir = tempfile::Builder::new().prefix("db_bench-").tempdir_in(parent);
    dir.map_err(|cause| Failure::of_file(parent, &cause))
}

fn run_once(
    flags: &Flags,
    library: &Path,
    parent: &Path,
    suite: Option<Suite>,
) -> Outcome<Vec<Record>> {
    let dir = directory_in(parent)?;
    // Of a flag that is given twice, the last counts.
    let mut arguments: Vec<OsString> = env::args_os().skip(1).filter(|it| it != "--").collect();
    arguments.extend((!flags.use_existing_db).then(|| flag("--db", dir.path())));
    arguments.extend(suite.map(|suite| format!("--suite={suite}").into()));
    in_child(library, arguments)
}

fn in_child(library: &Path, mut arguments: Vec<OsString>) -> Outcome<Vec<Record>> {
    arguments.extend(["--json".into(), flag("--engine", library)]);
    let failed =
        |what: String| Failure::new(Status::System, format!("{}: {what}", escape::path(library)));
    let output = env::current_exe()
        .and_then(|program| Command::new(program).args(arguments).stderr(Stdio::inherit()).output())
        .map_err(|cause| failed(format!("cannot start its run: {cause}")))?;
    match output.status.code() {
        Some(0) => {}
        Some(2) => Failure::quietly(Status::Usage)?,
        Some(3) => Failure::quietly(Status::Damage)?,
        _ => return Err(failed(format!("its run failed ({})", output.status))),
    }
    let records = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    records
        .collect::<Result<_, _>>()
        .map_err(|cause| failed(format!("unreadable results: {cause}")))
}

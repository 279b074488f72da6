//! Several engines, or several runs, side by side.
//!
//! Each run of each engine is a process of its own. So it has its own heap and no other engine's
//! threads, and two builds of one library cannot share symbols.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, iter};

use serde::Serialize;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status, say};

use crate::directory::Claim;
use crate::engine::{Engine, Native};
use crate::flags::Flags;
use crate::output::{self, Record};

type Figure = fn(&Record) -> Option<f64>;

/// The tables under the one of times, each shown if anything has the figure.
const FURTHER_TABLES: &[(&str, Figure)] = &[
    ("times as fast as the ordinary way", |record| record.speedup),
    ("P99 micros", |record| Some(record.latency_micros?.p99)),
    ("slowest call, micros", |record| Some(record.latency_micros?.max)),
    ("comparisons/op", |record| Some(record.comparisons? as f64 / record.ops?.max(1) as f64)),
    ("write amplification", |record| record.write_amplification),
    ("peak heap, MB", |record| record.peak_heap_mb),
    ("on disk, MB", |record| record.disk_mb),
];

struct Entrant {
    /// The value of `--engine`.
    library: PathBuf,
    /// For each run, a record of each workload.
    runs: Vec<Vec<Record>>,
}

impl Entrant {
    fn median(&self, row: usize, figure: Figure) -> Option<f64> {
        let mut values: Vec<_> = self.runs.iter().filter_map(|run| figure(run.get(row)?)).collect();
        values.sort_by(f64::total_cmp);
        Some(values.get(values.len().checked_sub(1)? / 2)?.midpoint(values[values.len() / 2]))
    }
}

/// Stepwell's speed over that of the best peer.
#[derive(Serialize)]
struct Ratio<'a> {
    benchmark: &'a str,
    ratio: f64,
    best_peer: Option<String>,
}

pub(crate) fn run(flags: &Flags) -> Outcome {
    if flags.use_existing_db && !flags.against.is_empty() {
        let message = "--against gives each engine a new database, and cannot use an existing one";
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
    let _claim = parent.map(Claim::take).transpose()?;
    let parent = parent.map_or_else(env::temp_dir, Path::to_owned);

    let out = &mut io::stdout().lock();
    if !flags.json {
        output::describe_machine(&Native.version());
        output::write_header(out, flags)?;
    }
    let libraries = iter::once(Native::NAME.into()).chain(flags.against.iter().cloned());
    let mut entrants: Vec<_> =
        libraries.map(|library| Entrant { library, runs: Vec::new() }).collect();
    for run in 1..=flags.runs {
        for entrant in &mut entrants {
            say(format_args!("Run {run} of {}: {}", flags.runs, escape::path(&entrant.library)));
            let mut records = run_once(flags, &entrant.library, &parent)?;
            for record in records.iter_mut().filter(|_| flags.json) {
                record.run = Some(run);
                output::write_json(out, record)?;
            }
            entrant.runs.push(records);
        }
    }
    Ok(if flags.json {
        write_ratios(out, flags, &entrants)
    } else {
        write_tables(out, flags, &entrants)
    }?)
}

fn flag(name: &str, value: &Path) -> OsString {
    [name.as_ref(), value.as_os_str()].join("=".as_ref())
}

fn directory_in(parent: &Path) -> Outcome<tempfile::TempDir> {
    let dir = tempfile::Builder::new().prefix("db_bench-").tempdir_in(parent);
    dir.map_err(|cause| Failure::of_file(parent, &cause))
}

fn run_once(flags: &Flags, library: &Path, parent: &Path) -> Outcome<Vec<Record>> {
    let dir = directory_in(parent)?;
    // Of a flag that is given twice, the last counts.
    let mut arguments: Vec<OsString> = env::args_os().skip(1).filter(|it| it != "--").collect();
    arguments.extend((!flags.use_existing_db).then(|| flag("--db", dir.path())));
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

fn time(record: &Record) -> Option<f64> {
    record.micros_per_op.filter(|_| record.ops > Some(0))
}

/// The ratio of a workload, and the index of the best peer.
fn ratio(entrants: &[Entrant], row: usize) -> Option<(f64, usize)> {
    let times =
        (1..entrants.len()).filter_map(|peer| Some((entrants[peer].median(row, time)?, peer)));
    let (best, peer) = times.min_by(|a, b| a.0.total_cmp(&b.0))?;
    Some((best / entrants[0].median(row, time)?, peer))
}

fn geometric_mean(flags: &Flags, entrants: &[Entrant]) -> Option<f64> {
    let ratios = (0..flags.benchmarks.0.len()).filter_map(|row| ratio(entrants, row));
    let logs: Vec<_> = ratios.map(|(ratio, _)| ratio.ln()).collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

fn write_ratios(out: &mut impl Write, flags: &Flags, entrants: &[Entrant]) -> io::Result<()> {
    for (row, (benchmark, _)) in flags.benchmarks.0.iter().enumerate() {
        if let Some((ratio, peer)) = ratio(entrants, row) {
            let best_peer = Some(escape::path(&entrants[peer].library));
            output::write_json(out, &Ratio { benchmark, ratio, best_peer })?;
        }
    }
    geometric_mean(flags, entrants).map_or(Ok(()), |ratio| {
        output::write_json(out, &Ratio { benchmark: "geometric_mean", ratio, best_peer: None })
    })
}

fn write_tables(out: &mut impl Write, flags: &Flags, entrants: &[Entrant]) -> io::Result<()> {
    let label =
        |index: usize| if index == 0 { Native::NAME.into() } else { format!("peer {index}") };
    for (index, peer) in entrants.iter().enumerate().skip(1) {
        writeln!(out, "{}: {}", label(index), escape::path(&peer.library))?;
    }
    let names = || flags.benchmarks.0.iter().map(|(name, _)| name).enumerate();
    let tables = iter::once(("micros/op", time as Figure)).chain(FURTHER_TABLES.iter().copied());
    for (index, (title, figure)) in tables.enumerate() {
        let (has_ratios, mut lines) = (index == 0 && entrants.len() > 1, String::new());
        for (row, name) in names() {
            let values: Vec<_> =
                entrants.iter().map(|entrant| entrant.median(row, figure)).collect();
            if values.iter().all(Option::is_none) {
                continue;
            }
            let cell = |value: &Option<f64>| match value {
                Some(value) => format!(" {value:13.*}", if index == 0 { 3 } else { 1 }),
                None => format!(" {:>13}", "-"),
            };
            lines += &format!("{name:<16}{}", values.iter().map(cell).collect::<String>());
            if let Some((ratio, peer)) = ratio(entrants, row).filter(|_| has_ratios) {
                lines += &format!(" {ratio:7.2}x  {}", label(peer));
            }
            lines.push('\n');
        }
        if !lines.is_empty() {
            let labels: String =
                (0..entrants.len()).map(|it| format!(" {:>13}", label(it))).collect();
            let more = if has_ratios { "    ratio  against" } else { "" };
            write!(out, "\n{title}\n{:16}{labels}{more}\n{lines}", "")?;
        }
        if let Some(mean) = geometric_mean(flags, entrants).filter(|_| has_ratios) {
            writeln!(out, "{:<1$} {mean:7.2}x", "geometric mean", 16 + 14 * entrants.len())?;
        }
    }
    for (row, name) in names() {
        for (index, entrant) in entrants.iter().enumerate() {
            match entrant.runs.last().and_then(|records| records.get(row)) {
                Some(Record { text: Some(text), .. }) => {
                    write!(out, "\n{name} of {}:\n{text}", label(index))?;
                }
                Some(Record { skipped: Some(reason), .. }) => {
                    say(format_args!("{} skipped {name}: {reason}", label(index)));
                }
                _ => {}
            }
        }
    }
    Ok(())
}

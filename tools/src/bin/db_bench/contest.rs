//! Several engines, or several runs, side by side.

use std::io::{self, Write};
use std::iter;

use serde::Serialize;
use stepwell_tools::escape;
use stepwell_tools::exit::{Outcome, say};

use crate::engine::{Engine, Native};
use crate::entrant::{self, Entrant, Figure, Lineup, label};
use crate::flags::Flags;
use crate::output::{self, Record};

/// The tables under the one of times, each shown if anything has the figure.
const FURTHER_TABLES: &[(&str, Figure)] = &[
    ("times as fast as the ordinary way", |record| record.speedup),
    ("extra time for keeping changes, %", |record| record.extra_time_percent),
    ("changes/s", |record| record.changes_per_second),
    ("P99 micros", |record| Some(record.latency_micros?.p99)),
    ("slowest call, micros", |record| Some(record.latency_micros?.max)),
    ("comparisons/op", |record| Some(record.comparisons? as f64 / record.ops?.max(1) as f64)),
    ("read from storage, KB/op", |record| record.read_kb_per_op),
    ("write amplification", |record| record.write_amplification),
    ("peak heap, MB", |record| record.peak_heap_mb),
    ("on disk, MB", |record| record.disk_mb),
];

/// Stepwell's speed over that of the best peer.
#[derive(Serialize)]
struct Ratio<'a> {
    benchmark: &'a str,
    ratio: f64,
    best_peer: Option<String>,
}

pub(crate) fn run(flags: &Flags) -> Outcome {
    let lineup = Lineup::prepare(flags)?;
    let out = &mut io::stdout().lock();
    if !flags.json {
        output::describe_machine(&Native.version());
        output::write_header(out, flags)?;
    }
    let entrants = lineup.run(out, None)?;
    Ok(if flags.json {
        write_ratios(out, flags, &entrants)
    } else {
        write_tables(out, flags, &entrants)
    }?)
}

fn time(record: &Record) -> Option<f64> {
    record.micros_per_op.filter(|_| record.ops > Some(0))
}

/// The ratio of a workload, and the index of the best peer.
fn ratio(entrants: &[Entrant], row: usize) -> Option<(f64, usize)> {
    entrant::ratio(&entrant::medians(entrants, row, time))
}

fn geometric_mean(flags: &Flags, entrants: &[Entrant]) -> Option<f64> {
    let ratios = (0..flags.benchmarks.0.len()).filter_map(|row| ratio(entrants, row));
    entrant::geometric_mean(ratios.map(|(ratio, _)| ratio))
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
    entrant::write_legend(out, flags)?;
    // Wide enough for the longest name.
    let width = flags.benchmarks.0.iter().map(|(name, _)| name.len()).fold(16, usize::max);
    let names = || flags.benchmarks.0.iter().map(|(name, _)| name).enumerate();
    let tables = iter::once(("micros/op", time as Figure)).chain(FURTHER_TABLES.iter().copied());
    for (index, (title, figure)) in tables.enumerate() {
        let (has_ratios, mut lines) = (index == 0 && entrants.len() > 1, String::new());
        for (row, name) in names() {
            let values = entrant::medians(entrants, row, figure);
            if values.iter().all(Option::is_none) {
                continue;
            }
            let cell = |value: &Option<f64>| match value {
                Some(value) => format!(" {value:13.*}", if index == 0 { 3 } else { 1 }),
                None => format!(" {:>13}", "-"),
            };
            lines += &format!("{name:<width$}{}", values.iter().map(cell).collect::<String>());
            if let Some((ratio, peer)) = ratio(entrants, row).filter(|_| has_ratios) {
                lines += &format!(" {ratio:7.2}x  {}", label(peer));
            }
            lines.push('\n');
        }
        if !lines.is_empty() {
            let labels: String =
                (0..entrants.len()).map(|it| format!(" {:>13}", label(it))).collect();
            let more = if has_ratios { "    ratio  against" } else { "" };
            write!(out, "\n{title}\n{:width$}{labels}{more}\n{lines}", "")?;
        }
        if let Some(mean) = geometric_mean(flags, entrants).filter(|_| has_ratios) {
            writeln!(out, "{:<1$} {mean:7.2}x", "geometric mean", width + 14 * entrants.len())?;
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

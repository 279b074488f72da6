//! Results, as LevelDB's lines or as JSON.

use std::io::{self, Write};
use std::thread;

use serde::{Deserialize, Serialize};
use stepwell_tools::exit::say;

use crate::data::Keys;
use crate::flags::Flags;
use crate::meter::{Done, Latencies, Meter};
use crate::resources;

/// As in LevelDB's output, where MB stands for this.
const MB: f64 = (1 << 20) as f64;
const KB: f64 = (1 << 10) as f64;

/// What was observed around a workload, in bytes.
#[derive(Default)]
pub(crate) struct Figures {
    pub(crate) written: Option<u64>,
    pub(crate) peak_heap: Option<u64>,
    pub(crate) final_heap: Option<u64>,
    pub(crate) disk: u64,
    pub(crate) allocated: u64,
    pub(crate) comparisons: Option<u64>,
}

/// One line of `--json`. A figure that does not apply is left out.
#[derive(Default, Deserialize, Serialize)]
pub(crate) struct Record {
    pub(crate) engine: String,
    pub(crate) benchmark: String,
    pub(crate) suite: Option<String>,
    pub(crate) run: Option<usize>,
    pub(crate) skipped: Option<String>,
    pub(crate) text: Option<String>,
    pub(crate) ops: Option<u64>,
    pub(crate) seconds: Option<f64>,
    pub(crate) micros_per_op: Option<f64>,
    pub(crate) mb_per_second: Option<f64>,
    pub(crate) lookups: Option<u64>,
    pub(crate) found: Option<u64>,
    pub(crate) speedup: Option<f64>,
    pub(crate) extra_time_percent: Option<f64>,
    pub(crate) changes_per_second: Option<f64>,
    pub(crate) latency_micros: Option<Percentiles>,
    pub(crate) write_amplification: Option<f64>,
    pub(crate) peak_heap_mb: Option<f64>,
    pub(crate) disk_mb: Option<f64>,
    pub(crate) comparisons: Option<u64>,
    pub(crate) wall_seconds: Option<f64>,
    pub(crate) stall_ms: Option<f64>,
    pub(crate) read_kb_per_op: Option<f64>,
    pub(crate) written_mb: Option<f64>,
    pub(crate) final_heap_mb: Option<f64>,
    pub(crate) allocated_mb: Option<f64>,
    pub(crate) note: Option<String>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub(crate) struct Percentiles {
    pub(crate) p50: f64,
    pub(crate) p90: f64,
    pub(crate) p99: f64,
    pub(crate) p999: f64,
    pub(crate) p9999: f64,
    pub(crate) max: f64,
}

impl Percentiles {
    fn of(latencies: &Latencies) -> Self {
        let [p50, p90, p99, p999, p9999, max] = [0.5, 0.9, 0.99, 0.999, 0.9999, 1.0]
            .map(|quantile| latencies.value_at_quantile(quantile) as f64 / 1e3);
        Self { p50, p90, p99, p999, p9999, max }
    }
}

impl Record {
    pub(crate) fn new(engine: &str, benchmark: &str, done: &Done, figures: Figures) -> Self {
        let named = Self { engine: engine.into(), benchmark: benchmark.into(), ..Self::default() };
        let meter = match done {
            Done::Timed(meter) => meter,
            Done::Skipped(reason) => return Self { skipped: Some((*reason).into()), ..named },
            Done::Text(text) => return Self { text: Some(text.clone()), ..named },
        };
        let seconds = meter.elapsed.as_secs_f64();
        let written = figures.written.filter(|_| meter.bytes_stored > 0);
        Self {
            ops: Some(meter.ops),
            seconds: Some(seconds),
            micros_per_op: (meter.ops > 0).then(|| meter.micros_per_op()),
            mb_per_second: (meter.bytes > 0).then(|| meter.bytes as f64 / MB / seconds),
            lookups: (meter.lookups > 0).then_some(meter.lookups),
            found: (meter.lookups > 0).then_some(meter.found),
            speedup: speedup(meter).map(|(times, _)| times),
            extra_time_percent: meter.extra_time_percent,
            changes_per_second: meter.changes_per_second,
            latency_micros: meter.latencies.as_ref().map(Percentiles::of),
            write_amplification: written.map(|bytes| bytes as f64 / meter.bytes_stored as f64),
            peak_heap_mb: figures.peak_heap.map(|bytes| bytes as f64 / MB),
            disk_mb: Some(figures.disk as f64 / MB),
            comparisons: figures.comparisons,
            wall_seconds: Some(meter.wall.as_secs_f64()),
            stall_ms: meter.stall.map(|stall| stall.as_secs_f64() * 1e3),
            read_kb_per_op: meter.bytes_fetched.map(|it| it as f64 / KB / meter.ops.max(1) as f64),
            written_mb: written.map(|bytes| bytes as f64 / MB),
            final_heap_mb: figures.final_heap.map(|bytes| bytes as f64 / MB),
            allocated_mb: Some(figures.allocated as f64 / MB),
            note: (!meter.note.is_empty()).then(|| meter.note.clone()),
            ..named
        }
    }
}

fn speedup(meter: &Meter) -> Option<(f64, &'static str)> {
    let (micros, name) = meter.baseline.filter(|_| meter.ops > 0)?;
    Some((micros / meter.micros_per_op(), name))
}

pub(crate) fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let mut value = serde_json::to_value(value)?;
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    writeln!(out, "{value}")
}

pub(crate) fn describe_machine(version: &str) {
    say(version);
    let cpu = |name| resources::field("/proc/cpuinfo", name);
    if let (Ok(count), Some(model)) = (thread::available_parallelism(), cpu("model name")) {
        say(format_args!("CPU:        {count} * {model}"));
        say(format_args!("CPUCache:   {}", cpu("cache size").unwrap_or_default()));
    }
}

pub(crate) fn write_header(out: &mut impl Write, flags: &Flags) -> io::Result<()> {
    let (key, value) = (Keys::new(flags).len() as f64, flags.value_size as f64);
    let compressed = value * flags.compression_ratio;
    let total = |each: f64| each * flags.num as f64 / MB;
    writeln!(out, "Keys:       {key} bytes each")?;
    writeln!(
        out,
        "Values:     {value} bytes each ({} bytes after compression)",
        compressed.round()
    )?;
    writeln!(out, "Entries:    {}", flags.num)?;
    writeln!(out, "RawSize:    {:.1} MB (estimated)", total(key + value))?;
    writeln!(out, "FileSize:   {:.1} MB (estimated)", total(key + compressed))?;
    end_header(out)
}

pub(crate) fn end_header(out: &mut impl Write) -> io::Result<()> {
    if cfg!(debug_assertions) {
        writeln!(
            out,
            "WARNING: this is a debug build; add --release for figures that mean anything"
        )?;
    }
    writeln!(out, "{}", "-".repeat(48))
}

pub(crate) fn write_text(
    out: &mut impl Write,
    flags: &Flags,
    record: &Record,
    done: &Done,
) -> io::Result<()> {
    let name = &record.benchmark;
    let meter = match done {
        Done::Timed(meter) => meter,
        Done::Skipped(reason) => return writeln!(out, "{name:<12} : skipped ({reason})"),
        Done::Text(text) => return writeln!(out, "\n{text}"),
    };
    let extras = [
        record.mb_per_second.map(|rate| format!(" {rate:6.1} MB/s")),
        record.note.as_ref().map(|note| format!(" {note}")),
        record.read_kb_per_op.map(|size| format!(" ({size:.1} KB read/op)")),
        speedup(meter).map(|(times, other)| format!(" ({times:.1}x as fast as {other})")),
    ];
    let extras: String = extras.into_iter().flatten().collect();
    writeln!(out, "{name:<12} : {:11.3} micros/op;{extras}", meter.micros_per_op())?;
    if let Some(latencies) = &meter.latencies {
        write_histogram(out, latencies)?;
    }
    if let Some(count) = record.comparisons {
        writeln!(out, "Comparisons: {count}")?;
    }
    if flags.resources {
        let parts = [
            record.write_amplification.map(|times| format!("write amplification {times:.2}")),
            record.peak_heap_mb.map(|size| format!("peak heap {size:.1} MB")),
            record.disk_mb.map(|size| format!("{size:.1} MB on disk")),
        ];
        writeln!(out, "Resources: {}", parts.into_iter().flatten().collect::<Vec<_>>().join(", "))?;
    }
    Ok(())
}

/// The ends of the rows in microseconds: 1 to 10, and from there sixteen to each power of ten.
fn row_ends() -> impl Iterator<Item = u64> {
    let steps = [12, 14, 16, 18, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100];
    (1..=10).chain((0..10).flat_map(move |power| steps.map(|step| step * 10_u64.pow(power))))
}

fn write_histogram(out: &mut impl Write, latencies: &Latencies) -> io::Result<()> {
    let Percentiles { p50, p90, p99, p999, p9999, max } = Percentiles::of(latencies);
    let (total, least) = (latencies.len(), latencies.min() as f64 / 1e3);
    let (mean, deviation) = (latencies.mean() / 1e3, latencies.stdev() / 1e3);
    writeln!(out, "Microseconds per op:")?;
    writeln!(out, "Count: {total}  Average: {mean:.4}  StdDev: {deviation:.2}")?;
    writeln!(out, "Min: {least:.4}  Median: {p50:.4}  Max: {max:.4}")?;
    writeln!(out, "{}", "-".repeat(54))?;
    let mut recorded = latencies.iter_recorded().peekable();
    let (mut start, mut seen) = (0, 0);
    for end in row_ends() {
        let mut count = 0;
        while let Some(step) = recorded.next_if(|step| step.value_iterated_to() < end * 1000) {
            count += step.count_at_value();
        }
        seen += count;
        if count > 0 {
            let [own, all] = [count, seen].map(|part| 100.0 * part as f64 / total as f64);
            let bar = "#".repeat((own / 5.0).round() as usize);
            writeln!(out, "[ {start:7}, {end:7} ) {count:7} {own:7.3}% {all:7.3}% {bar}")?;
        }
        start = end;
    }
    writeln!(
        out,
        "P50: {p50:.2}  P90: {p90:.2}  P99: {p99:.2}  P99.9: {p999:.2}  P99.99: {p9999:.2}\n"
    )
}

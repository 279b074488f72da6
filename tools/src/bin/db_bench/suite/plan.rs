//! What a suite runs, and which figures it takes from that.

use stepwell_tools::keys::Direction;

use super::name::Suite;
use crate::data::Keys;
use crate::entrant::Figure;
use crate::flags::Flags;
use crate::output::Record;
use crate::steps::Step;
use crate::workload::kind::{Cold, Workload};
use crate::workload::{COLD_READS, SEEK_STEPS};

/// The default of `--reads` is half of `--num`, up to this.
const MOST_READS: u64 = 500_000;

/// A line of the results: one figure of one step.
pub(super) struct Row {
    pub(super) label: &'static str,
    pub(super) step: usize,
    pub(super) figure: Figure,
}

/// The steps follow each other without a pause, so a read that comes right after writes competes
/// with the compactions that they left undone.
pub(crate) struct Plan {
    pub(super) suite: Suite,
    pub(crate) flags: Flags,
    pub(crate) steps: Vec<Step>,
    pub(super) times: Vec<Row>,
    pub(super) costs: Vec<Row>,
}

impl Plan {
    pub(super) fn new(suite: Suite, flags: &Flags) -> Self {
        let flags = Flags { suite: Some(suite), ..flags.clone() };
        Self { suite, flags, steps: Vec::new(), times: Vec::new(), costs: Vec::new() }
    }

    /// Adds a step that has no row of its own.
    pub(super) fn prepare(&mut self, name: &'static str, workload: Workload, flags: &Flags) {
        self.steps.push(Step { name, workload, flags: flags.clone() });
    }

    /// Adds a step, and a row for its time.
    pub(super) fn time(&mut self, label: &'static str, workload: Workload, flags: &Flags) {
        self.times.push(Row { label, step: self.steps.len(), figure: wall_micros_per_op });
        self.prepare(label, workload, flags);
    }

    /// Adds a row for another figure of the latest step.
    pub(super) fn cost(&mut self, label: &'static str, figure: Figure) {
        self.costs.push(Row { label, step: self.steps.len() - 1, figure });
    }

    pub(super) fn description(&self) -> String {
        let (pairs, reads) = (self.flags.num, self.flags.reads());
        let (key, value) = (Keys::new(&self.flags).len(), self.flags.value_size);
        let mean = if self.flags.sample.is_some() { " on average" } else { "" };
        format!("{pairs} pairs, {reads} reads, keys of {key} bytes, values of {value}{mean}")
    }
}

/// Over the operations of all threads, so that a row with more threads shows what they gain.
fn wall_micros_per_op(record: &Record) -> Option<f64> {
    let ops = record.ops.filter(|&ops| ops > 0)?;
    Some(record.wall_seconds? * 1e6 / ops as f64)
}

fn with_default_reads(flags: &Flags) -> Flags {
    flags.with_reads(flags.reads_or(flags.num.div_ceil(2).min(MOST_READS)))
}

fn with_threads(flags: &Flags, threads: usize) -> Flags {
    Flags { threads, ..flags.clone() }
}

/// `warm` and `large`, which differ only in the default of `--num`.
pub(super) fn warm(flags: &Flags, suite: Suite) -> Plan {
    let mut plan = Plan::new(suite, &with_default_reads(flags));
    let usual = &plan.flags.clone();
    // `fillsync` makes a write for each 1,000 of `--num`. This halves them, and leaves at least one.
    let syncs = &Flags { num: usual.num / 2 + 1000, ..usual.clone() };
    let seeks =
        &Flags { seek_nexts: Some(SEEK_STEPS), ..usual.with_reads(usual.reads().div_ceil(5)) };

    plan.time("fillseq", Workload::FillSeq, usual);
    plan.time("fillsync", Workload::FillSync, syncs);
    plan.time("fillsync, 8 threads", Workload::FillSync, &with_threads(syncs, 8));
    plan.time("fillbatch, in random order", Workload::FillUniqueBatch, usual);
    plan.time("fillrandom", Workload::FillUnique, usual);
    plan.time("overwrite", Workload::OverwriteUnique, usual);
    plan.cost("worst stall of 100 overwrites, ms", |record| record.stall_ms);
    plan.cost("written by overwrite, MB", |record| record.written_mb);
    plan.cost("disk after overwrite, MB", |record| record.allocated_mb);
    plan.time("readrandom, right after writes", Workload::ReadRandom, usual);
    plan.time("half reads, half writes", Workload::ReadAndWrite, usual);
    plan.time("seek and 50 steps, right after writes", Workload::SeekRandom, seeks);
    plan.time("compact", Workload::CompactPairs, usual);
    plan.time("readrandom, compacted", Workload::ReadRandom, usual);
    // Taken a step late, when every engine has removed the compaction's inputs.
    plan.cost("disk after compact, MB", |record| record.allocated_mb);
    plan.time("readrandom, 2 threads", Workload::ReadRandom, &with_threads(usual, 2));
    plan.time("readmissing", Workload::ReadMissing, usual);
    plan.time("readhot", Workload::ReadHot, usual);
    plan.time("readseq", Workload::FullScan(Direction::Forward), usual);
    plan.time("readreverse", Workload::FullScan(Direction::Backward), usual);
    plan.time("seek and 50 steps", Workload::SeekRandom, seeks);
    plan.cost("heap at the end, MB", |record| record.final_heap_mb);
    plan
}

pub(super) fn hard(flags: &Flags) -> Plan {
    let mut plan = Plan::new(Suite::Hard, &with_default_reads(flags));
    let usual = &plan.flags.clone();
    let cold = &usual.with_reads(usual.reads().min(COLD_READS));
    let crowd = &Flags { histogram: true, ..with_threads(usual, 64) };

    plan.time("fillrandom, 8 threads", Workload::FillUnique, &with_threads(usual, 8));
    plan.prepare("compact", Workload::CompactPairs, usual);
    // These lookups open every table, so that those from disk pay for data blocks alone.
    plan.prepare("readrandom", Workload::ReadRandom, usual);
    plan.time("readrandom, from disk", Workload::Cold(Cold::Lookups), cold);
    plan.cost("read for a lookup, KB", |record| record.read_kb_per_op);
    plan.time("seek and 50 steps, from disk", Workload::Cold(Cold::Seeks), cold);
    plan.cost("read for a seek, KB", |record| record.read_kb_per_op);
    plan.time("readseq, from disk", Workload::Cold(Cold::Scan), usual);
    plan.time("50 hot keys, with scans", Workload::HotKeys, usual);
    plan.time("queue", Workload::Queue(Direction::Forward), usual);
    plan.time("fillrandom, 64 threads", Workload::FillUnique, crowd);
    plan.cost("worst put of 64 threads, ms", |record| Some(record.latency_micros?.max / 1e3));
    plan
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    /// These sizes are too large for a test to run.
    #[test]
    fn the_default_sizes_are_those_of_the_manual() {
        for (suite, pairs, reads) in [
            ("warm", 1_000_000, 500_000),
            ("hard", 1_000_000, 500_000),
            ("large", 10_000_000, 500_000),
            ("shapes:1k", 173_076, 200_000),
            ("shapes:4k", 43_774, 200_000),
            ("shapes:prefix", 1_000_000, 200_000),
            ("shapes:hashed", 1_000_000, 200_000),
            ("shapes:100k", 1_799, 17_990),
        ] {
            let flags = Flags::parse_from(["db_bench", &format!("--suite={suite}")]);
            let plans = crate::suite::plans(&flags, flags.suite.unwrap()).unwrap();
            assert_eq!((plans[0].flags.num, plans[0].flags.reads()), (pairs, reads), "{suite}");
        }
    }
}

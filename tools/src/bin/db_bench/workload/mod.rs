//! The workloads by name, and running one.

mod churn;
mod codecs;
mod cold;
mod features;
mod mixes;
mod opening;
mod scans;
mod services;
mod shuffled;
mod worker;

use std::str::FromStr;

use stepwell_tools::exit::Outcome;

use crate::data::{LARGE_VALUE_LEN, wrong_answer};
use crate::engine::{Durability, Engine, Move, Report, Store};
use crate::flags::Flags;
use crate::meter::Meter;
use crate::session::Session;
use codecs::Codec;
pub(crate) use cold::{COLD_READS, Cold};
use mixes::Mix;
pub(crate) use scans::{Direction, SEEK_STEPS};
use worker::{Order, Writes, in_threads};

const BATCH_LEN: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Workload {
    FillSeq,
    FillBatch,
    FillRandom,
    FillUnique,
    FillUniqueBatch,
    FillSync,
    FillLarge,
    Overwrite,
    OverwriteUnique,
    Delete(Order),
    Compact,
    /// For suites: a compaction that counts as one operation for each pair.
    CompactPairs,
    ReadSeq,
    ReadReverse,
    /// For suites: a scan that ignores `--reads`, and checks every pair.
    FullScan(Direction),
    ReadRandom,
    ReadRandomSmall,
    ReadMissing,
    ReadHot,
    SeekRandom,
    SeekOrdered,
    Cold(Cold),
    Queue(Direction),
    HotKeys,
    ReadAndWrite,
    ReadWhileWriting,
    Ycsb(Mix),
    Open,
    OpenTables,
    TinyDb,
    BulkLoad,
    DeleteRange,
    MultiGet,
    KeepChanges,
    ReadChanges,
    HotCounter,
    Codec(Codec),
    Report(Report),
}

const NAMES: &[(&str, Workload)] = &[
    ("fillseq", Workload::FillSeq),
    ("fillbatch", Workload::FillBatch),
    ("fillrandom", Workload::FillRandom),
    ("filluniquerandom", Workload::FillUnique),
    ("filluniquebatch", Workload::FillUniqueBatch),
    ("fillsync", Workload::FillSync),
    ("fill100K", Workload::FillLarge),
    ("overwrite", Workload::Overwrite),
    ("overwriteunique", Workload::OverwriteUnique),
    ("deleteseq", Workload::Delete(Order::Rising)),
    ("deleterandom", Workload::Delete(Order::Random)),
    ("compact", Workload::Compact),
    ("readseq", Workload::ReadSeq),
    ("readreverse", Workload::ReadReverse),
    ("readrandom", Workload::ReadRandom),
    ("readrandomsmall", Workload::ReadRandomSmall),
    ("readmissing", Workload::ReadMissing),
    ("readhot", Workload::ReadHot),
    ("seekrandom", Workload::SeekRandom),
    ("seekordered", Workload::SeekOrdered),
    ("readrandomcold", Workload::Cold(Cold::Lookups)),
    ("seekrandomcold", Workload::Cold(Cold::Seeks)),
    ("readseqcold", Workload::Cold(Cold::Scan)),
    ("multigetcold", Workload::Cold(Cold::MultiGet)),
    ("queue", Workload::Queue(Direction::Forward)),
    ("queuereverse", Workload::Queue(Direction::Backward)),
    ("hotkeys", Workload::HotKeys),
    ("readrandomwriterandom", Workload::ReadAndWrite),
    ("readwhilewriting", Workload::ReadWhileWriting),
    ("ycsba", Workload::Ycsb(Mix::A)),
    ("ycsbb", Workload::Ycsb(Mix::B)),
    ("ycsbc", Workload::Ycsb(Mix::C)),
    ("ycsbd", Workload::Ycsb(Mix::D)),
    ("ycsbe", Workload::Ycsb(Mix::E)),
    ("ycsbf", Workload::Ycsb(Mix::F)),
    ("open", Workload::Open),
    ("opentables", Workload::OpenTables),
    ("tinydb", Workload::TinyDb),
    ("bulkload", Workload::BulkLoad),
    ("deleterange", Workload::DeleteRange),
    ("multiget", Workload::MultiGet),
    ("keepchanges", Workload::KeepChanges),
    ("readchanges", Workload::ReadChanges),
    ("hotcounter", Workload::HotCounter),
    ("crc32c", Workload::Codec(Codec::Checksum)),
    ("snappycomp", Workload::Codec(Codec::SnappyIn)),
    ("snappyuncomp", Workload::Codec(Codec::SnappyOut)),
    ("zstdcomp", Workload::Codec(Codec::ZstdIn)),
    ("zstduncomp", Workload::Codec(Codec::ZstdOut)),
    ("stats", Workload::Report(Report::Levels)),
    ("sstables", Workload::Report(Report::Tables)),
];

/// The value of `--benchmarks`.
#[derive(Clone, Debug)]
pub(crate) struct Workloads(pub(crate) Vec<(&'static str, Workload)>);

impl FromStr for Workloads {
    type Err = String;

    /// LevelDB's own list ends in a comma.
    fn from_str(list: &str) -> Result<Self, String> {
        let names = list.split(',').map(str::trim).filter(|name| !name.is_empty());
        let find = |name: &str| {
            let found = NAMES.iter().find(|(known, _)| *known == name).copied();
            found.ok_or_else(|| format!("unknown benchmark '{}'", name.escape_debug()))
        };
        names.map(find).collect::<Result<_, _>>().map(Self)
    }
}

/// What came of a workload.
pub(crate) enum Done {
    Timed(Box<Meter>),
    Skipped(&'static str),
    Text(String),
}

impl Workload {
    pub(crate) fn needs_new_database(self) -> bool {
        use Workload::*;
        matches!(self, FillSeq | FillBatch | FillRandom | FillSync | FillLarge)
            || matches!(self, OpenTables | TinyDb | BulkLoad | DeleteRange)
            || matches!(self, FillUnique | FillUniqueBatch | Queue(_) | HotKeys)
            || self.is_for_services()
    }

    fn is_for_services(self) -> bool {
        matches!(self, Self::KeepChanges | Self::ReadChanges | Self::HotCounter)
    }

    pub(crate) fn reads_from_disk(self) -> bool {
        matches!(self, Self::Cold(_))
    }

    /// Whether all that is stored while it runs is counted, so that it has a write amplification.
    pub(crate) fn counts_its_writes(self) -> bool {
        !matches!(self, Self::ReadWhileWriting | Self::TinyDb) && !self.is_for_services()
    }

    pub(crate) fn obstacle<E: Engine>(
        self,
        session: &mut Session<'_, E>,
    ) -> Outcome<Option<&'static str>> {
        let is_feature = matches!(self, Self::BulkLoad | Self::DeleteRange | Self::MultiGet);
        let is_for_native_lsm =
            self.is_for_services() || matches!(self, Self::Codec(_) | Self::Cold(Cold::MultiGet));
        let needs_ordered_keys = is_feature || matches!(self, Self::Queue(_) | Self::HotKeys);
        let is_native = session.store()?.as_native().is_some();
        let is_tree = session.store()?.as_tree().is_some();
        Ok(match self {
            _ if self.needs_new_database() && session.flags.use_existing_db => {
                Some("--use_existing_db is true")
            }
            Self::Compact | Self::CompactPairs if is_tree => Some("a B+ tree has no compaction"),
            Self::OpenTables | Self::Report(Report::Tables) if is_tree => {
                Some("a B+ tree has no SSTables")
            }
            _ if is_tree && is_for_native_lsm => Some("only Stepwell's LSM store runs it"),
            _ if !is_native && !is_tree && (is_feature || is_for_native_lsm) => {
                Some("only Stepwell runs it")
            }
            _ if needs_ordered_keys && session.flags.random_keys => Some("--random_keys is true"),
            Self::OpenTables if !session.engine.has_leveldbs_format() => {
                Some("it needs LevelDB's format")
            }
            _ => None,
        })
    }

    pub(crate) fn run<E: Engine>(self, session: &mut Session<'_, E>) -> Outcome<Done> {
        let flags = session.flags;
        let (num, reads) = (flags.num, flags.reads());
        let random = Writes::random(flags);
        let rising = Writes { order: Order::Rising, ..random };
        let few = Writes { count: num / 1000, ..random };
        let batches = Writes { batch_len: flags.batch_size.unwrap_or(BATCH_LEN), ..rising };
        let mut write = |writes: Writes| in_threads(session, |worker| worker.write(writes));
        let meter = match self {
            Self::FillSeq => write(rising),
            Self::FillBatch => write(batches),
            Self::FillRandom => write(random),
            Self::FillSync => write(Writes { durability: Durability::Synced, ..few }),
            Self::FillLarge => write(Writes { value_len: Some(LARGE_VALUE_LEN), ..few }),
            Self::Overwrite => write(Writes { deletes: flags.delete_ratio, ..random }),
            Self::Delete(order) => write(Writes { order, deletes: 1.0, ..random }),
            Self::FillUnique | Self::OverwriteUnique => shuffled::write(session, random.batch_len),
            Self::FillUniqueBatch => shuffled::write(session, batches.batch_len),
            Self::Compact | Self::CompactPairs => {
                let ops = if self == Self::Compact { 1 } else { num };
                let (store, mut meter) = (session.store()?, Meter::new(flags));
                meter.time(|meter| store.compact().map(|()| meter.done(ops))).map(|()| meter)
            }
            Self::ReadSeq => in_threads(session, |it| it.scan(Move::First, Move::Next)),
            Self::ReadReverse => in_threads(session, |it| it.scan(Move::Last, Move::Prev)),
            Self::FullScan(direction) => in_threads(session, |it| scans::scan_all(it, direction)),
            Self::ReadRandom => in_threads(session, |it| it.read(reads, num)),
            Self::ReadRandomSmall => in_threads(session, |it| it.read(reads / 1000, num)),
            Self::ReadHot => in_threads(session, |it| it.read(reads, num.div_ceil(100))),
            Self::ReadMissing => in_threads(session, |it| it.read_missing()),
            Self::SeekRandom => match flags.seek_nexts {
                None | Some(0) => in_threads(session, |it| it.seek_random()),
                Some(steps) => in_threads(session, |it| scans::seek_random(it, reads, steps)),
            },
            Self::SeekOrdered => in_threads(session, |it| it.seek_ordered()),
            Self::Cold(cold) => cold.run(session),
            Self::Queue(direction) => churn::queue(session, direction),
            Self::HotKeys => in_threads(session, churn::hot_keys),
            Self::ReadAndWrite => in_threads(session, mixes::read_and_write),
            Self::ReadWhileWriting => mixes::read_while_writing(session),
            Self::Ycsb(mix) => mixes::ycsb(session, mix),
            Self::Open => opening::reopen(session),
            Self::OpenTables => opening::open_tables(session),
            Self::TinyDb => opening::tiny_databases(session),
            Self::BulkLoad => features::bulk_load(session, batches),
            Self::DeleteRange => features::delete_range(session),
            Self::MultiGet => features::multi_get(session),
            Self::KeepChanges => services::keep_changes(session, random),
            Self::ReadChanges => services::read_changes(session),
            Self::HotCounter => services::hot_counter(session),
            Self::Codec(codec) => in_threads(session, |it| codec.run(it)),
            Self::Report(report) => return session.store()?.report(report).map(Done::Text),
        };
        let mut meter = meter?;
        self.check_found(flags, &meter)?;
        match self {
            Self::FillSync | Self::FillLarge => meter.note = format!("({} ops)", few.count),
            // LevelDB's lines for these say no more.
            Self::ReadHot | Self::ReadMissing => {}
            _ if meter.lookups > 0 => {
                meter.note = format!("({} of {} found)", meter.found, meter.lookups);
            }
            _ => {}
        }
        Ok(Done::Timed(Box::new(meter)))
    }

    fn check_found(self, flags: &Flags, meter: &Meter) -> Outcome {
        let Meter { found, lookups, .. } = *meter;
        let expected = if self == Self::ReadMissing { 0 } else { lookups };
        if flags.expects_every_key() && found != expected {
            let message =
                format!("{found} of {lookups} lookups found a key, and {expected} should");
            return Err(wrong_answer(message));
        }
        Ok(())
    }
}

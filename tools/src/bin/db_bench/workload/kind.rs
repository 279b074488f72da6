//! The workloads and their names.

use std::str::FromStr;

use stepwell_tools::keys::Direction;

/// The length of the values of `fill100K`.
pub(crate) const LARGE_VALUE_LEN: usize = 100_000;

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

/// The order in which keys are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    Rising,
    /// With repeats, as in LevelDB: `num` writes reach 63% of the keys.
    Random,
}

/// The reads from disk, past the page cache.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cold {
    Lookups,
    Seeks,
    Scan,
    MultiGet,
}

/// YCSB's core workloads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mix {
    /// Half reads, half updates.
    A,
    /// 95% reads, 5% updates.
    B,
    /// Only reads.
    C,
    /// 95% reads of the latest keys, 5% inserts.
    D,
    /// 95% scans of up to 100 pairs, 5% inserts.
    E,
    /// Half reads, half read-modify-writes.
    F,
}

/// The workloads that need no database.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Codec {
    Checksum,
    SnappyIn,
    SnappyOut,
    ZstdIn,
    ZstdOut,
}

/// The reports `stats` and `sstables`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Levels,
    Tables,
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

impl Workload {
    pub(crate) fn needs_new_database(self) -> bool {
        use Workload::*;
        matches!(self, FillSeq | FillBatch | FillRandom | FillSync | FillLarge)
            || matches!(self, OpenTables | TinyDb | BulkLoad | DeleteRange)
            || matches!(self, FillUnique | FillUniqueBatch | Queue(_) | HotKeys)
            || self.is_for_services()
    }

    pub(super) fn is_for_services(self) -> bool {
        matches!(self, Self::KeepChanges | Self::ReadChanges | Self::HotCounter)
    }

    pub(crate) fn reads_from_disk(self) -> bool {
        matches!(self, Self::Cold(_))
    }

    /// Whether all that is stored while it runs is counted, so that it has a write amplification.
    pub(crate) fn counts_its_writes(self) -> bool {
        !matches!(self, Self::ReadWhileWriting | Self::TinyDb) && !self.is_for_services()
    }
}

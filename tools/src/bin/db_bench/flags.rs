//! The command line. LevelDB's flags keep their spelling and their meaning.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Parser, ValueEnum, value_parser};
use stepwell_tools::exit::{Failure, Outcome};

use crate::sample::Sample;
use crate::suite::name::Suite;
use crate::workload::kind::Workloads;

const LEVELDBS_LIST: &str = "fillseq,fillsync,fillrandom,overwrite,readrandom,readrandom,readseq,\
    readreverse,compact,readrandom,readseq,readreverse,fill100K,crc32c,snappycomp,snappyuncomp,\
    zstdcomp,zstduncomp";

/// The B+ tree's name in `--engine` and `--against`.
pub(crate) const BTREE: &str = "btree";
/// The flags that mean nothing to a B+ tree.
const LSM_FLAGS: [&str; 10] = [
    "compression",
    "write_buffer_size",
    "max_file_size",
    "block_size",
    "bloom_bits",
    "open_files",
    "custom_comparator",
    "memtable",
    "reuse_logs",
    "comparisons",
];

const AFTER_HELP: &str = "Workloads:
  in a new database  fillseq fillbatch fillrandom filluniquerandom filluniquebatch fillsync
                     fill100K queue queuereverse hotkeys opentables tinydb bulkload deleterange
                     keepchanges readchanges hotcounter
  writes             overwrite overwriteunique deleteseq deleterandom compact open
  reads              readseq readreverse readrandom readmissing readhot readrandomsmall
                     seekrandom seekordered multiget
  reads from disk    readrandomcold seekrandomcold readseqcold multigetcold (Linux only)
  mixes              readwhilewriting readrandomwriterandom ycsba ycsbb ycsbc ycsbd ycsbe ycsbf
  no database        crc32c snappycomp snappyuncomp zstdcomp zstduncomp
  reports            stats sstables

Suites:
  warm    writes, reads and scans of a million pairs, in the page cache
  large   the same with ten million pairs
  hard    many writers, reads from disk, hot keys and a queue (Linux only)
  shapes  other shapes of data; one alone is shapes:1k, shapes:4k, shapes:prefix,
          shapes:hashed, shapes:100k or, with --values_from, shapes:real

Examples:
  db_bench --benchmarks=fillrandom,readrandom --num=100000 --histogram=1
  db_bench --benchmarks=fillseq,ycsba,ycsbb --json
  db_bench --benchmarks=fillrandom,readrandom --against=libleveldb.so.1d --runs=3
  db_bench --benchmarks=fillrandom,readrandom --against=btree --cache_size=268435456
  db_bench --suite=hard --against=libleveldb.so.1d --runs=3 --chart=hard.svg

Exit status:
  0 success   2 wrong usage   3 damage or a wrong value   4 lock or I/O error";

/// Time Stepwell with LevelDB's workloads and others, alone or against LevelDB and RocksDB.
#[derive(Clone, Debug, Parser)]
#[command(name = "db_bench", version, after_help = AFTER_HELP, rename_all = "snake_case")]
#[command(args_override_self = true, allow_negative_numbers = true, mut_args = as_switch)]
pub(crate) struct Flags {
    /// The workloads to run in turn, with commas between them [default: LevelDB's list]
    #[arg(long, value_name = "LIST", default_value = LEVELDBS_LIST, hide_default_value = true)]
    pub(crate) benchmarks: Workloads,
    /// Run a fixed suite of workloads, and print a table of its times and costs; with no NAME, the
    /// suite is warm
    #[arg(long, value_name = "NAME", num_args = 0..=1, default_missing_value = "warm")]
    #[arg(conflicts_with_all = ["benchmarks", "threads", "batch_size", "delete_ratio", "seek_nexts"])]
    pub(crate) suite: Option<Suite>,
    /// How many keys there are, and how many writes each thread makes
    #[arg(default_value_if("suite", "large", "10000000"))]
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u64).range(1..=1 << 40))]
    pub(crate) num: u64,
    /// How many reads each thread makes; negative means --num, or fewer in a suite or from disk
    #[arg(long, default_value_t = -1)]
    pub(crate) reads: i64,
    /// How many pairs are read after each seek [default: 0 for seekrandom, and 50 for
    /// seekrandomcold]
    #[arg(long, value_parser = value_parser!(u64).range(..=1 << 40))]
    pub(crate) seek_nexts: Option<u64>,
    /// How many threads run each workload
    #[arg(long, default_value_t = 1, value_parser = within(1, 1024))]
    pub(crate) threads: usize,
    /// The directory: a new or empty one, or one that db_bench made
    /// [default: one in the temporary directory]
    #[arg(long, value_name = "DIR")]
    pub(crate) db: Option<PathBuf>,
    /// Run on the database in --db, and skip the workloads that need a new one
    #[arg(long, default_value = "0")]
    pub(crate) use_existing_db: bool,
    /// The seed of all random choices
    #[arg(long, default_value_t = 301)]
    pub(crate) seed: u64,

    /// The size of a value, in bytes
    #[arg(long, help_heading = "Data", default_value_t = 100, value_parser = within(0, 1 << 30))]
    pub(crate) value_size: usize,
    /// The fraction of its size that a value compresses to
    #[arg(long, help_heading = "Data", default_value_t = 0.5, value_parser = fraction)]
    pub(crate) compression_ratio: f64,
    /// Take the values in turn from this LevelDB directory, which is only read
    #[arg(long, help_heading = "Data", value_name = "DIR")]
    #[arg(conflicts_with_all = ["value_size", "compression_ratio"])]
    pub(crate) values_from: Option<PathBuf>,
    /// What was read from `values_from`.
    #[arg(skip)]
    pub(crate) sample: Option<Arc<Sample>>,
    /// The length of a prefix that all keys share
    #[arg(long, help_heading = "Data", default_value_t = 0, value_parser = within(0, 1 << 20))]
    pub(crate) key_prefix: usize,
    /// Make each key a 32-byte hash, in place of 16 digits
    #[arg(long, help_heading = "Data", default_value = "0")]
    pub(crate) random_keys: bool,
    /// How many writes a batch has [default: 1, and 1000 for fillbatch, filluniquebatch and
    /// bulkload]
    #[arg(long, help_heading = "Data", value_parser = within(1, 1 << 24))]
    pub(crate) batch_size: Option<usize>,
    /// The fraction of the writes that are deletes, in the workload overwrite
    #[arg(long, help_heading = "Data", default_value_t = 0.0, value_parser = fraction)]
    pub(crate) delete_ratio: f64,
    /// How many SSTables the database has, in the workload opentables
    #[arg(long, help_heading = "Data", default_value_t = 5000, value_parser = within(1, 1 << 20))]
    pub(crate) tables: usize,

    /// Compress blocks with Snappy
    #[arg(long, help_heading = "Options of the engines", default_value = "1")]
    pub(crate) compression: bool,
    /// The size of a memtable, in bytes
    #[arg(long, help_heading = "Options of the engines", default_value_t = 4 << 20)]
    #[arg(value_parser = within(1 << 10, 2 << 30))]
    pub(crate) write_buffer_size: usize,
    /// The size of an SSTable, in bytes [default: each engine's own]
    #[arg(long, help_heading = "Options of the engines", value_parser = within(1 << 10, 1 << 30))]
    pub(crate) max_file_size: Option<usize>,
    /// The size of a block before compression, in bytes [default: each engine's own]
    #[arg(long, help_heading = "Options of the engines")]
    #[arg(value_parser = within(1, 64 << 20))]
    pub(crate) block_size: Option<usize>,
    /// The size of the block cache or buffer pool, in bytes; negative means 8 MiB
    #[arg(long, help_heading = "Options of the engines", default_value_t = -1)]
    pub(crate) cache_size: isize,
    /// The bits of Bloom filter for each key; 0 or negative means no filter
    #[arg(long, help_heading = "Options of the engines", default_value_t = 10)]
    #[arg(value_parser = value_parser!(i32).range(..=64))]
    pub(crate) bloom_bits: i32,
    /// How many files may be open; 0 or negative means each engine's default
    #[arg(long, help_heading = "Options of the engines", default_value_t = 0)]
    pub(crate) open_files: i32,
    /// Order the keys bytewise through a custom comparator, in place of the engine's built-in one
    #[arg(long, help_heading = "Options of the engines", default_value = "0")]
    pub(crate) custom_comparator: bool,
    /// Stepwell's kind of memtable
    #[arg(long, help_heading = "Options of the engines", default_value = "skiplist")]
    pub(crate) memtable: Memtable,
    /// Has no effect: Stepwell always starts a new log, and the C APIs lack the option
    #[arg(long, help_heading = "Options of the engines", default_value = "0")]
    pub(crate) reuse_logs: bool,

    /// Time each operation, and print a histogram and percentiles
    #[arg(long, help_heading = "Output", default_value = "0")]
    pub(crate) histogram: bool,
    /// Count the comparisons of keys, through a custom comparator
    #[arg(long, help_heading = "Output", default_value = "0")]
    pub(crate) comparisons: bool,
    /// Print the write amplification, the peak heap and the size on disk too
    #[arg(long, help_heading = "Output", default_value = "0")]
    pub(crate) resources: bool,
    /// Print one JSON object for each result
    #[arg(long, help_heading = "Output", default_value = "0")]
    pub(crate) json: bool,
    /// Draw the ratios of --suite as a bar chart in this file
    #[arg(long, help_heading = "Output", value_name = "FILE.svg", requires_all = ["suite", "against"])]
    pub(crate) chart: Option<PathBuf>,

    /// Run the same work on a library with LevelDB's or RocksDB's C API too, or on `btree`, and
    /// print ratios; may be repeated
    #[arg(long, help_heading = "Other engines", value_name = "LIB.so")]
    pub(crate) against: Vec<PathBuf>,
    /// Run everything this many times, and report the medians
    #[arg(long, help_heading = "Other engines", default_value_t = 1, value_parser = within(1, 1000))]
    pub(crate) runs: usize,
    /// Run only this library, or `stepwell`, or its B+ tree `btree`, once and in this process
    #[arg(long, help_heading = "Other engines", value_name = "LIB.so")]
    pub(crate) engine: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum Memtable {
    Skiplist,
    Btree,
}

impl Flags {
    pub(crate) fn runs_btree(&self) -> bool {
        self.engine.as_deref() == Some(Path::new(BTREE))
    }

    /// Refuses the flags that a B+ tree would ignore. Beside other engines they are for those, but
    /// a count of comparisons would be a false zero.
    pub(crate) fn check_for_btree(&self, matches: &ArgMatches) -> Outcome {
        let is_given = |name: &&str| matches.value_source(name) == Some(ValueSource::CommandLine);
        let refused = if self.against.iter().any(|peer| peer == Path::new(BTREE)) {
            self.comparisons.then_some("comparisons")
        } else {
            LSM_FLAGS.into_iter().find(is_given).filter(|_| self.runs_btree())
        };
        match refused {
            Some(name) => Err(Failure::usage(format!("--{name} does not apply to a B+ tree"))),
            None => Ok(()),
        }
    }

    pub(crate) fn reads(&self) -> u64 {
        self.reads_or(self.num)
    }

    pub(crate) fn reads_or(&self, default: u64) -> u64 {
        self.reads.try_into().unwrap_or(default)
    }

    pub(crate) fn with_reads(&self, reads: u64) -> Self {
        Self { reads: reads.try_into().unwrap_or(i64::MAX), ..self.clone() }
    }

    /// Makes the sample the source of values, and has the other flags describe it.
    pub(crate) fn use_sample(&mut self, sample: Sample) {
        self.value_size = sample.mean_len();
        self.compression_ratio = sample.compression_ratio();
        self.sample = Some(Arc::new(sample));
    }

    /// A suite reads only keys that it has written, so it can tell when one is lost.
    pub(crate) fn expects_every_key(&self) -> bool {
        self.suite.is_some()
    }
}

/// LevelDB writes a switch as `--name=0` or `--name=1`. A bare `--name` is taken too.
fn as_switch(arg: Arg) -> Arg {
    if !matches!(arg.get_action(), ArgAction::SetTrue) {
        return arg;
    }
    let arg = arg.action(ArgAction::Set).value_parser(BoolishValueParser::new()).value_name("0|1");
    arg.num_args(0..=1).require_equals(true).default_missing_value("1").hide_possible_values(true)
}

fn within(least: u64, most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=most)
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| (0.0..=1.0).contains(value)).ok_or("it is not from 0 to 1")
}

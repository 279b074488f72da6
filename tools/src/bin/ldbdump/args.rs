//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Parser;
use stepwell::inspect::State;
use stepwell_tools::decode::DecodeArgs;
use stepwell_tools::dump::{self, FilterArgs};
use stepwell_tools::exit;
use stepwell_tools::scope::Scope;

const EXAMPLES: &str = r"Examples:
  ldbdump orders.db --prefix user: --limit 10
  ldbdump orders.db --format jsonl > orders.jsonl
  ldbdump ~/.config/chromium --recursive --decode --history --grep 'door code'
  ldbdump 'Local Storage/leveldb' --decode --state deleted --key draft --format raw
  ldbdump world/db --decode --space --by-prefix
  ldbdump world/db --verify
  ldbdump broken.db --salvage --format hex > rescued.hex
  ldbdump orders.db --html orders.html";

/// The views that show no records to choose from or to decode.
const OF_FILES: [&str; 4] = ["manifest", "levels", "records", "verify"];

/// Read a LevelDB database without changing it, even while a program writes to it.
///
/// By default, prints the live pairs in the order of their keys' bytes.
#[derive(Parser)]
#[command(name = "ldbdump", version, after_help = format!("{EXAMPLES}\n\n{}", exit::HELP))]
#[command(mut_arg("decode", |flag| flag.conflicts_with_all(OF_FILES)))]
pub(crate) struct Args {
    /// A database's directory, or a log, MANIFEST or table; several are read one after another
    #[arg(required = true, value_name = "PATH")]
    pub(crate) paths: Vec<PathBuf>,
    /// Cover every database below PATH, such as a whole browser profile
    #[arg(short, long, conflicts_with = "html")]
    pub(crate) recursive: bool,
    #[command(flatten)]
    pub(crate) decode: DecodeArgs,
    /// With --decode: index entries and metadata too
    #[arg(long, conflicts_with_all = OF_FILES)]
    pub(crate) metadata: bool,
    /// Read around damage, and say on standard error what was skipped
    #[arg(long, conflicts_with_all = OF_FILES)]
    pub(crate) salvage: bool,
    /// Take a lone table's keys as stored, with no sequence number at their end
    #[arg(long)]
    pub(crate) plain: bool,
    /// The history's records in these states only
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        ignore_case = true,
        conflicts_with_all = OF_FILES,
        conflicts_with_all = ["space", "at"]
    )]
    state: Vec<StateName>,
    /// With --space: by the start of the keys, or by their first N bytes; with --decode, by type
    #[arg(long, value_name = "N", num_args = 0..=1, require_equals = true, requires = "space")]
    pub(crate) by_prefix: Option<Option<NonZeroUsize>>,
    #[command(flatten)]
    pub(crate) view: View,
    #[command(flatten)]
    pub(crate) filter: FilterArgs,
}

#[derive(clap::Args)]
#[group(multiple = false)]
#[command(next_help_heading = "Other views")]
pub(crate) struct View {
    /// Every record still on disk, overwritten and deleted ones too
    #[arg(long)]
    history: bool,
    /// The pairs as they were after the write with this number, as far as the files still show
    #[arg(long, value_name = "SEQUENCE")]
    at: Option<u64>,
    /// The MANIFEST's edits, one by one
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) manifest: bool,
    /// The tables of each level, with sizes and key ranges
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) levels: bool,
    /// The fragments and batches of each log
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) records: bool,
    /// What takes the space: files by their use, and records by their state
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) space: bool,
    /// Check checksums, key order, filters, and the MANIFEST against the files
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) verify: bool,
    /// Write a page with the levels, the logs, what takes the space, and the records
    #[arg(long, value_name = "FILE", conflicts_with_all = ["format", "max_width", "count"])]
    pub(crate) html: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum StateName {
    Live,
    Overwritten,
    Deleted,
    Tombstone,
    Lost,
}

impl Args {
    pub(crate) fn states(&self) -> Vec<State> {
        let state = |name: &StateName| match name {
            StateName::Live => State::Live,
            StateName::Overwritten => State::Overwritten,
            StateName::Deleted => State::Deleted,
            StateName::Tombstone => State::Tombstone,
            StateName::Lost => State::Lost,
        };
        self.state.iter().map(state).collect()
    }

    pub(crate) fn scope(&self) -> Scope {
        match self.view.at {
            Some(sequence) => Scope::At(sequence),
            None if self.view.history || !self.state.is_empty() => Scope::History(self.states()),
            None => Scope::Live,
        }
    }
}

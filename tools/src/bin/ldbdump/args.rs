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
/// By default, prints the current key-value pairs in the order of their keys' bytes.
#[derive(Parser)]
#[command(name = "ldbdump", version, after_help = format!("{EXAMPLES}\n\n{}", exit::HELP))]
#[command(mut_arg("decode", |flag| flag.conflicts_with_all(OF_FILES)))]
pub(crate) struct Args {
    /// A database's directory, or one write-ahead log (WAL), MANIFEST or SSTable; several are read
    /// one after another
    #[arg(required = true, value_name = "PATH")]
    pub(crate) paths: Vec<PathBuf>,
    /// Read every database below PATH, such as those of a whole browser profile
    #[arg(short, long, conflicts_with = "html")]
    pub(crate) recursive: bool,
    #[command(flatten)]
    pub(crate) decode: DecodeArgs,
    /// With --decode, also print the program's own index entries and metadata
    #[arg(long, conflicts_with_all = OF_FILES)]
    pub(crate) metadata: bool,
    /// Skip damaged data instead of stopping at it, and say on standard error what was skipped
    #[arg(long, conflicts_with_all = OF_FILES)]
    pub(crate) salvage: bool,
    /// Read an SSTable that no database wrote, whose keys do not end in a sequence number
    #[arg(long)]
    pub(crate) plain: bool,
    /// Like --history, but print only the records in these states
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        ignore_case = true,
        conflicts_with_all = OF_FILES,
        conflicts_with_all = ["space", "at"]
    )]
    state: Vec<StateName>,
    /// With --space, group the records by key prefix, or by the first N bytes of their keys; with
    /// --decode, group them by type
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
    /// Print every record that is still on disk, including overwritten and deleted ones
    #[arg(long)]
    history: bool,
    /// Print the pairs as they were after the write with this sequence number, as far as the files
    /// still show them
    #[arg(long, value_name = "SEQUENCE")]
    at: Option<u64>,
    /// Print the MANIFEST's edits, which record each SSTable that was added or removed
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) manifest: bool,
    /// Print the SSTables of each level, with their sizes and key ranges
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) levels: bool,
    /// Print the physical records and write batches of each WAL
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) records: bool,
    /// Print what takes the disk space: the files by their use, and the records by their state
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) space: bool,
    /// Check checksums, key order, filters, and the MANIFEST against the files
    #[arg(long, conflicts_with_all = dump::ARGUMENTS)]
    pub(crate) verify: bool,
    /// Write an HTML page that shows the levels, the WALs, what takes the space, and the records
    #[arg(long, value_name = "FILE", conflicts_with_all = ["format", "max_width", "count"])]
    pub(crate) html: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum StateName {
    /// The current value of a key
    Live,
    /// A value that a later write replaced
    Overwritten,
    /// A value whose key was later deleted
    Deleted,
    /// The record of a delete
    Tombstone,
    /// A write that is on disk but not in the database, such as one after damage in a WAL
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

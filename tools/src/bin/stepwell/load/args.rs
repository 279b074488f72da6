//! The command line of `stepwell load`.

use std::path::{Path, PathBuf};

use crate::choice::EngineArgs;
use crate::csv;
use crate::editor::CodecArgs;
use crate::lines::EncodingArgs;

#[derive(clap::Args)]
pub(crate) struct Load {
    /// The database's directory
    pub(super) dir: PathBuf,
    /// The file; - is standard input
    pub(super) file: PathBuf,
    /// What the file holds [default: by its extension]
    #[arg(long, value_enum)]
    pub(super) format: Option<Format>,
    /// The keys are in rising order: write them straight into tables or pages, all or none
    #[arg(long)]
    pub(super) sorted: bool,
    /// CSV and TSV: the first row with two cells is a header, whatever it says
    #[arg(long, conflicts_with = "no_header")]
    pub(super) header: bool,
    /// CSV and TSV: every row is a pair, even one that says key and value
    #[arg(long)]
    pub(super) no_header: bool,
    /// CSV: what parts the cells [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = csv::delimiter)]
    pub(super) delimiter: Option<char>,
    #[command(flatten)]
    pub(super) encoding: EncodingArgs,
    #[command(flatten)]
    pub(super) codec: CodecArgs,
    #[command(flatten)]
    pub(super) engine: EngineArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// What ldbdump prints by default, with escapes (.txt)
    Text,
    /// What ldbdump --format hex prints (.hex)
    Hex,
    /// One object with key and value on each line (.jsonl, .ndjson)
    Jsonl,
    /// Such objects, an array of pairs, or one object of keys and values (.json)
    Json,
    /// One object of keys and values, even if it has the name key or value
    JsonObject,
    /// Two columns, taken literally, or what ldbdump --format csv prints (.csv)
    Csv,
    /// Two columns parted by a tab, taken literally (.tsv, .tab)
    Tsv,
}

impl Format {
    pub(super) fn of(path: &Path) -> Option<Self> {
        match &path.extension()?.to_str()?.to_ascii_lowercase()[..] {
            "txt" | "text" => Some(Self::Text),
            "hex" => Some(Self::Hex),
            "jsonl" | "ndjson" => Some(Self::Jsonl),
            "json" => Some(Self::Json),
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            _ => None,
        }
    }
}

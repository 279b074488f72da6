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
    /// The file to import; - is standard input
    pub(super) file: PathBuf,
    /// The file's format [default: chosen by its extension]
    #[arg(long, value_enum)]
    pub(super) format: Option<Format>,
    /// Bulk-load a file whose keys are in ascending order; this is faster, and stores either all
    /// pairs or none
    #[arg(long)]
    pub(super) sorted: bool,
    /// In CSV and TSV, skip the first row with two cells as a header [default: detected]
    #[arg(long, conflicts_with = "no_header")]
    pub(super) header: bool,
    /// In CSV and TSV, take every row as a pair, even a first row that looks like a header
    #[arg(long)]
    pub(super) no_header: bool,
    /// In CSV, the character between the cells [default: detected]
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
    /// One JSON object on each line, with the members "key" and "value" (.jsonl, .ndjson)
    Jsonl,
    /// Objects with "key" and "value", an array of pairs, or one object that maps keys to values
    /// (.json)
    Json,
    /// One object that maps keys to values, even if it has a member called "key" or "value"
    JsonObject,
    /// Two columns, taken literally, or what ldbdump --format csv prints (.csv)
    Csv,
    /// Two columns separated by a tab, taken literally (.tsv, .tab)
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

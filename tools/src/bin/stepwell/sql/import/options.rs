//! What the user says about a CSV file.

use std::path::PathBuf;

use encoding_rs::Encoding;

use crate::csv;
use crate::lines::EncodingArgs;
use crate::sql::formula::Formulas;
use crate::sql::number::Notation;

#[derive(clap::Args)]
pub(in crate::sql) struct Import {
    pub(in crate::sql) file: PathBuf,
    pub(in crate::sql) table: String,
    #[command(flatten)]
    pub(in crate::sql) options: Options,
}

#[derive(Clone, clap::Args)]
pub(in crate::sql) struct Options {
    /// Take the first row as the names of the columns [default: detected]
    #[arg(long, conflicts_with = "no_header")]
    pub(super) header: bool,
    /// There is no header: the cells are in the order of the table's columns
    #[arg(long)]
    pub(super) no_header: bool,
    /// Leave out the file's columns that the table does not have
    #[arg(long, conflicts_with = "no_header")]
    pub(super) ignore_unknown: bool,
    /// Skip this many lines at the start of the file
    #[arg(long, value_name = "LINES")]
    pub(super) skip: Option<u64>,
    /// The character between the cells [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = csv::delimiter)]
    pub(super) delimiter: Option<char>,
    /// The decimal mark, "." or ","; with this flag, numbers may have thousands separators
    #[arg(long, value_name = "CHAR", value_parser = notation)]
    pub(super) decimal: Option<Notation>,
    /// Take a cell with this text, such as NA, as null, as an empty cell is; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) null: Vec<String>,
    /// Turn off the guard against spreadsheet formulas, which adds an apostrophe before = + - or @
    /// in --format csv and removes it on import
    #[arg(long)]
    verbatim: bool,
    #[command(flatten)]
    encoding: EncodingArgs,
    /// What sqlite3 needs, and what is always so here
    #[arg(long = "csv", hide = true)]
    is_csv: bool,
}

fn notation(mark: &str) -> Result<Notation, &'static str> {
    match mark {
        "." => Ok(Notation::DecimalPoint),
        "," => Ok(Notation::DecimalComma),
        _ => Err("expected . or ,"),
    }
}

impl Options {
    /// Whether any is given that means nothing for a script or for the output.
    pub(in crate::sql) fn describes_a_file(&self) -> bool {
        self.header
            || self.no_header
            || self.ignore_unknown
            || self.is_csv
            || self.skip.is_some()
            || self.delimiter.is_some()
            || self.decimal.is_some()
            || !self.null.is_empty()
    }

    /// Takes `--verbatim` and `--encoding` from the command line.
    pub(in crate::sql) fn inherit(&mut self, outer: &Self) {
        self.verbatim |= outer.verbatim;
        self.encoding.encoding = self.encoding().or(outer.encoding());
    }

    pub(in crate::sql) fn encoding(&self) -> Option<&'static Encoding> {
        self.encoding.encoding
    }

    pub(in crate::sql) fn formulas(&self) -> Formulas {
        if self.verbatim { Formulas::Verbatim } else { Formulas::Guarded }
    }
}

//! `stepwell keep-changes`.

use std::path::PathBuf;

use stepwell_tools::escape::count;
use stepwell_tools::exit::{Outcome, say};

use crate::editor::{Editor, Missing, keeping_history};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// The most disk space for kept changes, in bytes or with KiB, MiB, GiB or TiB; 0 removes the
    /// changes that were kept
    #[arg(value_parser = size)]
    size: u64,
}

fn size(text: &str) -> Result<u64, &'static str> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let malformed = "give a whole number of bytes, KiB, MiB, GiB or TiB, as in 512MiB";
    let number: u64 = text[..text.len() - unit.len()].parse().map_err(|_| malformed)?;
    let shift = match &unit.trim().to_ascii_lowercase()[..] {
        "" => 0,
        "k" | "kib" => 10,
        "m" | "mib" => 20,
        "g" | "gib" => 30,
        "t" | "tib" => 40,
        _ => return Err(malformed),
    };
    number.checked_mul(1 << shift).ok_or("it is too large")
}

pub(crate) fn run(args: &Args) -> Outcome {
    let missing = if args.size > 0 { Missing::Create } else { Missing::Refuse };
    let mut editor = Editor::open(&args.dir, keeping_history().keep_changes(args.size), missing)?;
    let position = editor.writer()?.position();
    editor.close()?;
    match args.size {
        0 => say("Keeping no changes."),
        size => say(format_args!(
            "Keeping up to {} of changes. The position is {}.",
            count(size, "byte"),
            position?
        )),
    }
    Ok(())
}

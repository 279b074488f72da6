//! `stepwell compact`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use stepwell::Options;
use stepwell::inspect::{FileKind, Inspector, Standing, State};
use stepwell_tools::exit::{Failure, Outcome, note, say};
use stepwell_tools::kept::ChangeFiles;
use stepwell_tools::keys::{self, KeyBounds, RangeArgs};
use stepwell_tools::progress::Progress;

use crate::editor::{CodecArgs, Editor, Missing};
use crate::expiring::{self, ExpiringArgs};
use crate::open::{self, Order};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    #[command(flatten)]
    range: RangeArgs,
    #[command(flatten)]
    expiring: ExpiringArgs,
    #[command(flatten)]
    codec: CodecArgs,
}

pub(crate) fn run(args: &Args) -> Outcome {
    let (bounds, progress) = (args.range.bounds()?, Progress::new("compacting"));
    let expiring = args.expiring.prefixes(args.range.typing)?;
    let mut editor = Editor::open(&args.dir, args.codec.apply(Options::new()), Missing::Refuse)?;
    if editor.order() != Order::Bytewise && bounds != keys::ALL {
        let message = "an IndexedDB is not in the order of its keys' bytes; compact all of it";
        return Err(Failure::usage(message));
    }
    let before = size(&args.dir)?;
    let is_asked_for_more = args.codec.is_given() || !expiring.is_empty();
    if is_asked_for_more || has_work(&open::to_inspect(&args.dir)?, &bounds) {
        expiring::declare(editor.writer()?, &expiring)?;
        editor.writer()?.compact(bounds)?;
    }
    editor.close()?;
    drop(progress);
    if let Some(ChangeFiles { bytes, .. }) = ChangeFiles::of(&args.dir) {
        note(format_args!(
            "old values stay in the {bytes} bytes of kept changes, which `stepwell keep-changes` limits"
        ));
    }
    say(format_args!("Compacted {before} bytes of tables and logs to {}.", size(&args.dir)?));
    Ok(())
}

fn size(dir: &Path) -> Outcome<u64> {
    let inspector = open::to_inspect(dir)?;
    let files = inspector.files().iter().filter(|file| file.standing != Standing::Lost);
    Ok(files.filter(|file| file.kind != FileKind::Manifest).map(|file| file.bytes).sum())
}

/// False if the tables are in one sorted level, and the range holds nothing but their live pairs.
/// A fault counts as work, so that the compaction meets it and reports it.
fn has_work(inspector: &Inspector, bounds: &KeyBounds) -> bool {
    let Ok(tables) = inspector.tables() else { return true };
    let has_litter = inspector.files().iter().any(|file| file.standing == Standing::Unlisted);
    if has_litter
        || tables.len() > 1 && tables.iter().any(|it| it.level == 0 || it.level != tables[0].level)
    {
        return true;
    }
    let mut has_work = false;
    let read = inspector.history(bounds.clone(), |record, state| {
        let is_in_log = record.path.extension().is_some_and(|suffix| suffix == "log");
        let is_set_aside = record.path.parent() != Some(inspector.path());
        has_work = (state != State::Live || is_in_log) && !is_set_aside;
        if has_work { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    has_work || read.is_err()
}

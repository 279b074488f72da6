//! Telling a MANIFEST that has lost synced edits from one whose last write a crash cut short.
//!
//! The file itself looks the same either way. But a log or a table is removed only once the edit
//! that replaces it is synced, so its absence can be proof. No image that a power cut can leave
//! may count.

use crate::error::{Error, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::{Directory, Input, Listing};
use crate::table::Summary;
use crate::table::layout::BlockFile;
use crate::table::properties::{self, Properties};
use crate::version::{ManifestState, VersionEdit, note};
use crate::wal::{self, Flaw, FlawKind};

/// The damage, if the files in `listing` prove that `manifest` once went on after `state`. `tail`
/// is what follows its last whole edit.
pub(crate) fn prove_lost_edits(
    dir: &Directory,
    listing: &Listing,
    manifest: &Input,
    state: &ManifestState,
    tail: Option<&Flaw>,
) -> Result<Option<Error>> {
    let log = state.log_number;
    let torn_at = tail.filter(|flaw| flaw.kind == FlawKind::Torn).and_then(|f| f.error.offset());
    let is_unlisted = |number: &FileNumber| *number > log && !state.lists_table(*number);
    let tables = listing.files.iter().filter(|name| name.is_table());
    let unlisted: Vec<_> = tables.filter_map(|name| name.number()).filter(is_unlisted).collect();
    let later_logs: Vec<_> = listing.logs().filter(|&number| number > log).collect();
    let was_log_replaced = if listing.files.contains(&FileName::Log(log)) {
        false
    } else if log == FileNumber::default() {
        // A new database's MANIFEST may say log 0, which never exists. The log that a table is
        // flushed from has a lower number than the table, and outlives the flush.
        let oldest = later_logs.first();
        unlisted.iter().any(|table| *table >= state.next_file && oldest > Some(table))
    } else if has_synced_log_name(manifest, state, torn_at)? {
        // People also leave the log out of a copy, so there must be a sign of later work.
        let has_flushed = later_logs.first().is_some_and(|log| unlisted.last() > Some(log));
        torn_at.is_some() || has_flushed || has_content(dir, &later_logs)?
    } else {
        has_flushed_twice(dir, listing, state, &unlisted)?
    };
    let mut listed = state.tables().map(|(_, table)| table.number);
    let gone = if was_log_replaced {
        FileName::Log(log)
    } else if torn_at.is_some()
        && let Some(table) = listed.find(|&table| listing.table(table).is_none())
    {
        FileName::Table(table)
    } else {
        return Ok(None);
    };
    let message = match unlisted.first().and_then(|&table| listing.table(table)) {
        Some(table) => format!("it ends before the edit that added {table}, and {gone} is gone"),
        None => format!("it ends before the edit that replaced {gone}, which is gone"),
    };
    Ok(Some(Error::corruption(message).in_file(manifest.path())))
}

/// Whether the name of the MANIFEST's log had been synced, so that no power cut can have taken it.
///
/// Writers sync it before an edit names it, except for a Stepwell that gives its MANIFESTs no
/// identity. That one syncs the directory only before an edit that adds new tables.
fn has_synced_log_name(file: &Input, state: &ManifestState, torn_at: Option<u64>) -> Result<bool> {
    if !note::lacks_identity(&state.pointers) || state.is_log_named_by_flush {
        return Ok(true);
    }
    let mut first_tag = [0];
    if let Some(offset) = torn_at {
        file.read_at(&mut first_tag, offset + wal::HEADER_LEN as u64)?;
    }
    Ok(VersionEdit::only_adds_tables(first_tag[0]))
}

fn has_content(dir: &Directory, logs: &[FileNumber]) -> Result<bool> {
    for &log in logs {
        if dir.size_of(FileName::Log(log))? > 0 {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A flush starts only when the edit of the one before is synced. So of two unlisted tables with
/// successive writes, the first was listed once.
fn has_flushed_twice(
    dir: &Directory,
    listing: &Listing,
    state: &ManifestState,
    unlisted: &[FileNumber],
) -> Result<bool> {
    let mut first: Option<Summary> = None;
    for name in unlisted.iter().filter_map(|&table| listing.table(table)) {
        let summary = match read_summary(dir, name) {
            Ok(Some(summary)) if summary.newest > state.last_sequence => summary,
            Err(error) if !error.is_corruption() => return Err(error),
            _ => continue,
        };
        if first.get_or_insert(summary).newest < summary.oldest {
            return Ok(true);
        }
    }
    Ok(false)
}

fn read_summary(dir: &Directory, name: FileName) -> Result<Option<Summary>> {
    let table = BlockFile::new(dir.open(name)?)?;
    let mut summary = None;
    table.for_each_handle(table.footer()?.metaindex, |name, handle| {
        if name == properties::BLOCK_NAME.as_bytes() {
            summary = Properties::decode(&table.read_bytes(handle)?).map(|found| found.summary);
        }
        Ok(())
    })?;
    Ok(summary)
}

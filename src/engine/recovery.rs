//! Opening a directory for writing: creating a database in it, or recovering the one that is there.
//!
//! Recovery stops at the first gap in the order of writes, and keeps what it cannot use in `lost/`.

use std::mem;
use std::sync::Arc;

use super::changes::Resumed;
use super::codec::next_codec;
use super::load_version::{check_may_exist, load_version};
use super::log::Log;
use crate::compaction::{self, Keep, NewTables, TableFactory};
use crate::directory::manifest::{End, Manifest, read_current};
use crate::directory::{Capture, listing, table_suffix};
use crate::error::{Error, Result};
use crate::events::SetAside;
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::Directory;
use crate::history::remove_all_segments;
use crate::memtable::MemtableWriter;
use crate::options::Options;
use crate::process::{Purpose, in_parallel};
use crate::table::TableFile;
use crate::table::layout::BlockFile;
use crate::version::{
    Change, FileNumbers, Flushed, Level0Order, ManifestState, Note, Placed, Version, VersionSet,
    note,
};
use crate::wal::{Flaw, FlawKind};

const FILES_IN_A_LIFETIME: u64 = 1 << 48;

/// A database whose every write is in a table, with a fresh MANIFEST, log and memtable.
pub(super) struct Recovered {
    pub(super) lock: Box<dyn Send + Sync>,
    pub(super) factory: TableFactory,
    pub(super) versions: VersionSet,
    pub(super) log: Log,
    pub(super) memtable: MemtableWriter,
    pub(super) level0_order: Level0Order,
    pub(super) history: Option<Resumed>,
}

/// What a directory holds. The capture and the version of a new database are empty.
struct Found {
    is_new: bool,
    capture: Capture,
    version: Version,
}

pub(super) fn recover(options: &Options, dir: &Directory) -> Result<(Recovered, Vec<SetAside>)> {
    // Locking would create LOCK, so a directory without one is first validated unlocked.
    let had_lock_file = listing::has_lock_file(dir)?;
    if !had_lock_file && validate(options, dir)?.is_new {
        dir.create_all()?;
    }
    let lock = dir.lock()?;
    let found = validate(options, dir)?;
    if found.is_new && had_lock_file {
        // Whoever began to create it may have stopped before syncing the parent.
        dir.create_all()?;
    }

    let cache = options.table_cache(dir);
    let codec = match found.is_new {
        true => options.first_codec(),
        false => {
            next_codec(options, &found.version, &found.capture.manifest.state.pointers, &cache)?
        }
    };
    let Found { mut capture, version, is_new } = found;
    let numbers = FileNumbers::starting_at(next_file(&capture));
    if !had_lock_file {
        // It is ours, and so says nothing of who wrote the database.
        capture.listing.files.remove(&FileName::Lock);
    }
    let suffix = table_suffix(&capture.listing, &capture.manifest.state);
    let build = options.build_options(codec);
    let factory =
        TableFactory { dir: dir.clone(), numbers: numbers.clone(), suffix, options: build, cache };
    Resumed::apply_lower_limit(options.keep_changes, dir, &capture)?;
    let (tables, unused_logs) = replay_into_tables(options, &mut capture, &factory)?;
    if is_new {
        // Other engines leave them behind when they destroy a database.
        remove_all_segments(dir, &capture.listing)?;
    }
    let is_empty = tables.count() == 0 && version.tables().next().is_none();
    let history = Resumed::from_capture(options.keep_changes, dir, &capture, is_empty, &numbers)?;
    capture.logs.clear();
    let set_aside = set_aside(options, dir, &capture, unused_logs)?;

    // New writes start above whatever is in `lost/`, so that nothing there ever looks newer.
    let last_sequence = history.as_ref().map_or(capture.prefix.highest_seen(), |it| it.sequence);
    let flushed = Flushed { next_log: numbers.take(), last_sequence };
    let Capture { listing, manifest: Manifest { state, .. }, .. } = mem::take(&mut capture);
    let mut pointers = state.pointers.clone();
    Note { codec, suffix, unordered_below: version.unordered_below() }.write(&mut pointers);
    let pointer =
        history.as_ref().and_then(|it| note::with_history(&pointers, &it.note(flushed).to_text()));
    let mut versions =
        VersionSet::new(dir.clone(), options.order.clone(), numbers, version, pointers, flushed);
    let mut log =
        commit_with_new_log(dir, &mut versions, tables, Change { pointer, ..Change::default() })?;

    for &name in &listing.files {
        let Some(number) = name.number() else { continue };
        let is_listed = name.is_table() && state.lists_table(number);
        let has_changes = history.as_ref().is_some_and(|history| history.keeps(name));
        if !(is_listed || has_changes || options.keep_old_versions && was_in_use(name, &state)) {
            dir.discard(name);
        }
    }
    // Only now: a log with content beside no CURRENT would make a new database look damaged.
    log.start(flushed.last_sequence.plus(1))?;
    let (memtable, level0_order) =
        (options.new_memtable(), Level0Order::of(&state, &options.order));
    Ok((Recovered { lock, factory, versions, log, memtable, level0_order, history }, set_aside))
}

/// Whether a file that is out of use may hold versions that the database once had. The MANIFEST
/// has never listed a table with a number that it has not handed out.
fn was_in_use(name: FileName, state: &ManifestState) -> bool {
    match name {
        FileName::Log(number) => !state.needs_log(number),
        _ => name.is_table() && name.number().is_some_and(|number| number < state.next_file),
    }
}

/// The log exists before the MANIFEST names it, so that its absence will prove that it was replaced.
fn commit_with_new_log(
    dir: &Directory,
    versions: &mut VersionSet,
    tables: NewTables<'_>,
    mut change: Change,
) -> Result<Log> {
    if tables.count() > 0 {
        change.added = tables.finish()?.into_iter().map(|file| (0, file)).collect();
    }
    let number = versions.flushed().next_log;
    let log = Log::create(dir, number)?;
    versions.commit(&change).map(|()| log).inspect_err(|_| dir.discard(FileName::Log(number)))
}

/// Every check that can refuse the directory, before anything is written.
fn validate(options: &Options, dir: &Directory) -> Result<Found> {
    let (listing, contents) = listing::scan(dir)?;
    let mut found = if contents.has_data() {
        check_may_exist(options, dir)?;
        let capture = Capture::take(dir, listing)?;
        Found { is_new: false, version: find_tables(options, dir, &capture)?, capture }
    } else if options.create_if_missing.unwrap_or(!listing.has_other_files()) {
        let capture = Capture { listing, ..Capture::default() };
        Found { is_new: true, capture, version: Version::default() }
    } else {
        return Err(listing::no_database(dir, &listing));
    };
    // A file with a number past the limit could be written, and would never be read again.
    if next_file(&found.capture).0 > FileNumber::MAX.0 - FILES_IN_A_LIFETIME {
        return Err(
            Error::corruption("the numbers for new files are used up").in_database(dir.path())
        );
    }
    if options.paranoid_checks {
        found.capture.replay(|_| Ok(()))?;
        if let Some(damage) = found.capture.damage() {
            return Err(damage.clone());
        }
    }
    Ok(found)
}

/// A number above every one that is recorded or on disk.
fn next_file(capture: &Capture) -> FileNumber {
    let state = &capture.manifest.state;
    let highest = capture.listing.highest_number().max(state.log_number);
    FileNumber(highest.0 + 1).max(state.next_file)
}

fn find_tables(options: &Options, dir: &Directory, capture: &Capture) -> Result<Version> {
    let version = load_version(options, dir, &capture.manifest, |meta| {
        let missing = || Error::missing(dir.path_of(capture.listing.likely_table(meta.number)));
        let name = capture.listing.table(meta.number).ok_or_else(missing)?;
        Ok(Arc::new(TableFile::new(meta.clone(), name)))
    })?;
    let corrected = check_sizes(dir, &version.tables().collect::<Vec<_>>())?;
    version.changed(&corrected, &corrected, &options.order)
}

/// Returns the tables that the MANIFEST overstates, with their true sizes. C++ LevelDB and goleveldb
/// look for a table's footer by the size that is listed.
///
/// A system call for each table is the larger part of opening many, so two threads share them.
fn check_sizes(dir: &Directory, files: &[(usize, &Arc<TableFile>)]) -> Result<Vec<Placed>> {
    const WORTH_A_THREAD: usize = 512;
    let check = |files: &[(usize, &Arc<TableFile>)]| {
        let mut corrected = Vec::new();
        for &(level, file) in files {
            if dir.size_of(file.name)? != file.meta.size {
                let blocks = BlockFile::new(dir.open(file.name)?)?;
                file.meta.check_size(&blocks)?;
                corrected.push((level, Arc::new(file.with_size(blocks.size()))));
            }
        }
        Ok(corrected)
    };
    if files.len() < WORTH_A_THREAD {
        return check(files);
    }
    let (first, second) = files.split_at(files.len() / 2);
    let halves = in_parallel(Purpose::Other, 2, |half| check([first, second][half]));
    Ok(halves.into_iter().collect::<Result<Vec<_>>>()?.concat())
}

/// As in LevelDB, the tables get every version: to open a database erases nothing that its log holds.
fn replay_into_tables<'a>(
    options: &Options,
    capture: &mut Capture,
    factory: &'a TableFactory,
) -> Result<(NewTables<'a>, Vec<(FileNumber, Flaw)>)> {
    let (mut tables, mut memtable) = (NewTables::new(factory), options.new_memtable());
    let unused_logs = capture.replay(|batch| {
        if memtable.memtable().memory() >= options.write_buffer_size {
            let full = mem::replace(&mut memtable, options.new_memtable());
            tables.append(compaction::flush(factory, full.memtable(), &Keep::All)?);
        }
        memtable.insert(batch);
        Ok(())
    })?;
    tables.append(compaction::flush(factory, memtable.memtable(), &Keep::All)?);
    Ok((tables, unused_logs))
}

/// Keeps in `lost/` whatever the new MANIFEST is about to make unreachable.
fn set_aside(
    options: &Options,
    dir: &Directory,
    capture: &Capture,
    unused_logs: Vec<(FileNumber, Flaw)>,
) -> Result<Vec<SetAside>> {
    let mut files = Vec::new();
    if let End::Truncated(error) = &capture.manifest.end {
        files.push((read_current(dir)?, Flaw::damaged(error.clone())));
    }
    files.extend(unused_logs.into_iter().map(|(number, flaw)| (FileName::Log(number), flaw)));
    // An edit that is torn or gone may have named any table that the others do not.
    let state = &capture.manifest.state;
    let unlisted = state.unlisted_tables(&capture.listing);
    if let Some(doubt) = capture.manifest.end.flaw().or(capture.prefix.gap.clone()) {
        files.extend(unlisted.map(|name| (name, doubt.clone())));
    } else if options.keep_old_versions {
        // Nothing is lost with these, so they are not reported.
        for name in unlisted.filter(|&name| !was_in_use(name, state)) {
            dir.keep_in_lost(name)?;
        }
    }
    let keep = |(name, Flaw { kind, error })| {
        Ok(SetAside {
            path: dir.keep_in_lost(name)?,
            cause: error,
            is_damage: kind == FlawKind::Damaged,
        })
    };
    files.into_iter().map(keep).collect()
}

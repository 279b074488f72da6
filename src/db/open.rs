//! Opening a directory: creating a database in it, or recovering the one that is there.

use std::mem;
use std::sync::Arc;

use super::engine::{Engine, Opened, Role};
use super::events::{Event, SetAside};
use super::log::Log;
use super::replay::Replay;
use super::survey::Survey;
use super::{Db, Options, follow};
use crate::compaction::{self, NewTables, TableFactory};
use crate::error::{Error, Result, catch_panic};
use crate::format::codec::Compression;
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::Directory;
use crate::table::TableCache;
use crate::version::{Change, FileNumbers, Flushed, VersionSet};
use crate::wal::{Flaw, FlawKind};

const FILES_IN_A_LIFETIME: u64 = 1 << 48;

pub(super) fn open(options: &Options, dir: Directory) -> Result<Db> {
    let opened = catch_panic(|| {
        if options.read_only { follow::open(options, dir) } else { recover(options, dir) }
    })?;
    opened.set_aside.iter().for_each(|file| options.events.emit(Event::SetAside(file)));
    let db = Db::new(Engine::new(options, opened));
    db.engine().start();
    Ok(db)
}

fn recover(options: &Options, dir: Directory) -> Result<Opened> {
    // Locking would create LOCK, so a directory without one is first surveyed unlocked.
    let listing = dir.list()?.unwrap_or_default();
    crate::directory::listing::scan(&dir)?;
    if !listing.files.contains(&FileName::Lock) && vet(options, &dir)?.is_new {
        dir.create_all()?;
    }
    let lock = dir.lock()?;
    let survey = vet(options, &dir)?;
    if survey.is_new && listing.files.contains(&FileName::Lock) {
        // Whoever began to create it may have stopped before syncing the parent.
        dir.create_all()?;
    }

    let (cache, numbers) =
        (table_cache(options, &dir), FileNumbers::starting_at(survey.next_file()));
    let compression = if survey.is_new {
        options.first_codec()
    } else {
        let mut files: Vec<_> = survey.version.tables().map(|(_, file)| file).collect();
        files.sort_unstable_by_key(|file| std::cmp::Reverse(file.meta.number));
        let shown = files.iter().take(8).map(|file| {
            match cache.get_once(file).and_then(|table| table.compression()) {
                Err(error) if error.is_corruption() => Ok(None),
                shown => shown,
            }
        });
        options.next_codec(shown, &survey.catalog.pointers)?
    };
    let factory = table_factory(options, dir.clone(), numbers, cache, compression);
    let (replay, tables) = replay_into_tables(options, &survey, &factory)?;
    let set_aside = set_aside(&dir, &survey, &replay)?;

    let flushed = Flushed { next_log: factory.numbers.take(), last_sequence: replay.highest };
    let mut pointers = survey.catalog.pointers.clone();
    crate::version::note::write(factory.options.compression, &mut pointers);
    let (order, numbers) = (options.order.clone(), factory.numbers.clone());
    let mut versions =
        VersionSet::new(dir.clone(), order, numbers, survey.version, pointers, flushed);
    let added = tables.finish()?.into_iter().map(|file| (0, file)).collect();
    versions.commit(&Change { added, ..Change::default() })?;

    let is_listed = |number| survey.catalog.lists_table(number);
    for &name in &survey.listing.files {
        if name.number().is_some_and(|number| !(name.is_table() && is_listed(number))) {
            dir.discard(name);
        }
    }
    // Only now: a log beside no CURRENT would make a half-created database look damaged.
    let log = Log::create(&dir, flushed.next_log, flushed.last_sequence.plus(1))?;
    Ok(Opened {
        lock,
        factory,
        versions,
        role: Role::Writer(log),
        last_sequence: flushed.last_sequence,
        set_aside,
    })
}

/// Every check that can refuse the directory, before anything is written.
fn vet(options: &Options, dir: &Directory) -> Result<Survey> {
    let survey = Survey::take(options, dir)?;
    // A file with a number past the limit could be written, and would never be read again.
    if survey.next_file().0 > FileNumber::MAX.0 - FILES_IN_A_LIFETIME {
        return Err(Error::corruption("the numbers for new files are used up").in_file(dir.path()));
    }
    if options.paranoid_checks {
        let replay =
            Replay::run(dir, &survey.live_logs(), survey.catalog.last_sequence, |_| Ok(()))?;
        replay.damage().cloned().map_or(Ok(()), Err)?;
    }
    Ok(survey)
}

pub(super) fn table_cache(options: &Options, dir: &Directory) -> Arc<TableCache> {
    options.table_cache(dir)
}

pub(super) fn table_factory(
    options: &Options,
    dir: Directory,
    numbers: FileNumbers,
    cache: Arc<TableCache>,
    compression: Compression,
) -> TableFactory {
    let options = options.build_options(compression);
    TableFactory { dir, numbers, options, cache }
}

fn replay_into_tables<'a>(
    options: &Options,
    survey: &Survey,
    factory: &'a TableFactory,
) -> Result<(Replay, NewTables<'a>)> {
    let (mut tables, mut memtable) = (NewTables::new(factory), options.new_memtable());
    let (logs, flushed) = (survey.live_logs(), survey.catalog.last_sequence);
    let replay = Replay::run(&factory.dir, &logs, flushed, |batch| {
        if memtable.memtable().memory() >= options.write_buffer_size {
            let full = mem::replace(&mut memtable, options.new_memtable());
            tables.append(compaction::flush(factory, full.memtable(), &[])?);
        }
        memtable.insert(batch);
        Ok(())
    })?;
    tables.append(compaction::flush(factory, memtable.memtable(), &[])?);
    Ok((replay, tables))
}

/// Keeps in `lost/` whatever the new MANIFEST is about to make unreachable.
fn set_aside(dir: &Directory, survey: &Survey, replay: &Replay) -> Result<Vec<SetAside>> {
    let keep = |name, flaw: &Flaw| {
        let (cause, is_damage) = (flaw.error.clone(), flaw.kind == FlawKind::Damaged);
        Ok(SetAside { path: dir.keep_in_lost(name)?, cause, is_damage })
    };
    let logs = replay.unused.iter().map(|(number, flaw)| keep(FileName::Log(*number), flaw));
    // An edit that is torn or gone may have named any table that the others do not.
    let doubt = survey.tail.as_ref().or(replay.stop.as_ref());
    let tables = survey.listing.files.iter().filter(|name| {
        let is_unlisted = |number| !survey.catalog.lists_table(number);
        doubt.is_some() && name.is_table() && name.number().is_some_and(is_unlisted)
    });
    logs.chain(tables.filter_map(|&name| Some(keep(name, doubt?)))).collect()
}

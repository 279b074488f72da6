//! Carrying a plan out.
//!
//! A file gets its real name only when it is complete and synced, and the MANIFEST only when its
//! tables have theirs. So whatever an interruption leaves, a second repair meets no half-written
//! file, and no MANIFEST that is ahead of the directory.

use std::collections::BTreeSet;
use std::mem;
use std::path::PathBuf;

use super::merge::merge;
use super::plan::{Plan, Step};
use super::report::RepairReport;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::{Directory, Output};
use crate::options::Options;
use crate::table::{BuildOptions, TableBuilder, TableMeta};
use crate::version::{Pointers, VersionEdit};
use crate::wal;

pub(super) fn in_place(options: &Options, dir: &Directory, plan: Plan) -> Result<RepairReport> {
    let mut writer = Writer::new(options, dir, dir, &plan);
    let kept = plan.steps.iter().filter_map(|step| step.kept(&plan.sources));
    let kept: BTreeSet<_> = kept.map(|source| source.name).collect();
    let is_retired = |name: &FileName| match name {
        FileName::Current | FileName::Manifest(_) | FileName::Log(_) => true,
        _ => name.is_table() && !kept.contains(name),
    };
    let retired: Vec<_> = plan.listing.files.iter().copied().filter(is_retired).collect();
    let tables = writer.write_tables()?;

    // Before the switch: after it, opening the database would remove these files.
    let lost = dir.lost();
    if lost.list()?.is_none_or(|listing| listing.files.is_empty() && listing.strangers.is_empty()) {
        lost.create_all()?;
        dir.copy_permissions(dir.path(), lost.path())?;
    }
    let set_aside = retired.iter().map(|&name| dir.keep_in_lost(name)).collect::<Result<_>>()?;
    writer.switch_to(tables)?;
    for &name in retired.iter().filter(|&&name| name != FileName::Current) {
        dir.remove(name)?;
    }
    dir.sync()?;
    drop(writer);
    Ok(RepairReport { set_aside, ..plan.report })
}

pub(super) fn elsewhere(
    options: &Options,
    dir: &Directory,
    output: &Directory,
    plan: Plan,
) -> Result<RepairReport> {
    if output.list()?.is_none() {
        output.create_all()?;
        dir.copy_permissions(dir.path(), output.path())?;
    }
    let _lock = output.lock()?;
    check_empty(output)?;
    let mut writer = Writer::new(options, dir, output, &plan);
    dir.copy_permissions(&writer.model, &output.path_of(FileName::Lock))?;
    for source in plan.steps.iter().filter_map(|step| step.kept(&plan.sources)) {
        writer.copy(source.name)?;
    }
    let tables = writer.write_tables()?;
    writer.switch_to(tables)?;
    drop(writer);
    Ok(plan.report)
}

/// A LOCK alone is what a failed attempt leaves.
pub(super) fn check_empty(output: &Directory) -> Result<()> {
    let listing = output.list()?.unwrap_or_default();
    if listing.has_other_files() || listing.files.iter().any(|&name| name != FileName::Lock) {
        let message = "the output of a repair must be a new or empty directory";
        return Err(Error::new(ErrorKind::AlreadyExists, message).in_file(output.path()));
    }
    Ok(())
}

/// Gives a LOCK that repair has just created to the database's owner.
pub(super) fn adopt_lock(dir: &Directory, plan: &Plan) -> Result<()> {
    dir.copy_permissions(&model(dir, plan), &dir.path_of(FileName::Lock))
}

/// The file whose owner and mode new files get: the oldest, since others may have been put back by hand.
fn model(dir: &Directory, plan: &Plan) -> PathBuf {
    let numbered = plan.listing.files.iter().filter(|name| name.number().is_some());
    dir.path_of(numbered.min_by_key(|name| name.number()).copied().unwrap_or(FileName::Current))
}

/// Until the switch, dropping this removes what it has written.
struct Writer<'a> {
    source: &'a Directory,
    target: &'a Directory,
    plan: &'a Plan,
    options: BuildOptions,
    table_size: u64,
    model: PathBuf,
    next_file: FileNumber,
    /// The files under temporary names, each with its real one.
    unnamed: Vec<(FileName, FileName)>,
    named: Vec<FileName>,
}

impl<'a> Writer<'a> {
    fn new(
        options: &Options,
        source: &'a Directory,
        target: &'a Directory,
        plan: &'a Plan,
    ) -> Self {
        let default_block_size = options.build_options(plan.compression).block_size;
        Self {
            source,
            target,
            plan,
            options: BuildOptions {
                order: options.order.clone(),
                filtering: options.filtering(),
                compression: plan.compression,
                block_size: options.block_size.unwrap_or(default_block_size),
                restart_interval: options.block_restart_interval,
            },
            table_size: options.table_size as u64,
            model: model(source, plan),
            next_file: plan.next_file,
            unnamed: Vec::new(),
            named: Vec::new(),
        }
    }

    fn take_number(&mut self) -> Result<FileNumber> {
        let number = self.next_file;
        if number >= FileNumber::MAX {
            let error = Error::new(ErrorKind::TooLarge, "a file's number leaves no room for more");
            return Err(error.in_file(self.source.path()));
        }
        self.next_file = FileNumber(number.0 + 1);
        Ok(number)
    }

    /// Creates the file that will be `name(number)`, under a temporary name.
    fn create(&mut self, name: impl Fn(FileNumber) -> FileName) -> Result<(FileNumber, Output)> {
        let number = self.take_number()?;
        let temporary = FileName::Temporary(number);
        self.unnamed.push((temporary, name(number)));
        let file = self.target.create(temporary)?;
        self.target.copy_permissions(&self.model, &self.target.path_of(temporary))?;
        Ok((number, file))
    }

    fn copy(&mut self, name: FileName) -> Result<()> {
        let (input, (_, mut output)) = (self.source.open(name)?, self.create(|_| name)?);
        let (mut buffer, mut offset) = (vec![0; 256 << 10], 0);
        while let len @ 1.. = input.read_at(&mut buffer, offset)? {
            output.append(&buffer[..len])?;
            offset += len as u64;
        }
        output.sync()
    }

    /// Returns every table of the repaired database, with its level.
    fn write_tables(&mut self) -> Result<Vec<(usize, TableMeta)>> {
        let (plan, mut tables) = (self.plan, Vec::new());
        for step in &plan.steps {
            let metas = match step.kept(&plan.sources) {
                Some(source) => vec![source.meta.clone()],
                None => self.merge(step)?,
            };
            tables.extend(metas.into_iter().map(|meta| (step.level, meta)));
        }
        Ok(tables)
    }

    /// Tombstones are kept, since a table that is not part of this step may hold what they hide.
    fn merge(&mut self, step: &Step) -> Result<Vec<TableMeta>> {
        let (options, mut finished) = (self.options.clone(), Vec::new());
        let table_size = if step.level == 0 { u64::MAX } else { self.table_size };
        let chosen = step.sources.iter().copied();
        let mut entries = merge(self.source, &self.plan.sources, chosen, &options.order)?;
        let mut next = entries.next()?;
        while next.is_some() {
            let (number, file) = self.create(FileName::Table)?;
            let mut table = TableBuilder::new(file, &options);
            while let Some(entry) = &next {
                if entry.is_newest {
                    table.add(entry.key, entry.value)?;
                }
                next = entries.next()?;
                let is_full = table.size() >= table_size || table.is_index_full();
                if is_full && next.as_ref().is_some_and(|entry| entry.is_newest) {
                    break;
                }
            }
            let (meta, _, mut file) = table.finish(number)?;
            file.sync()?;
            finished.push(meta);
        }
        Ok(finished)
    }

    fn name_files(&mut self) -> Result<()> {
        self.named.extend(self.unnamed.iter().map(|&(_, name)| name));
        for &(temporary, name) in &self.unnamed {
            self.target.rename(temporary, name)?;
        }
        self.unnamed.clear();
        self.target.sync()
    }

    fn switch_to(&mut self, tables: Vec<(usize, TableMeta)>) -> Result<()> {
        self.name_files()?;
        let (manifest, file) = self.create(FileName::Manifest)?;
        let mut pointers = Pointers::default();
        crate::version::note::write(self.plan.compression, &mut pointers);
        let edit = VersionEdit {
            comparator: Some(self.options.order.name().into()),
            log_number: Some(self.take_number()?),
            next_file: Some(self.next_file),
            last_sequence: Some(self.plan.last_sequence),
            pointers: (0..).zip(pointers).filter_map(|(level, key)| Some((level, key?))).collect(),
            added: tables,
            ..VersionEdit::default()
        };
        let mut writer = wal::Writer::new(file);
        writer.append(&[], &edit.to_bytes())?;
        writer.file().sync()?;
        drop(writer);
        // From here on the next repair may go by this MANIFEST, so its tables must stay.
        self.named.clear();
        self.name_files()?;

        let (_, mut current) = self.create(|_| FileName::Current)?;
        current.append(format!("{}\n", FileName::Manifest(manifest)).as_bytes())?;
        current.sync()?;
        drop(current);
        self.name_files()
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        let temporaries = mem::take(&mut self.unnamed).into_iter().map(|(temporary, _)| temporary);
        let tables = self.named.iter().copied().filter(|name| name.is_table());
        temporaries.chain(tables).for_each(|name| self.target.discard(name));
    }
}

//! Carrying a plan out.
//!
//! A table gets its real name only when it is complete and synced, and the MANIFEST is written only
//! when its tables have theirs. So whatever an interruption leaves, a second repair meets no
//! half-written table, and no MANIFEST that is ahead of the directory.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::merge::merge;
use super::plan::{Plan, Step};
use super::report::RepairReport;
use crate::compaction::Tuning;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::Directory;
use crate::new_directory::fill_new_directory;
use crate::options::Options;
use crate::table::{BuildOptions, TableBuilder, TableMeta};
use crate::version::{ManifestFile, Note, Pointers, VersionEdit};

pub(super) fn in_place(options: &Options, dir: &Directory, plan: Plan) -> Result<RepairReport> {
    let mut writer = Writer::new(options, dir, dir, &plan);
    let kept: BTreeSet<_> = kept_tables(&plan).collect();
    let is_retired = |name: &FileName| match name {
        FileName::Current
        | FileName::PendingCurrent(_)
        | FileName::Manifest(_)
        | FileName::Log(_) => true,
        _ => name.is_table() && !kept.contains(name),
    };
    let retired: Vec<_> = plan.listing.files.iter().copied().filter(is_retired).collect();
    let tables = writer.write_tables()?;

    // Before the switch: after it, opening the database would remove these files.
    let lost = dir.lost();
    if lost.list()?.is_none_or(|listing| listing.is_empty()) {
        lost.create_all()?;
        dir.copy_permissions(dir.path(), lost.path())?;
    }
    let set_aside = retired.iter().map(|&name| dir.keep_in_lost(name)).collect::<Result<_>>()?;
    writer.switch_to(tables)?;
    for &name in retired.iter().filter(|&&name| name != FileName::Current) {
        dir.remove(name)?;
    }
    dir.sync()?;
    Ok(RepairReport { set_aside, ..plan.report })
}

pub(super) fn elsewhere(
    options: &Options,
    dir: &Directory,
    output: &Directory,
    plan: Plan,
) -> Result<RepairReport> {
    let is_new = output.list()?.is_none();
    fill_new_directory(output, || {
        if is_new {
            dir.copy_permissions(dir.path(), output.path())?;
        }
        dir.copy_permissions(&model(dir, &plan), &output.path_of(FileName::Lock))?;
        let mut writer = Writer::new(options, dir, output, &plan);
        for name in kept_tables(&plan) {
            dir.open(name)?.copy_to(writer.target.create(name)?, |_| ())?;
        }
        let tables = writer.write_tables()?;
        writer.switch_to(tables)
    })?;
    Ok(plan.report)
}

fn kept_tables(plan: &Plan) -> impl Iterator<Item = FileName> {
    plan.steps.iter().filter_map(|step| Some(step.kept(&plan.sources)?.name))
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
    target: Directory,
    plan: &'a Plan,
    options: BuildOptions,
    tuning: Tuning,
    keeps_old_versions: bool,
    next_file: FileNumber,
    /// The new tables that no MANIFEST can list yet.
    written: Vec<FileNumber>,
}

impl<'a> Writer<'a> {
    fn new(options: &Options, source: &'a Directory, target: &Directory, plan: &'a Plan) -> Self {
        Self {
            source,
            target: target.with_permissions_of(model(source, plan)),
            plan,
            options: options.build_options(plan.compression),
            tuning: options.tuning(),
            keeps_old_versions: options.keep_old_versions,
            next_file: plan.next_file,
            written: Vec::new(),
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
        let size = step.sources.iter().map(|&index| self.plan.sources[index].meta.size).sum();
        let table_size = if step.level == 0 { u64::MAX } else { self.tuning.table_size(size) };
        let chosen = step.sources.iter().copied();
        let mut entries = merge(self.source, &self.plan.sources, chosen, &options.order)?;
        let mut next = entries.next()?;
        while next.is_some() {
            let number = self.take_number()?;
            self.written.push(number);
            let file = self.target.create(FileName::Temporary(number))?;
            let mut table = TableBuilder::new(file, &options);
            let mut last_added = SequenceNumber::MAX;
            while let Some(entry) = &next {
                // One write may be in several sources.
                let is_older = entry.key.tag.sequence() < last_added;
                if entry.is_newest || self.keeps_old_versions && is_older {
                    table.add(entry.key, entry.value)?;
                    last_added = entry.key.tag.sequence();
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

    fn switch_to(mut self, tables: Vec<(usize, TableMeta)>) -> Result<()> {
        let (manifest, log) = (self.take_number()?, self.take_number()?);
        for &number in &self.written {
            self.target.rename(FileName::Temporary(number), self.plan.suffix.name(number))?;
        }
        // It exists before the MANIFEST names it, so that its absence will prove that it was replaced.
        self.target.create(FileName::Log(log))?;
        self.target.sync()?;
        // From here on the next repair may find a MANIFEST that lists them.
        self.written.clear();
        let mut pointers = Pointers::default();
        Note { suffix: self.plan.suffix, ..Note::new(self.plan.compression) }.write(&mut pointers);
        let edit = VersionEdit {
            comparator: Some(self.options.order.name().into()),
            log_number: Some(log),
            next_file: Some(self.next_file),
            last_sequence: Some(self.plan.last_sequence),
            pointers: VersionEdit::listed(&pointers),
            added: tables,
            ..VersionEdit::default()
        };
        ManifestFile::create(&self.target, manifest, &edit)?;
        Ok(())
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        for &number in &self.written {
            self.target.discard(FileName::Temporary(number));
            self.target.discard(self.plan.suffix.name(number));
        }
    }
}

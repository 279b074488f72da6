//! Checking everything that can be checked.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::history::is_bytewise;
use super::view::read_catalog;
use super::{FileInfo, FileKind, Inspector, Standing};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::Directory;
use crate::table::TableMeta;
use crate::version::ManifestState;
use crate::wal::{Flaw, FlawKind};

/// What [`Inspector::verify`] went through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// How many of its findings are damage. Zero means healthy.
    pub faults: u64,
    /// The MANIFEST's edits.
    pub edits: u64,
    /// The tables.
    pub tables: u64,
    /// Their intact data blocks.
    pub blocks: u64,
    /// The logs.
    pub logs: u64,
    /// Their intact batches.
    pub batches: u64,
    /// The entries in those blocks and the writes in those batches.
    pub records: u64,
    /// False if keys are in an order that is not known here, and so went unchecked.
    pub is_order_checked: bool,
}

/// What the MANIFEST lets one expect of a table.
#[derive(Clone, Copy)]
pub(super) struct Listed<'a> {
    pub(super) catalog: &'a ManifestState,
    pub(super) meta: &'a TableMeta,
}

pub(super) struct Check<'a> {
    pub(super) inspector: &'a Inspector,
    pub(super) verified: Verified,
}

impl Inspector {
    /// Checks every checksum, the order of keys, the indexes and filters, and the MANIFEST against
    /// the files. Each fault is a [finding](super::Options::on_finding), and checking goes on.
    ///
    /// Files that the database no longer uses are named and not checked.
    pub fn verify(&self) -> Result<Verified> {
        let verified = Verified { is_order_checked: true, ..Verified::default() };
        let mut check = Check { inspector: self, verified };
        match self.lone_file() {
            None => check.directory()?,
            Some(FileKind::Table) => check.lone_table(&self.files[0])?,
            Some(FileKind::Log) => check.logs()?,
            Some(FileKind::Manifest) => check.manifest()?,
        }
        Ok(check.verified)
    }
}

impl Check<'_> {
    pub(super) fn fault(&mut self, error: &Error) {
        self.verified.faults += 1;
        self.inspector.report(error, true);
    }

    /// Counts damage as a fault, and passes on any other error.
    pub(super) fn attempt<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_corruption() || error.kind() == ErrorKind::OtherEngine => {
                self.fault(&error);
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    fn directory(&mut self) -> Result<()> {
        let inspector = self.inspector;
        self.manifest()?;
        let mut checked = BTreeSet::new();
        if let Ok(catalog) = inspector.catalog() {
            for (_, meta) in catalog.tables() {
                if inspector.position_of(meta).is_none() {
                    self.attempt(inspector.find_table(meta))?;
                }
                if let Some(index) = inspector.position_of(meta).filter(|&at| checked.insert(at)) {
                    self.table(&inspector.files[index], Some(Listed { catalog, meta }))?;
                }
            }
        }
        for (index, file) in inspector.files.iter().enumerate() {
            match (file.standing, file.kind) {
                (Standing::Current, FileKind::Table) if !checked.contains(&index) => {
                    self.table(file, None)?;
                }
                (Standing::Current, _) => {}
                (Standing::Unlisted, _) => {
                    inspector.note(&file.path, "not in use, and not checked")
                }
                (Standing::Lost, _) => {
                    inspector.note(&file.path, "set aside earlier, and not checked")
                }
            }
        }
        self.logs()
    }

    fn manifest(&mut self) -> Result<()> {
        let inspector = self.inspector;
        let edits = &mut self.verified.edits;
        let read = inspector.edits(|_| {
            *edits += 1;
            ControlFlow::Continue(())
        });
        self.attempt(read)?;
        let mut manifests = inspector.files_of(FileKind::Manifest);
        let file = manifests.find(|file| file.standing == Standing::Current);
        let (Ok(catalog), Some(file)) = (inspector.catalog(), file) else { return Ok(()) };
        for problem in contradictions(catalog) {
            self.fault(&Error::corruption(problem).in_file(&file.path));
        }
        let log = catalog.log_number.0;
        if log > 0 && inspector.files_of(FileKind::Log).all(|file| file.number != Some(log)) {
            let message =
                format!("it names log {log}, which is gone, with any writes that it held");
            inspector.note(&file.path, message);
        }
        if !is_bytewise(catalog) {
            self.leave_order(file, &inspector.comparator()?);
        }
        Ok(())
    }

    pub(super) fn leave_order(&mut self, file: &FileInfo, comparator: &[u8]) {
        if std::mem::take(&mut self.verified.is_order_checked) {
            let name = comparator.escape_ascii();
            let message = format!("the comparator {name} is unknown, so key order was not checked");
            self.inspector.note(&file.path, message);
        }
    }

    /// A table that still lies in its database is checked against that MANIFEST.
    fn lone_table(&mut self, file: &FileInfo) -> Result<()> {
        let name = file.path.file_name().and_then(FileName::parse).filter(|name| name.is_table());
        let folder = file.path.parent().map(|path| Directory::new(self.inspector.fs.clone(), path));
        let catalog = folder.filter(|_| name.is_some()).and_then(|dir| read_catalog(&dir).ok());
        let listed = catalog.as_ref().and_then(|catalog| {
            let number = name?.number()?;
            let meta = catalog.levels.iter().find_map(|level| level.get(&number))?;
            Some(Listed { catalog, meta })
        });
        self.table(file, listed)
    }

    fn logs(&mut self) -> Result<()> {
        let inspector = self.inspector;
        let mut reported = Vec::new();
        for file in inspector.files_of(FileKind::Log).filter(|f| f.standing == Standing::Current) {
            let (mut flaws, batches, records) = self.read_log(file)?;
            if !flaws.is_empty() {
                // A read that overlaps a write can show a flaw that is gone a moment later.
                let (again, ..) = self.read_log(file)?;
                let places: BTreeSet<_> =
                    again.iter().map(|f| (f.error.offset(), f.kind)).collect();
                flaws.retain(|flaw| places.contains(&(flaw.error.offset(), flaw.kind)));
            }
            for flaw in flaws {
                self.verified.faults += u64::from(flaw.kind == FlawKind::Damaged);
                inspector.report_flaw(&flaw, file.standing);
                reported.push(flaw.error.to_string());
            }
            self.verified.logs += 1;
            self.verified.batches += batches;
            self.verified.records += records;
        }
        if inspector.catalog().is_ok()
            && let Some(stop) = inspector.replayed_prefix()?.stop
            && !reported.contains(&stop.error.to_string())
        {
            self.verified.faults += u64::from(stop.kind == FlawKind::Damaged);
            inspector.report_stop(&stop);
        }
        Ok(())
    }

    /// The flaws, and the numbers of batches and of writes.
    fn read_log(&self, file: &FileInfo) -> Result<(Vec<Flaw>, u64, u64)> {
        let (mut flaws, mut batches, mut records, mut is_after_flaw) = (Vec::new(), 0, 0, false);
        self.inspector.walk_log(file, |item| {
            match item {
                Ok((_, batch)) => {
                    (batches, records) = (batches + 1, records + u64::from(batch.count));
                    is_after_flaw = false;
                }
                Err(flaw) if flaw.kind == FlawKind::Zeros => {}
                // The rest of a record that has been reported already.
                Err(flaw) if flaw.kind == FlawKind::Torn && is_after_flaw => {}
                Err(flaw) => {
                    flaws.push(flaw);
                    is_after_flaw = true;
                }
            }
            Ok(())
        })?;
        Ok((flaws, batches, records))
    }
}

/// What is wrong with a MANIFEST whose every edit is well formed.
pub(super) fn contradictions(catalog: &ManifestState) -> Vec<String> {
    let (mut problems, mut seen) = (Vec::new(), BTreeSet::new());
    let name = |meta: &TableMeta| FileName::Table(meta.number);
    for (_, meta) in catalog.tables().filter(|(_, meta)| !seen.insert(meta.number)) {
        problems.push(format!("it lists {} twice", name(meta)));
    }
    for (level, tables) in
        catalog.levels.iter().enumerate().skip(1).filter(|_| is_bytewise(catalog))
    {
        let order = &KeyOrder::Bytewise;
        let mut tables: Vec<_> = tables.values().collect();
        tables.sort_by(|a, b| a.smallest.as_key().compare(b.smallest.as_key(), order));
        for pair in tables.windows(2) {
            if pair[0].largest.as_key().compare(pair[1].smallest.as_key(), order).is_ge() {
                let (a, b) = (name(pair[0]), name(pair[1]));
                problems.push(format!("{a} and {b} overlap in level {level}"));
            }
        }
    }
    problems
}

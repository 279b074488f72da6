//! Checking everything that can be checked.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::file::{FileInfo, FileKind, Standing};
use super::finding::Reporter;
use super::options::Options;
use super::table::{Shape, describe};
use super::view::{View, comparator_name};
use super::{edits, log};
use crate::comparator::KeyOrder;
use crate::directory::manifest::{Manifest, current_line_end, read_current};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::indexed_db::IndexedDbComparator;
use crate::table::TableMeta;
use crate::table::layout::BlockFile;
use crate::table::verify::{Fault, KeyFormat, Verifier};
use crate::version::ManifestState;
use crate::wal::FlawKind;

/// What [`Inspector::verify`](super::Inspector::verify) went through.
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

pub(super) fn run(view: &View, options: &Options, reporter: &Reporter) -> Result<Verified> {
    let verified = Verified { is_order_checked: true, ..Verified::default() };
    let mut check = Check { view, options, reporter, verified };
    match view.lone_file() {
        None => check.directory()?,
        Some(file) => match file.kind {
            FileKind::Table => check.lone_table(file)?,
            FileKind::Log => check.logs()?,
            FileKind::Manifest => check.manifest()?,
        },
    }
    Ok(check.verified)
}

/// What the MANIFEST lets one expect of a table.
#[derive(Clone, Copy)]
struct Listed<'a> {
    state: &'a ManifestState,
    meta: &'a TableMeta,
}

struct Check<'a> {
    view: &'a View,
    options: &'a Options,
    reporter: &'a Reporter,
    verified: Verified,
}

impl Check<'_> {
    fn fault(&mut self, error: &Error) {
        self.verified.faults += 1;
        self.reporter.damage(error);
    }

    /// Counts damage as a fault, and passes on any other error.
    fn attempt<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if error.is_corruption() || error.kind() == ErrorKind::OtherEngine => {
                self.fault(&error);
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    fn directory(&mut self) -> Result<()> {
        let view = self.view;
        self.current();
        self.manifest()?;
        let mut checked = BTreeSet::new();
        if let Ok(state) = view.manifest() {
            for (_, meta) in state.tables() {
                if let Some(position) = self.attempt(view.position_of(meta))?
                    && checked.insert(position)
                {
                    self.table(&view.files()[position], Some(Listed { state, meta }))?;
                }
            }
        }
        for (position, file) in view.files().iter().enumerate() {
            match file.standing {
                Standing::Current
                    if file.kind == FileKind::Table && !checked.contains(&position) =>
                {
                    self.table(file, None)?;
                }
                Standing::Current | Standing::Lost => {}
                Standing::Unlisted => self.reporter.note(&file.path, "not in use, and not checked"),
            }
        }
        self.lost();
        self.logs()
    }

    fn current(&self) {
        let dir = self.view.directory(self.view.path());
        // One that cannot be read is the MANIFEST's fault to report.
        let found = match current_line_end(&dir).as_deref() {
            Ok(b"\n") | Err(_) => return,
            Ok(b"\r\n") => "its line ends with CRLF",
            Ok(b"") => "its line has no end",
            Ok(_) => "it has white space after the name",
        };
        let message =
            format!("{found}, which other engines refuse; they need one LF after the name");
        self.reporter.note(&dir.path_of(FileName::Current), message);
    }

    fn lost(&self) {
        let files = self.view.files().iter().filter(|file| file.standing == Standing::Lost);
        let (count, bytes) = (files.clone().count(), files.map(|file| file.bytes).sum::<u64>());
        if count > 0 {
            let noun = if count == 1 { "file" } else { "files" };
            let message =
                format!("{count} {noun} of {bytes} bytes, set aside earlier and not checked");
            self.reporter.note(self.view.directory(self.view.path()).lost().path(), message);
        }
    }

    fn manifest(&mut self) -> Result<()> {
        let view = self.view;
        let read = edits::for_each(view, self.reporter, |_| {
            self.verified.edits += 1;
            ControlFlow::Continue(())
        });
        self.attempt(read)?;
        let file = view.current_files(FileKind::Manifest).next();
        let (Ok(state), Some(file)) = (view.manifest(), file) else { return Ok(()) };
        for problem in contradictions(state) {
            self.fault(&Error::corruption(problem).in_file(&file.path));
        }
        let log = state.log_number.0;
        if log > 0 && view.current_files(FileKind::Log).all(|file| file.number != Some(log)) {
            let message =
                format!("it names log {log}, which is gone, with any writes that it held");
            self.reporter.note(&file.path, message);
        }
        self.order_named(file, comparator_name(state));
        Ok(())
    }

    /// The order of that name, if it is known. The first that is not is noted.
    fn order_named(&mut self, file: &FileInfo, name: &[u8]) -> Option<KeyOrder> {
        let given = Some(&self.options.order).filter(|order| order.name().as_bytes() == name);
        let order = known_order(name).or_else(|| given.cloned());
        if order.is_none() && self.verified.is_order_checked {
            self.verified.is_order_checked = false;
            let name = name.escape_ascii();
            let message = format!("the comparator {name} is unknown, so key order was not checked");
            self.reporter.note(&file.path, message);
        }
        order
    }

    /// For a table whose comparator nothing names.
    fn guess_order(
        &mut self,
        file: &FileInfo,
        blocks: &BlockFile,
    ) -> Result<(KeyFormat, Option<KeyOrder>)> {
        let shape = Shape::of(blocks, self.options)?;
        if shape.is_in_byte_order {
            return Ok((shape.format, Some(KeyOrder::Bytewise)));
        }
        self.verified.is_order_checked = false;
        let message = "nothing names its comparator, and its keys are not in byte order, \
                       so key order was not checked";
        self.reporter.note(&file.path, message);
        Ok((shape.format, None))
    }

    /// A table that still lies in its database is checked against that MANIFEST.
    fn lone_table(&mut self, file: &FileInfo) -> Result<()> {
        let name = file.path.file_name().and_then(FileName::parse).filter(|name| name.is_table());
        if let (Some(number), Some(parent)) = (name.and_then(FileName::number), file.path.parent())
        {
            let dir = self.view.directory(parent);
            let manifest = read_current(&dir).and_then(|name| Manifest::read(dir.open(name)?));
            if let Ok(Manifest { state, .. }) = &manifest
                && let Some(meta) = state.levels.iter().find_map(|level| level.get(&number))
            {
                return self.table(file, Some(Listed { state, meta }));
            }
        }
        self.table(file, None)
    }

    fn table(&mut self, file: &FileInfo, listed: Option<Listed<'_>>) -> Result<()> {
        self.verified.tables += 1;
        let Some(blocks) = self.attempt(self.view.open_table(file))? else { return Ok(()) };
        let Some(verifier) = self.attempt(Verifier::open(&blocks))? else { return Ok(()) };
        for policy in verifier.unknown_filters() {
            let policy = policy.escape_ascii();
            let message = format!("the filter {policy} is unknown; only its checksum was checked");
            self.reporter.note(&file.path, message);
        }
        let comparator = match listed {
            Some(listed) => Some(comparator_name(listed.state)),
            None => verifier.properties().map(|properties| &properties.comparator[..]),
        };
        let (format, order) = match comparator {
            Some(name) => (KeyFormat::Internal, self.order_named(file, name)),
            None => self.guess_order(file, &blocks)?,
        };
        let report = verifier.run(format, order.as_ref(), listed.map(|listed| listed.meta))?;
        self.verified.blocks += report.blocks.len() as u64;
        self.verified.records += report.summary.entries;
        for fault in &report.faults {
            match fault {
                Fault::Gap(gap) => self.fault(&describe(gap, format)),
                fault => self.fault(fault.error()),
            }
        }
        if let Some(Listed { state, .. }) = listed
            && report.summary.newest > state.last_sequence
        {
            let (newest, known) = (report.summary.newest.0, state.last_sequence.0);
            let message =
                format!("it has sequence number {newest}, and the MANIFEST ends at {known}");
            self.fault(&Error::corruption(message).in_file(&file.path));
        }
        Ok(())
    }

    fn logs(&mut self) -> Result<()> {
        let Self { view, reporter, verified, .. } = self;
        let mut gap = view.manifest().and(view.prefix()).ok().and_then(|it| it.gap.as_ref());
        for file in view.current_files(FileKind::Log) {
            let mut is_after_flaw = false;
            log::for_each_batch(view, file, |item| {
                match item {
                    Ok((_, batch)) => {
                        verified.batches += 1;
                        verified.records += u64::from(batch.count);
                        is_after_flaw = false;
                    }
                    Err(flaw) if flaw.kind == FlawKind::Zeros => {}
                    // The rest of a record that has been reported already.
                    Err(flaw) if flaw.kind == FlawKind::Torn && is_after_flaw => {}
                    Err(flaw) => {
                        verified.faults += u64::from(flaw.kind == FlawKind::Damaged);
                        reporter.flaw(&flaw, file.standing);
                        gap.take_if(|gap| gap.error.to_string() == flaw.error.to_string());
                        is_after_flaw = true;
                    }
                }
                Ok(())
            })?;
            verified.logs += 1;
        }
        // One that no flaw has shown: lost pages, or a jump in the sequence numbers.
        if let Some(gap) = gap {
            verified.faults += u64::from(gap.kind == FlawKind::Damaged);
            reporter.end_of_replay(gap);
        }
        Ok(())
    }
}

fn known_order(name: &[u8]) -> Option<KeyOrder> {
    let known = [KeyOrder::Bytewise, KeyOrder::Custom(Arc::new(IndexedDbComparator))];
    known.into_iter().find(|order| order.name().as_bytes() == name)
}

/// What is wrong with a MANIFEST whose every edit is well formed.
pub(super) fn contradictions(state: &ManifestState) -> Vec<String> {
    let mut problems: Vec<_> = state.duplicates().map(|error| error.message().to_owned()).collect();
    let name = |meta: &TableMeta| FileName::Table(meta.number);
    let Some(order) = &known_order(comparator_name(state)) else { return problems };
    for (level, tables) in state.levels.iter().enumerate().skip(1) {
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

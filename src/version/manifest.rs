//! Reading CURRENT and a MANIFEST. This needs no comparator, so inspection can use it too.

use std::collections::BTreeMap;
use std::ffi::OsStr;

use super::{LEVELS, VersionEdit};
use crate::error::{Error, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::{InternalKeyBuf, SequenceNumber};
use crate::fs::{Directory, Input};
use crate::table::TableMeta;
use crate::wal::{self, Flaw, FlawKind, Item};

/// The MANIFEST that CURRENT names.
pub(crate) fn read_current(dir: &Directory) -> Result<FileName> {
    let file = dir.open(FileName::Current)?;
    let mut bytes = [0; 64];
    let len = file.read_at(&mut bytes, 0)?;
    // A checkout on Windows makes the line end CRLF, and a repair by hand drops it.
    let name = std::str::from_utf8(bytes[..len].trim_ascii_end()).ok();
    match name.and_then(|name| FileName::parse(OsStr::new(name))) {
        Some(manifest @ FileName::Manifest(_)) => Ok(manifest),
        _ if len == 0 => Err(Error::corruption("it is empty").at(file.path(), 0)),
        _ => Err(Error::corruption("it does not name a MANIFEST").at(file.path(), 0)),
    }
}

/// Calls `visit` with each edit and its offset, and returns the torn or zero tail if there is one.
/// Each edit is synced before the next is written, so a flaw before another edit is damage.
pub(crate) fn read_edits(
    file: Input,
    mut visit: impl FnMut(u64, VersionEdit) -> Result<()>,
) -> Result<Option<Flaw>> {
    let path = file.path().to_owned();
    let mut reader = wal::Reader::new(file);
    let mut tail: Option<Flaw> = None;
    while let Some(item) = reader.next()? {
        let flaw = match (item, &tail) {
            (Item::Flaw(flaw), _) => flaw,
            (Item::Record { .. }, Some(flaw)) => return Err(flaw.error.clone()),
            (Item::Record { offset, bytes }, None) => {
                let edit = VersionEdit::decode(bytes).map_err(|error| error.at(&path, offset))?;
                visit(offset, edit)?;
                continue;
            }
        };
        if flaw.kind == FlawKind::Damaged || hides_an_edit(reader.file(), &flaw)? {
            return Err(flaw.error);
        }
        tail = tail.filter(|first| first.kind >= flaw.kind).or(Some(flaw));
    }
    Ok(tail)
}

/// Whether a record starts in the rest of the flaw's block, which the reader passes over.
fn hides_an_edit(file: &Input, flaw: &Flaw) -> Result<bool> {
    let start = flaw.error.offset().unwrap_or_default() + 1;
    let mut rest = vec![0; (start.next_multiple_of(wal::BLOCK_LEN as u64) - start) as usize];
    let len = file.read_at(&mut rest, start)?;
    Ok(wal::holds_fragment(&rest[..len]))
}

/// The sum of a MANIFEST's edits.
#[derive(Clone, Debug, Default)]
pub(crate) struct ManifestState {
    pub(crate) comparator: Option<Vec<u8>>,
    pub(crate) log_number: FileNumber,
    pub(crate) previous_log: FileNumber,
    pub(crate) next_file: FileNumber,
    pub(crate) last_sequence: SequenceNumber,
    pub(crate) pointers: [Option<InternalKeyBuf>; LEVELS],
    pub(crate) levels: [BTreeMap<FileNumber, TableMeta>; LEVELS],
    /// What follows the last whole edit.
    pub(crate) tail: Option<Flaw>,
}

impl ManifestState {
    pub(crate) fn read(file: Input) -> Result<Self> {
        let path = file.path().to_owned();
        let mut catalog = Self::default();
        let mut absent = vec!["log number", "next file number", "last sequence number"];
        let tail = read_edits(file, |_, edit| {
            absent.retain(|&field| match field {
                "log number" => edit.log_number.is_none(),
                "next file number" => edit.next_file.is_none(),
                _ => edit.last_sequence.is_none(),
            });
            catalog.apply(edit);
            Ok(())
        })?;
        match (absent.first(), tail) {
            (None, tail) => Ok(Self { tail, ..catalog }),
            (Some(_), Some(flaw)) => Err(flaw.error),
            (Some(field), None) => Err(Error::corruption(format!("it has no {field}")).at(path, 0)),
        }
    }

    pub(crate) fn apply(&mut self, edit: VersionEdit) {
        self.comparator = edit.comparator.or(self.comparator.take());
        self.log_number = edit.log_number.unwrap_or(self.log_number);
        self.previous_log = edit.previous_log.unwrap_or(self.previous_log);
        self.next_file = edit.next_file.unwrap_or(self.next_file);
        self.last_sequence = edit.last_sequence.unwrap_or(self.last_sequence);
        for (level, key) in edit.pointers {
            self.pointers[level] = Some(key);
        }
        for (level, number) in edit.removed {
            self.levels[level].remove(&number);
        }
        for (level, table) in edit.added {
            self.levels[level].insert(table.number, table);
        }
    }

    /// Each table with its level.
    pub(crate) fn tables(&self) -> impl Iterator<Item = (usize, &TableMeta)> {
        (0..).zip(&self.levels).flat_map(|(level, tables)| tables.values().map(move |t| (level, t)))
    }

    pub(crate) fn lists_table(&self, number: FileNumber) -> bool {
        self.levels.iter().any(|tables| tables.contains_key(&number))
    }

    /// Whether a log may hold writes that no table does.
    pub(crate) fn needs_log(&self, number: FileNumber) -> bool {
        number >= self.log_number || number == self.previous_log
    }
}

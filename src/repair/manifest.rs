//! What is readable of the MANIFEST.

use std::collections::{BTreeMap, BTreeSet};

use crate::comparator::KeyOrder;
use crate::directory::manifest;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::{Directory, Listing};
use crate::table::TableMeta;
use crate::table::salvage::unless_damaged;
use crate::version::{ManifestState, VersionEdit};
use crate::wal::{self, FlawKind, Item};

#[derive(Default)]
pub(super) struct SalvagedManifest {
    /// The counters, the comparator and the pointers. Its levels are empty.
    pub(super) state: ManifestState,
    /// By number, since the edit that moved a table may be among the lost ones.
    pub(super) listed: BTreeMap<FileNumber, (usize, TableMeta)>,
    pub(super) removed: BTreeSet<FileNumber>,
    /// A table below this number that the first edit does not list was obsolete by then, or else
    /// was being written by a compaction.
    pub(super) first_unborn: FileNumber,
    /// Whether there is a MANIFEST with no hole in it. It may still have been cut short.
    pub(super) is_whole: bool,
    /// Why the last bytes are no edit, if a crash could be the reason.
    pub(super) torn_tail: Option<Error>,
    pub(super) path: Option<FileName>,
}

impl SalvagedManifest {
    /// Reads the MANIFEST that CURRENT names, or else the newest one that has an edit.
    pub(super) fn read(
        dir: &Directory,
        listing: &Listing,
        order: &KeyOrder,
        damage: &mut Vec<Error>,
    ) -> Result<Self> {
        let current = unless_damaged(manifest::read_current(dir))?;
        let current = current.map_err(|error| damage.push(error)).ok();
        let is_other =
            |name: &FileName| matches!(name, FileName::Manifest(_)) && Some(*name) != current;
        let others = listing.files.iter().rev().copied().filter(is_other);
        for name in current.into_iter().chain(others) {
            let mut salvaged = match unless_damaged(Self::read_file(dir, name, damage))? {
                Ok(Some(salvaged)) => salvaged,
                Ok(None) => continue,
                Err(error) => {
                    damage.push(error);
                    continue;
                }
            };
            if let Some(found) = &salvaged.state.comparator {
                check_comparator(found, order).map_err(|error| error.in_file(dir.path()))?;
            }
            salvaged.is_whole &= current.is_none_or(|current| current == name);
            return Ok(salvaged);
        }
        Ok(Self::default())
    }

    /// `None` if no edit is readable.
    fn read_file(dir: &Directory, name: FileName, damage: &mut Vec<Error>) -> Result<Option<Self>> {
        let path = dir.path_of(name);
        let mut reader = wal::Reader::salvaging(dir.open(name)?);
        let mut salvaged = Self { is_whole: true, ..Self::default() };
        let (mut has_first_edit, mut first_log) = (false, None);
        let mut flaw: Option<(FlawKind, Error)> = None;
        while let Some(item) = reader.next()? {
            let edit = match item {
                Item::Flaw(flaw) => Err((flaw.kind, flaw.error)),
                Item::Record { offset, bytes } => VersionEdit::decode(bytes)
                    .inspect(|_| has_first_edit |= offset == 0)
                    .map_err(|error| (FlawKind::Damaged, error.at(&path, offset))),
            };
            match edit {
                Ok(edit) => {
                    if let Some((_, error)) = flaw.take() {
                        salvaged.is_whole = false;
                        damage.push(error);
                    }
                    first_log = first_log.or(edit.log_number.filter(|_| salvaged.is_whole));
                    salvaged.path = Some(name);
                    salvaged.apply(edit);
                }
                Err(next) => flaw = flaw.filter(|first| first.0 >= next.0).or(Some(next)),
            }
        }
        match (flaw, first_log) {
            (Some((FlawKind::Torn, error)), Some(_)) => salvaged.torn_tail = Some(error),
            (Some((FlawKind::Zeros, _)) | None, Some(_)) => {}
            (Some((_, error)), _) => {
                salvaged.is_whole = false;
                damage.push(error);
            }
            (None, None) if salvaged.is_whole => {
                salvaged.is_whole = false;
                damage.push(Error::corruption("it has no log number").at(&path, 0));
            }
            (None, None) => {}
        }
        if has_first_edit {
            salvaged.first_unborn = first_log.min(name.number()).unwrap_or_default();
        }
        Ok(salvaged.path.is_some().then_some(salvaged))
    }

    fn apply(&mut self, mut edit: VersionEdit) {
        for (_, number) in edit.removed.drain(..) {
            self.listed.remove(&number);
            self.removed.insert(number);
        }
        for (level, table) in edit.added.drain(..) {
            self.removed.remove(&table.number);
            self.listed.insert(table.number, (level, table));
        }
        self.state.apply(edit);
    }
}

pub(super) fn check_comparator(found: &[u8], order: &KeyOrder) -> Result<()> {
    if found == order.name().as_bytes() {
        return Ok(());
    }
    let (found, expected) = (found.escape_ascii(), order.name().escape_debug());
    let message = format!("it is ordered by the comparator {found}, not by {expected}");
    Err(Error::new(ErrorKind::ComparatorMismatch, message))
}

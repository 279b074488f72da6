//! Which files are live, and what each of them still holds.
//!
//! File numbers are no guide to age, and a crash can leave any of a compaction's inputs behind. Such
//! a table may hold a value whose tombstone is gone. So a table that the MANIFEST does not list is
//! used only if there is a sign that the MANIFEST has lost the edit that listed it.

use std::collections::BTreeSet;

use super::manifest::SalvagedManifest;
use super::source::{Depth, Loss, Salvaged, Source};
use super::{logs, tables};
use crate::comparator::KeyOrder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::format::key::SequenceNumber;
use crate::format::range::Bounds;
use crate::fs::{Directory, Listing};

pub(super) struct DirectoryScan {
    pub(super) listing: Listing,
    pub(super) manifest: SalvagedManifest,
    /// Whether the MANIFEST accounts for every source, so that their levels can be relied on.
    pub(super) has_levels: bool,
    pub(super) found: Salvaged,
}

impl DirectoryScan {
    pub(super) fn take(dir: &Directory, listing: Listing, order: &KeyOrder) -> Result<Self> {
        let mut found = Salvaged::default();
        let manifest = SalvagedManifest::read(dir, &listing, order, &mut found.damage)?;
        found.newest = manifest.state.last_sequence;
        let mut missing = Vec::new();
        for (&number, listed) in &manifest.listed {
            match listing.table(number) {
                Some(name) => tables::examine(dir, name, Some(listed), None, order, &mut found)?,
                None => missing.push(Loss {
                    keys: Bounds::spanning(&listed.1.smallest.user, &listed.1.largest.user),
                    cause: Error::new(ErrorKind::MissingFile, "the file is missing")
                        .in_file(dir.path_of(FileName::Table(number))),
                    depth: Depth::of_table(listed.0, number),
                    below: SequenceNumber::MAX,
                }),
            }
        }
        let has_lost_edits = found.adopt_unlisted(dir, &listing, &manifest, &missing, order)?;
        let has_levels = !has_lost_edits && found.sources.iter().all(|s| s.depth != Depth::Unknown);
        // A compaction in a lost edit explains a missing table, if what it wrote is there.
        let is_replaced = |loss: &Loss| {
            has_lost_edits && found.unlisted().any(|source| overlaps(source, loss, order))
        };
        missing.retain(|loss| !is_replaced(loss));
        found.damage.extend(missing.iter().map(|loss| loss.cause.clone()));
        found.losses.append(&mut missing);

        let live_logs = listing.logs().filter(|&number| manifest.state.needs_log(number));
        let flushed = (!has_lost_edits).then_some(manifest.state.last_sequence);
        logs::examine(dir, live_logs, flushed, order, &mut found)?;

        let has_no_files = listing.files.iter().all(|name| name.number().is_none());
        let has_no_data = manifest.path.is_none() && found.sources.is_empty();
        if has_no_files
            || has_no_data && listing.has_other_files() && !looks_like_database(&listing)
        {
            return Err(no_database(dir, &listing));
        }
        Ok(Self { listing, manifest, has_levels, found })
    }
}

impl Salvaged {
    /// Examines the unlisted tables that may be live, and says whether the MANIFEST has lost edits.
    fn adopt_unlisted(
        &mut self,
        dir: &Directory,
        listing: &Listing,
        manifest: &SalvagedManifest,
        missing: &[Loss],
        order: &KeyOrder,
    ) -> Result<bool> {
        let numbers =
            listing.files.iter().filter(|name| name.is_table()).filter_map(|n| n.number());
        let unlisted: BTreeSet<_> = numbers
            .filter(|number| {
                !manifest.listed.contains_key(number) && !manifest.removed.contains(number)
            })
            .collect();
        let names = unlisted.into_iter().filter_map(|number| listing.table(number));
        let (older, younger): (Vec<_>, Vec<_>) =
            names.partition(|name| name.number() < Some(manifest.first_unborn));

        // A log is removed only after the edit of its flush, and a table after that of its compaction.
        let lacks_log = !listing.logs().any(|number| number <= manifest.state.log_number)
            && !younger.is_empty();
        let is_cut_short = lacks_log || manifest.torn_tail.is_some() && !missing.is_empty();
        if let (true, true, Some(name)) = (manifest.is_whole, is_cut_short, manifest.path) {
            let error = Error::corruption("its last edits are missing").in_file(dir.path_of(name));
            self.damage.push(manifest.torn_tail.clone().unwrap_or(error));
        }
        let has_lost_edits = !manifest.is_whole || is_cut_short;
        if has_lost_edits || !missing.is_empty() {
            for name in younger {
                tables::examine(dir, name, None, None, order, self)?;
            }
        }
        // An older one is live only if it is the output of a compaction whose inputs are missing.
        for name in older.into_iter().filter(|_| !missing.is_empty()) {
            let message = "the MANIFEST does not list it, and it may stand in for a missing table";
            let suspicion = Error::corruption(message).in_file(dir.path_of(name));
            let mut trial = Self::default();
            tables::examine(dir, name, None, Some(suspicion), order, &mut trial)?;
            if trial.unlisted().any(|found| missing.iter().any(|loss| overlaps(found, loss, order)))
            {
                self.newest = self.newest.max(trial.newest);
                self.sources.append(&mut trial.sources);
                self.losses.append(&mut trial.losses);
                self.damage.append(&mut trial.damage);
            }
        }
        Ok(has_lost_edits)
    }

    fn unlisted(&self) -> impl Iterator<Item = &Source> {
        self.sources.iter().filter(|source| source.depth == Depth::Unknown)
    }
}

fn overlaps(source: &Source, loss: &Loss, order: &KeyOrder) -> bool {
    !loss.keys.starts_after(source.last_key(), order)
        && !loss.keys.ends_before(source.first_key(), order)
}

/// Other programs number their `.log` files too.
fn looks_like_database(listing: &Listing) -> bool {
    listing.files.iter().any(|name| matches!(name, FileName::Manifest(_)) || name.is_table())
}

pub(super) fn no_database(dir: &Directory, listing: &Listing) -> Error {
    let error = if listing.has_other_files() {
        Error::new(ErrorKind::NotADatabase, "this directory holds other files and no database")
    } else {
        Error::new(ErrorKind::NotFound, "there is no database here")
    };
    error.in_file(dir.path())
}

//! Finding out what a directory holds, without changing it.

use std::sync::Arc;
use std::thread;

use super::Options;
use crate::directory::manifest;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::{Directory, Listing};
use crate::table::{TableFile, TableMeta};
use crate::version::{ManifestState, Version};

pub(super) struct Survey {
    pub(super) listing: Listing,
    /// Whether there is no database yet. The catalog is then empty.
    pub(super) is_new: bool,
    pub(super) catalog: ManifestState,
    pub(super) version: Version,
    pub(super) tail: Option<crate::wal::Flaw>,
}

impl Survey {
    /// Fails if `options` do not allow opening or creating a database here.
    pub(super) fn take(options: &Options, dir: &Directory) -> Result<Self> {
        let survey = Self::take_with(options, dir, |listing, meta| {
            let Some(name) = listing.table(meta.number) else {
                let error = Error::new(ErrorKind::MissingFile, "the file is missing");
                return Err(error.in_file(dir.path_of(FileName::Table(meta.number))));
            };
            Ok(Arc::new(TableFile::new(meta.clone(), name)))
        })?;
        let files: Vec<_> = survey.version.tables().map(|(_, file)| &**file).collect();
        check_sizes(dir, &files).map(|()| survey)
    }

    /// `find` gives the file of each table that the MANIFEST lists.
    pub(super) fn take_with(
        options: &Options,
        dir: &Directory,
        mut find: impl FnMut(&Listing, &TableMeta) -> Result<Arc<TableFile>>,
    ) -> Result<Self> {
        let listing = dir.list()?.unwrap_or_default();
        crate::directory::listing::scan(dir)?;
        let refuse = |kind, message: &str| Err(Error::new(kind, message).in_file(dir.path()));
        if !holds_database(dir, &listing)? {
            return match options.create_if_missing {
                Some(false) | None if listing.has_other_files() => {
                    refuse(ErrorKind::NotADatabase, "this folder holds other files and no database")
                }
                Some(false) => refuse(ErrorKind::NotFound, "there is no database here"),
                _ => {
                    let (catalog, version) = Default::default();
                    Ok(Self { listing, tail: None, is_new: true, catalog, version })
                }
            };
        }
        if options.error_if_exists {
            return refuse(ErrorKind::AlreadyExists, "there is a database here already");
        }
        let manifest = manifest::read_current(dir)?;
        let read = manifest::Manifest::read(dir.open(manifest)?)?;
        let (tail, catalog) = (read.end.flaw(), read.state);
        let expected = options.order.name();
        if let Some(found) = catalog.comparator.as_ref().filter(|name| *name != expected.as_bytes())
        {
            let (found, expected) = (found.escape_ascii(), expected.escape_debug());
            let message = format!("it is ordered by the comparator {found}, not by {expected}");
            return refuse(ErrorKind::ComparatorMismatch, &message);
        }
        let mut tables = Vec::new();
        for (level, meta) in catalog.tables() {
            tables.push((level, find(&listing, meta)?));
        }
        let version = check_unique(&catalog)
            .and_then(|()| Version::default().changed(&[], &tables, &options.order))
            .map_err(|error| error.in_file(dir.path_of(manifest)))?;
        Ok(Self { listing, tail, is_new: false, catalog, version })
    }

    /// The logs to replay, oldest first.
    pub(super) fn live_logs(&self) -> Vec<FileNumber> {
        self.listing.logs().filter(|&number| self.catalog.needs_log(number)).collect()
    }

    /// A number above every one that is recorded or on disk.
    pub(super) fn next_file(&self) -> FileNumber {
        let highest = self.listing.highest_number().max(self.catalog.log_number);
        FileNumber(highest.0 + 1).max(self.catalog.next_file)
    }
}

/// A system call for each table is the larger part of opening many, so two threads share them.
fn check_sizes(dir: &Directory, files: &[&TableFile]) -> Result<()> {
    const WORTH_A_THREAD: usize = 512;
    let check = |files: &[&TableFile]| {
        files.iter().try_for_each(|file| {
            let size = dir.size_of(file.name)?;
            file.meta.check_size(size).map_err(|error| error.in_file(dir.path_of(file.name)))
        })
    };
    if files.len() < WORTH_A_THREAD {
        return check(files);
    }
    let (first, second) = files.split_at(files.len() / 2);
    thread::scope(|scope| {
        let helper = thread::Builder::new().spawn_scoped(scope, || check(second));
        check(first).and(match helper {
            Ok(helper) => helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => check(second),
        })
    })
}

/// False for what an interrupted creation leaves. Anything with data counts, CURRENT or not.
fn holds_database(dir: &Directory, listing: &Listing) -> Result<bool> {
    for &name in &listing.files {
        let counts_if_filled = matches!(name, FileName::Current | FileName::Log(_));
        if name.is_table() || counts_if_filled && dir.size_of(name)? > 0 {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A table that stood in two levels would be removed while one of them still needed it.
fn check_unique(catalog: &ManifestState) -> Result<()> {
    let mut numbers: Vec<_> = catalog.tables().map(|(_, meta)| meta.number).collect();
    numbers.sort_unstable();
    match numbers.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => {
            Err(Error::corruption(format!("it lists {} twice", FileName::Table(pair[0]))))
        }
        None => Ok(()),
    }
}

//! The public handle.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use super::edits::{self, Edit};
use super::file::{FileInfo, FileKind};
use super::finding::Reporter;
use super::history::{Record, Records, State};
use super::layout::{self, BlockInfo, TableStats};
use super::log::{self, LogItem};
use super::options::Options;
use super::table::Shape;
use super::verify::{self, Verified};
use super::view::{self, View};
use crate::directory::listing;
use crate::engine::TableInfo;
use crate::error::{ErrorKind, Result};
use crate::format::range::{Bounds, KeyRange};
use crate::fs::Directory;

/// A database's directory, or one table, log or MANIFEST, as it was when it was opened.
///
/// It holds the files open, so a writer that compacts them away does not disturb it.
///
/// # Errors
///
/// A call fails if it cannot give a true answer: with [`ErrorKind::Corruption`],
/// [`ErrorKind::MissingFile`], [`ErrorKind::UnknownCodec`] or
/// [`ErrorKind::Io`] for a file that it needs, and with
/// [`ErrorKind::InvalidArgument`] if the path is not the kind that it reads.
/// What it can work around, it reports to [`Options::on_finding`].
pub struct Inspector {
    view: View,
    options: Options,
    reporter: Reporter,
}

impl Options {
    /// Opens a database's directory, or one table, log or MANIFEST.
    ///
    /// Damage does not make this fail. It shows in the calls that need the damaged file.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`], [`ErrorKind::NotADatabase`] and
    /// [`ErrorKind::OtherEngine`] for a path that holds none of those, and
    /// [`ErrorKind::Io`].
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Inspector> {
        let (view, path) = (View::take(self, path.as_ref())?, path.as_ref().to_owned());
        let reporter = Reporter { sink: self.findings.clone(), path, is_salvage: self.salvage };
        Ok(Inspector { view, options: self.clone(), reporter })
    }

    /// Whether `path` is a directory with a database's files in it, healthy or not.
    pub fn is_database(&self, path: impl AsRef<Path>) -> bool {
        let dir = Directory::new(self.fs.clone(), path.as_ref());
        match listing::scan(&dir) {
            Ok((_, contents)) => contents.has_data(),
            Err(error) => error.kind() == ErrorKind::OtherEngine,
        }
    }
}

impl Inspector {
    /// Opens `path` with the default [`Options`], and fails as [`Options::open`] does.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// The path that was opened.
    pub fn path(&self) -> &Path {
        self.view.path()
    }

    /// What the path is, unless it is a directory.
    pub fn lone_file(&self) -> Option<FileKind> {
        self.view.lone_file().map(|file| file.kind)
    }

    /// The tables, logs and MANIFESTs that are there, those in `lost/` too.
    pub fn files(&self) -> &[FileInfo] {
        self.view.files()
    }

    /// Checks every checksum, the order of keys, the indexes and filters, and the MANIFEST against
    /// the files. Each fault is a [finding](Options::on_finding), and checking goes on.
    ///
    /// Files that the database no longer uses are named and not checked.
    pub fn verify(&self) -> Result<Verified> {
        self.answer(|| verify::run(&self.view, &self.options, &self.reporter))
    }

    /// Visits the fragments of each log in order, and each batch after its last fragment. What is
    /// torn or damaged is a finding. Of a lone MANIFEST, it visits the fragments.
    pub fn log_items(&self, visit: impl FnMut(LogItem<'_>) -> ControlFlow<()>) -> Result<()> {
        self.answer(|| log::for_each_item(&self.view, &self.reporter, visit))
    }

    /// A lone file may lie anywhere, so its errors must not advise a repair of its directory.
    fn answer<T>(&self, call: impl FnOnce() -> Result<T>) -> Result<T> {
        call().map_err(|error| match self.view.lone_file() {
            Some(_) => error.without_advice(),
            None => error,
        })
    }
}

/// # Records
///
/// Ranges go by the bytes of the keys, and so does the order of results unless the options have the
/// database's [comparator](Options::comparator). Logs, and tables that are not in byte order, are
/// sorted first: in 32 MiB of memory, and past that in a nameless file in the system's temporary
/// directory.
impl Inspector {
    /// Visits the live pairs in `range`, as a database that was opened with the inspector would
    /// have them.
    ///
    /// If a log is damaged, that is the state before the damage, which is reported as a finding.
    pub fn pairs(
        &self,
        range: impl KeyRange,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        self.answer(|| self.records()?.pairs(&Bounds::of(&range), visit))
    }

    /// Visits every record in `range` that is still on disk, each key's newest first. That includes
    /// `lost/`, and the files that the MANIFEST no longer lists.
    pub fn history(
        &self,
        range: impl KeyRange,
        visit: impl FnMut(Record<'_>, State) -> ControlFlow<()>,
    ) -> Result<()> {
        self.answer(|| self.records()?.history(&Bounds::of(&range), visit))
    }

    /// Visits the entries of a lone table, in the order of the file.
    pub fn entries(&self, visit: impl FnMut(Record<'_>) -> ControlFlow<()>) -> Result<()> {
        self.view.lone_table()?;
        self.answer(|| self.records()?.entries(visit))
    }

    fn records(&self) -> Result<Records<'_>> {
        Records::new(&self.view, &self.options, &self.reporter)
    }
}

/// # The MANIFEST
///
/// These apply to a directory and to a lone MANIFEST.
impl Inspector {
    /// Visits the edits in order. If one is damaged, this fails after those before it.
    pub fn edits(&self, visit: impl FnMut(Edit) -> ControlFlow<()>) -> Result<()> {
        self.answer(|| edits::for_each(&self.view, &self.reporter, visit))
    }

    /// The tables that the MANIFEST lists, by level and then by number.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        let state = self.answer(|| self.view.manifest())?;
        Ok(state.tables().map(|(level, meta)| TableInfo::new(level, meta)).collect())
    }

    /// The name of the comparator that orders the keys.
    pub fn comparator(&self) -> Result<Vec<u8>> {
        self.answer(|| Ok(view::comparator_name(self.view.manifest()?).to_vec()))
    }
}

/// # A lone table
impl Inspector {
    /// Visits the data blocks, the meta blocks, the metaindex, the index and the footer. A data
    /// or meta block that cannot be read is a finding.
    pub fn layout(&self, visit: impl FnMut(BlockInfo) -> ControlFlow<()>) -> Result<()> {
        self.answer(|| {
            let file = self.view.open_table(self.view.lone_table()?)?;
            layout::layout(&file, Shape::of(&file, &self.options)?.format, &self.reporter, visit)
        })
    }

    /// Reads the whole table, and sums it up.
    pub fn table_stats(&self) -> Result<TableStats> {
        self.answer(|| {
            let file = self.view.open_table(self.view.lone_table()?)?;
            TableStats::of(&file, Shape::of(&file, &self.options)?.format)
        })
    }
}

impl fmt::Debug for Inspector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspector").field("path", &self.path()).finish_non_exhaustive()
    }
}

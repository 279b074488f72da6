//! Finding the files at a path, and which of them make up the database at one moment.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::file::{FileInfo, FileKind, Origin, Standing};
use super::options::Options;
use super::pinned::Pinned;
use crate::comparator::BYTEWISE_NAME;
use crate::directory::manifest::{self, Manifest};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::{FileName, FileNumber};
use crate::fs::{Directory, FileSystem, Input, Listing};
use crate::table::TableMeta;
use crate::table::layout::BlockFile;
use crate::version::ManifestState;

/// How often a writer may overtake the reading of its MANIFEST.
const ATTEMPTS: usize = 200;
/// How many directories deep `lost/` is searched.
const LOST_DEPTH: usize = 2;

/// The files at a path, held open.
pub(super) struct View {
    path: PathBuf,
    fs: Arc<Pinned>,
    files: Vec<FileInfo>,
    /// Where in `files` the table of each number is.
    table_positions: HashMap<u64, usize>,
    /// `None` for a lone table or log.
    manifest: Option<Result<ManifestState>>,
}

impl View {
    pub(super) fn take(options: &Options, path: &Path) -> Result<Self> {
        let Found { pinned, files, catalog } = Found::take(options, path)?;
        let mut table_positions = HashMap::new();
        for (position, file) in files.iter().enumerate() {
            if let (FileKind::Table, Some(number)) = (file.kind, file.number) {
                // The first wins: `.ldb` over `.sst`.
                table_positions.entry(number).or_insert(position);
            }
        }
        Ok(Self {
            path: path.to_owned(),
            fs: pinned.into(),
            files,
            table_positions,
            manifest: catalog,
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn directory(&self, path: &Path) -> Directory {
        Directory::new(self.fs.clone(), path)
    }

    pub(super) fn files(&self) -> &[FileInfo] {
        &self.files
    }

    pub(super) fn current_files(&self, kind: FileKind) -> impl Iterator<Item = &FileInfo> {
        self.files
            .iter()
            .filter(move |file| file.kind == kind && file.standing == Standing::Current)
    }

    pub(super) fn lone_file(&self) -> Option<&FileInfo> {
        self.files.first().filter(|file| file.path == self.path)
    }

    pub(super) fn lone_table(&self) -> Result<&FileInfo> {
        let table = self.lone_file().filter(|file| file.kind == FileKind::Table);
        table.ok_or_else(|| self.is_not("a table"))
    }

    pub(super) fn path_of(&self, origin: Origin) -> &Path {
        &self.files[origin.file as usize].path
    }

    pub(super) fn open(&self, file: &FileInfo) -> Result<Input> {
        Input::open(&*self.fs, file.path.clone())
    }

    pub(super) fn open_table(&self, file: &FileInfo) -> Result<BlockFile> {
        BlockFile::new(self.fs.open_table(&file.path)?)
    }

    /// The error for a call that does not apply to this path.
    pub(super) fn is_not(&self, wanted: &str) -> Error {
        let found = self.lone_file().map_or("directory", |file| file.kind.name());
        let message = format!("this is a {found}, not {wanted}");
        Error::new(ErrorKind::InvalidArgument, message).in_file(&self.path)
    }

    pub(super) fn manifest(&self) -> Result<&ManifestState> {
        match &self.manifest {
            Some(Ok(state)) => Ok(state),
            Some(Err(error)) => Err(error.clone()),
            None => Err(self.is_not("a database or a MANIFEST")),
        }
    }

    /// The MANIFEST's state, if it can be read and every table in it is there.
    pub(super) fn whole_manifest(&self) -> Option<&ManifestState> {
        let state = self.manifest().ok()?;
        state.tables().all(|(_, meta)| self.position_of(meta).is_ok()).then_some(state)
    }

    /// Where in `files` a listed table is. Fails if it is missing.
    pub(super) fn position_of(&self, meta: &TableMeta) -> Result<usize> {
        self.table_positions.get(&meta.number.0).copied().ok_or_else(|| {
            let path = self.path.join(FileName::Table(meta.number).to_string());
            let message = "the MANIFEST lists this table, and it is missing";
            Error::new(ErrorKind::MissingFile, message).in_file(path)
        })
    }

    /// Also fails if the table has another size than the MANIFEST says.
    pub(super) fn checked_position_of(&self, meta: &TableMeta) -> Result<usize> {
        let position = self.position_of(meta)?;
        let file = &self.files[position];
        meta.check_size(file.bytes).map_err(|error| error.in_file(&file.path))?;
        Ok(position)
    }
}

pub(super) fn comparator_name(state: &ManifestState) -> &[u8] {
    state.comparator.as_deref().unwrap_or(BYTEWISE_NAME.as_bytes())
}

pub(super) fn is_bytewise(state: &ManifestState) -> bool {
    comparator_name(state) == BYTEWISE_NAME.as_bytes()
}

struct Found {
    pinned: Pinned,
    files: Vec<FileInfo>,
    catalog: Option<Result<ManifestState>>,
}

pub(super) fn holds_database(listing: &Listing) -> bool {
    listing.files.iter().any(|&name| name == FileName::Current || FileKind::of(name).is_some())
}

impl Found {
    fn take(options: &Options, path: &Path) -> Result<Self> {
        let dir = Directory::new(options.fs.clone(), path);
        let refuse = |kind, message: &str| Err(Error::new(kind, message).in_file(path));
        let listing = match dir.list() {
            Ok(Some(listing)) => listing,
            Ok(None) => return refuse(ErrorKind::NotFound, "there is no such file or directory"),
            Err(error) if error.kind() == ErrorKind::NotADatabase => {
                return Self::of_file(options, path);
            }
            Err(error) => return Err(error),
        };
        crate::directory::listing::scan(&dir)?;
        if !holds_database(&listing) {
            return refuse(ErrorKind::NotADatabase, "this directory holds no database");
        }
        let mut pinned = Pinned::new(options);
        for _ in 0..ATTEMPTS {
            if let Some((names, catalog)) = hold_still(&dir, &mut pinned)? {
                let mut view = Self { pinned, files: Vec::new(), catalog: None };
                view.add_directory(&dir, &names, catalog);
                view.add_lost(dir.lost().path(), LOST_DEPTH)?;
                return Ok(view);
            }
        }
        let cause = io::Error::other("a writer keeps replacing its files");
        Err(Error::io("read the database", cause).in_file(path))
    }

    fn of_file(options: &Options, path: &Path) -> Result<Self> {
        let mut view = Self { pinned: Pinned::new(options), files: Vec::new(), catalog: None };
        view.pinned.pin(path.to_owned());
        let kind = FileKind::identify(&view.pinned, path)?;
        view.add(path.to_owned(), kind, Standing::Current, None);
        if kind == FileKind::Manifest {
            view.catalog = Some(
                Input::open(&view.pinned, path.to_owned())
                    .and_then(Manifest::read)
                    .map(|it| it.state),
            );
        }
        Ok(view)
    }

    fn add(&mut self, path: PathBuf, kind: FileKind, standing: Standing, number: Option<u64>) {
        // A file that cannot be measured cannot be read either, and that is where it is reported.
        let bytes = self.pinned.file_size(&path).unwrap_or_default();
        self.files.push(FileInfo { path, kind, standing, bytes, number });
    }

    fn add_directory(
        &mut self,
        dir: &Directory,
        listing: &Listing,
        catalog: Result<ManifestState>,
    ) {
        let manifests = listing.files.iter().filter(|name| matches!(name, FileName::Manifest(_)));
        let named = manifest::read_current(dir).ok().filter(|name| listing.files.contains(name));
        let manifest = named.or(manifests.max().copied());
        let catalog = catalog.and_then(|catalog| match unrecorded_table(&catalog, listing) {
            None => Ok(catalog),
            Some(table) => {
                let error =
                    Error::corruption(format!("it ends before the edit that added {table}"));
                Err(error.in_file(dir.path_of(manifest.unwrap_or(FileName::Current))))
            }
        });
        let is_whole = |catalog: &&ManifestState| {
            catalog.tables().all(|(_, meta)| listing.table(meta.number).is_some())
        };
        let trusted = catalog.as_ref().ok().filter(is_whole);
        let retired = manifest.filter(|_| trusted.is_none()).map(|name| Retired::read(dir, name));
        let retired = retired.unwrap_or_default();
        for &name in &listing.files {
            let (Some(kind), Some(number)) = (FileKind::of(name), name.number()) else { continue };
            let is_needed = match (kind, trusted) {
                (FileKind::Manifest, _) => Some(name) == manifest,
                (FileKind::Log, _) => trusted.unwrap_or(&retired.catalog).needs_log(number),
                (FileKind::Table, _) if listing.table(number) != Some(name) => false,
                (FileKind::Table, Some(catalog)) => catalog.lists_table(number),
                (FileKind::Table, None) => !retired.has_table(number),
            };
            let standing = if is_needed { Standing::Current } else { Standing::Unlisted };
            self.add(dir.path_of(name), kind, standing, Some(number.0));
        }
        self.catalog = Some(catalog);
    }

    fn add_lost(&mut self, lost: &Path, depth: usize) -> Result<()> {
        use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
        let mut names = match self.pinned.list(lost) {
            Err(cause) if matches!(cause.kind(), NotFound | NotADirectory | PermissionDenied) => {
                return Ok(());
            }
            listed => listed.map_err(|e| Error::io("list the directory", e).in_file(lost))?,
        };
        names.sort();
        for path in names.into_iter().map(|name| lost.join(name)) {
            match FileKind::by_name(&path) {
                Some(kind) => self.add(path, kind, Standing::Lost, None),
                None if depth > 1 => self.add_lost(&path, depth - 1)?,
                None => {}
            }
        }
        Ok(())
    }
}

/// Pins the files that one state of the MANIFEST needs. `None` if a writer got in between.
fn hold_still(
    dir: &Directory,
    pinned: &mut Pinned,
) -> Result<Option<(Listing, Result<ManifestState>)>> {
    let mut pin_all = || {
        let mut listing = dir.list()?.unwrap_or_default();
        listing.files.retain(|&name| {
            let path = dir.path_of(name);
            if FileKind::of(name).is_some() {
                pinned.pin(path.clone());
            }
            pinned.holds(&path)
        });
        Ok(listing)
    };
    // The first round does the slow part, so that the second follows the reading closely.
    let earlier = pin_all()?;
    let before = read_catalog(dir);
    let mut listing: Listing = pin_all()?;
    if let Ok(before) = &before {
        // Logs are removed oldest first, so the others were there too. This spares a second reading,
        // which a long MANIFEST makes slower than a busy writer's flushes.
        let has_logs = dir.size_of(FileName::Log(before.log_number)).is_ok()
            && listing.files.contains(&FileName::Log(before.log_number))
            && before.previous_log == FileNumber::default();
        let is_listed = |name: &FileName| {
            name.is_table() && name.number().is_some_and(|number| before.lists_table(number))
        };
        listing.files.extend(earlier.files.into_iter().filter(is_listed));
        if has_logs && before.tables().all(|(_, meta)| listing.table(meta.number).is_some()) {
            return Ok(Some((listing, Ok(before.clone()))));
        }
    }
    // Something is absent, and was so all along unless the MANIFEST has moved on.
    let is_still = match (&before, &read_catalog(dir)) {
        (Ok(before), Ok(after)) => {
            let has_logs =
                (before.log_number, before.previous_log) == (after.log_number, after.previous_log);
            let was_removed =
                |number| listing.table(number).is_none() && !after.lists_table(number);
            has_logs && !before.tables().any(|(_, meta)| was_removed(meta.number))
        }
        (Err(before), Err(after)) => before.to_string() == after.to_string(),
        _ => false,
    };
    Ok(is_still.then_some((listing, before)))
}

/// A table that shows the MANIFEST to have lost its last edits. A crash can leave a table that is
/// newer than the MANIFEST too, but then the log that it was written from is still there.
fn unrecorded_table(catalog: &ManifestState, listing: &Listing) -> Option<FileName> {
    let oldest_log = listing.logs().find(|&number| catalog.needs_log(number));
    // A new database's MANIFEST may say log 0, which never exists.
    let names_a_log = catalog.log_number > FileNumber::default();
    let has_lost_log = names_a_log && oldest_log.is_none_or(|log| log > catalog.log_number);
    let is_unrecorded = |number| {
        let is_newer = number >= catalog.next_file
            && oldest_log.is_some_and(|log| has_lost_log || !names_a_log && log > number);
        is_newer && !catalog.lists_table(number)
    };
    listing
        .files
        .iter()
        .copied()
        .find(|name| name.is_table() && name.number().is_some_and(is_unrecorded))
}

pub(super) fn read_catalog(dir: &Directory) -> Result<ManifestState> {
    Ok(Manifest::read(dir.open(manifest::read_current(dir)?)?)?.state)
}

/// The files that the readable start of a MANIFEST has finished with.
#[derive(Default)]
struct Retired {
    catalog: ManifestState,
    removed: BTreeSet<FileNumber>,
}

impl Retired {
    fn read(dir: &Directory, name: FileName) -> Self {
        let mut retired = Self::default();
        // However far the reading gets, the edits before that point are true.
        let _ = dir.open(name).and_then(|file| {
            manifest::read_edits(&mut crate::wal::Reader::new(file), |edit| {
                let (_, edit) = edit?;
                retired.removed.extend(edit.removed.iter().map(|&(_, number)| number));
                retired.catalog.apply(edit);
                Ok(())
            })
        });
        retired
    }

    fn has_table(&self, number: FileNumber) -> bool {
        self.removed.contains(&number) && !self.catalog.lists_table(number)
    }
}

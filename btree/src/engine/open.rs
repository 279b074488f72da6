//! Telling what a directory holds, and opening, creating or removing a tree there.

use std::path::Path;
use std::sync::Arc;

use stepwell::{Error, ErrorKind, Result, SetAside};

use super::primary::Primary;
use super::role::Engine;
use super::upkeep::Upkeep;
use crate::error;
use crate::fs::{Directory, FileName, Listing, sync};
use crate::options::Options;
use crate::page::{Kind, PAGE_SIZE, Page, PageId};
use crate::redo::control;
use crate::storage::{Capture, Checkpoints, Pool, Source, Storage, locate, space};
use crate::undo::{UndoLog, Views};

/// How often a read-only open starts again because a writer has got in its way.
const MOST_ATTEMPTS: usize = 20;

#[derive(PartialEq, Eq)]
enum Contents {
    /// Nothing, or what an interrupted creation leaves.
    Vacant,
    /// The same beside the files of some other program.
    OtherFiles,
    /// Whether or not it can be opened.
    Tree,
}

fn is_trees(listing: &Listing) -> bool {
    listing.files.iter().any(|&name| name != FileName::Lock)
}

/// Fails if the directory is another engine's.
fn scan(dir: &Directory) -> Result<(Listing, Contents)> {
    let listing = dir.list()?;
    if listing.files.contains(&FileName::Control) || has_data(dir, &listing)? {
        return Ok((listing, Contents::Tree));
    }
    // A mount point has `lost+found`, and a tree that was destroyed may have left `lost`.
    let mut strangers =
        listing.strangers.iter().filter(|name| !matches!(&name[..], "lost" | "lost+found"));
    if let Some(name) = strangers.clone().find(|name| is_leveldbs(name)) {
        let name = name.escape_debug();
        let message =
            format!("this is a database of LevelDB's kind (it has {name}), not a B+ tree");
        return Err(error::in_file(ErrorKind::OtherEngine, message, dir.path()));
    }
    let contents = if strangers.next().is_some() { Contents::OtherFiles } else { Contents::Vacant };
    Ok((listing, contents))
}

fn is_leveldbs(name: &str) -> bool {
    let is_numbered = |(number, kind): (&str, &str)| {
        number.parse::<u64>().is_ok() && matches!(kind, "ldb" | "sst" | "log")
    };
    name == "CURRENT"
        || name.starts_with("MANIFEST-")
        || name.split_once('.').is_some_and(is_numbered)
}

fn other_files(dir: &Directory) -> Error {
    let message = "this directory holds other files and no B+ tree";
    error::in_file(ErrorKind::NotADatabase, message, dir.path())
}

/// A tree that has lost its control file must not be taken for one that was never finished.
fn has_data(dir: &Directory, listing: &Listing) -> Result<bool> {
    for &name in &listing.files {
        let when_new = match name {
            FileName::Pages => u64::from(PageId::FIXED) * PAGE_SIZE as u64,
            FileName::Redo(_) | FileName::Doublewrite => 0,
            _ => continue,
        };
        if dir.size_of(name)? > when_new {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(crate) fn exists(dir: &Directory) -> Result<bool> {
    match dir.list() {
        Err(error) if error.kind() == ErrorKind::NotADatabase => Ok(false),
        listing => {
            Ok(listing?.files.iter().any(|it| matches!(it, FileName::Control | FileName::Pages)))
        }
    }
}

/// Whether the options allow opening what `dir` holds.
fn admit(options: &Options, dir: &Directory) -> Result<(Listing, Contents)> {
    let (listing, contents) = scan(dir)?;
    let refusal = |kind, message| Err(error::in_file(kind, message, dir.path()));
    match contents {
        Contents::OtherFiles if options.read_only || options.create_if_missing != Some(true) => {
            Err(other_files(dir))
        }
        Contents::Vacant if options.read_only || options.create_if_missing == Some(false) => {
            refusal(ErrorKind::NotFound, "there is no database here")
        }
        Contents::Tree if options.error_if_exists => {
            refusal(ErrorKind::AlreadyExists, "there is a database here already")
        }
        _ => Ok((listing, contents)),
    }
}

pub(crate) fn open(options: &Options, path: &Path) -> Result<Engine> {
    if path.as_os_str().is_empty() {
        return Err(error::plain(ErrorKind::InvalidArgument, "the database's path is empty"));
    }
    let dir = options.directory(path);
    let pages = dir.path_of(FileName::Pages);
    let opened = match admit(options, &dir)? {
        _ if options.read_only => open_read_only(options, &dir.anchored()),
        (_, Contents::Tree) => open_to_write(options, dir.anchored()),
        _ => dir.create().and_then(|()| open_to_write(options, dir.anchored())),
    };
    opened.map_err(|error| locate(error, &pages))
}

fn open_to_write(options: &Options, dir: Directory) -> Result<Engine> {
    let lock = dir.lock()?;
    if let (listing, Contents::Vacant | Contents::OtherFiles) = admit(options, &dir)? {
        listing.segments().try_for_each(|segment| dir.remove(FileName::Redo(segment)))?;
        Capture::create(&dir, first_pages())?;
    }
    let (source, report) = capture(options, &dir)?.recover(options.batch_len())?;
    let (mut engine, undo_logs) = assemble(options, &dir, source, report)?;
    let storage = Storage::on(&engine.pool).expect("a recovered tree can be written");
    let checkpoints = Checkpoints::start(dir, options.log_size, &storage)?;
    let upkeep = Upkeep::start(storage, engine.views.clone(), checkpoints, undo_logs)?;
    engine.promote(Primary::new(upkeep, lock));
    Ok(engine)
}

fn first_pages() -> [Page; PageId::FIXED as usize] {
    let empty = |id, kind| {
        let mut page = Page::blank();
        page.format(id, kind, 0);
        page
    };
    [
        space::first_map(),
        empty(PageId::ROOT, Kind::Node),
        empty(PageId::UNDO_DIRECTORY, Kind::UndoDirectory),
    ]
}

fn capture(options: &Options, dir: &Directory) -> Result<Capture> {
    let capture = Capture::take(dir)?;
    match capture.damage() {
        Some(damage) if options.paranoid_checks => Err(damage),
        _ => Ok(capture),
    }
}

/// A writer's checkpoint can remove a segment under the reader, or overwrite a page, and an append can
/// look like damage. So a failure counts only if it comes twice, with no checkpoint in between.
fn open_read_only(options: &Options, dir: &Directory) -> Result<Engine> {
    let mut failed_at = None;
    for _ in 0..MOST_ATTEMPTS {
        let checkpoint = control::read(dir)?;
        let opened = capture(options, dir).and_then(|capture| {
            let (source, report) = capture.freeze();
            Ok(assemble(options, dir, source, report)?.0)
        });
        let is_doubtful = match &opened {
            Ok(engine) => !engine.recovery_report.is_empty(),
            Err(error) => error.kind() != ErrorKind::Io,
        };
        if !is_doubtful || failed_at == Some(control::read(dir)?) {
            return opened;
        }
        failed_at = Some(checkpoint);
    }
    Err(error::stale(dir.path()))
}

/// An engine that can read. The changes of writers that were cut off are hidden from it.
fn assemble(
    options: &Options,
    dir: &Directory,
    source: Source,
    recovery_report: Vec<SetAside>,
) -> Result<(Engine, Vec<UndoLog>)> {
    let pool = Arc::new(Pool::new(source, dir.path_of(FileName::Pages), options.pool_pages()));
    let undo_logs = UndoLog::read_all(|id| Ok(pool.image(id)?.page))?;
    let last = undo_logs.iter().map(|log| log.writer).max().unwrap_or(0);
    let cut_off = undo_logs.iter().filter(|log| log.open.is_some()).map(|log| log.writer);
    let engine =
        Engine::new(dir.path().into(), recovery_report, pool, Views::new(last, cut_off.collect()));
    Ok((engine, undo_logs))
}

pub(crate) fn destroy(dir: &Directory) -> Result<()> {
    let (listing, contents) = scan(dir)?;
    if contents == Contents::OtherFiles && !is_trees(&listing) {
        return Err(other_files(dir));
    }
    if !listing.files.is_empty() {
        let lock = dir.lock()?;
        let (listing, _) = scan(dir)?;
        if is_trees(&listing) {
            // Without this file what is left never opens, and can be destroyed again.
            dir.remove(FileName::Control)?;
            sync!(dir)?;
            let mut rest = listing.files.into_iter().filter(|&name| name != FileName::Lock);
            rest.try_for_each(|name| dir.remove(name))?;
            sync!(dir)?;
        }
        dir.remove(FileName::Lock)?;
        drop(lock);
    }
    dir.remove_if_empty();
    Ok(())
}

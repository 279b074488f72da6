//! Finding the databases below a directory.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::engine::{self, Engine};
use crate::escape;

/// Where `stepwell copy` and `stepwell rollback` build a database, inside their target.
pub const UNFINISHED_COPY: &str = "unfinished-copy";
/// A suggestion looks no deeper and no longer than this, so that `/` gets a quick answer.
const HINT_DEPTH: usize = 6;
const HINT_ENTRIES: usize = 50_000;
const HINT_LINES: usize = 20;

/// The databases of either engine at and below `root`, in the order of their names, and what could not be listed.
/// It follows no links below `root`, and takes neither a database's `lost/` nor an unfinished copy for one.
pub fn databases(root: &Path) -> impl Iterator<Item = Result<PathBuf, walkdir::Error>> {
    search(WalkDir::new(root), usize::MAX)
}

fn search(walk: WalkDir, entries: usize) -> impl Iterator<Item = Result<PathBuf, walkdir::Error>> {
    let is_left_out = |entry: &walkdir::DirEntry| {
        let (name, in_database) = (entry.file_name(), |parent| Engine::of(parent).is_some());
        let is_lost = name == "lost" && entry.path().parent().is_some_and(in_database);
        entry.depth() > 0 && (is_lost || name == UNFINISHED_COPY)
    };
    let walk = walk.sort_by_file_name().into_iter().filter_entry(move |entry| !is_left_out(entry));
    walk.take(entries).filter_map(|entry| match entry {
        Ok(entry) if entry.depth() > 0 && !entry.file_type().is_dir() => None,
        Ok(entry) => Engine::of(entry.path()).map(|_| Ok(entry.into_path())),
        Err(error) => Some(Err(error)),
    })
}

fn is_zip(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"PK\x03\x04"
}

/// How to get at a database in the archive that `path` is, leads into or holds.
fn unpacking(path: &Path) -> Option<String> {
    let entries = fs::read_dir(path).into_iter().flatten().flatten().take(HINT_ENTRIES);
    let is_named_so = |path: &PathBuf| {
        path.extension().is_some_and(|it| ["zip", "mcworld"].iter().any(|known| it == *known))
    };
    let inside = entries.map(|entry| entry.path()).filter(is_named_so);
    let archive = path.ancestors().map(PathBuf::from).chain(inside).find(|path| is_zip(path))?;
    Some(format!(
        "\n{} is a zip archive. Unpack it first, as with `unzip`; a Minecraft world's database is \
         then in db/.",
        escape::path(&archive)
    ))
}

/// Whether a copy into `dir` is running or was cut off. Some of its files may be in place already.
pub fn holds_unfinished_copy(dir: &Path) -> bool {
    let has_arrived = |engine: &Engine| dir.join(engine.defining_file()).exists();
    dir.join(UNFINISHED_COPY).is_dir() && ![Engine::Lsm, Engine::Btree].iter().any(has_arrived)
}

/// Lines to add to an error about `dir`, which say where a database may be. Empty if nothing hints
/// at one.
pub fn suggestion(dir: &Path) -> String {
    let walk = WalkDir::new(dir).min_depth(1).max_depth(HINT_DEPTH);
    let found: Vec<_> = search(walk, HINT_ENTRIES).flatten().collect();
    if found.is_empty() {
        return unpacking(dir).unwrap_or_default();
    }
    let mut text = String::from("\nDatabases below it:");
    for path in found.iter().take(HINT_LINES) {
        let kind = if engine::is_btree(path) { " (a B+ tree)" } else { "" };
        text += &format!("\n  {}{kind}", escape::path(path));
    }
    if found.len() > HINT_LINES {
        text += &format!("\n  and {} more", found.len() - HINT_LINES);
    }
    text
}

//! Finding the databases below a directory.

use std::path::{Path, PathBuf};

use stepwell::inspect::Options;
use walkdir::WalkDir;

use crate::escape;

/// A suggestion looks no deeper and no longer than this, so that `/` gets a quick answer.
const HINT_DEPTH: usize = 6;
const HINT_ENTRIES: usize = 50_000;
const HINT_LINES: usize = 20;

/// The databases at and below `root`, in the order of their names, and what could not be listed.
/// It follows no links below `root`, and does not take a database's `lost/` for another one.
pub fn databases(root: &Path) -> impl Iterator<Item = Result<PathBuf, walkdir::Error>> {
    search(WalkDir::new(root), usize::MAX)
}

fn search(walk: WalkDir, entries: usize) -> impl Iterator<Item = Result<PathBuf, walkdir::Error>> {
    let is_lost = |entry: &walkdir::DirEntry| {
        let in_database = |parent| Options::new().is_database(parent);
        entry.depth() > 0
            && entry.file_name() == "lost"
            && entry.path().parent().is_some_and(in_database)
    };
    let walk = walk.sort_by_file_name().into_iter().filter_entry(move |entry| !is_lost(entry));
    walk.take(entries).filter_map(|entry| match entry {
        Ok(entry) if entry.depth() > 0 && !entry.file_type().is_dir() => None,
        Ok(entry) => Options::new().is_database(entry.path()).then(|| Ok(entry.into_path())),
        Err(error) => Some(Err(error)),
    })
}

/// Lines to add to an error about `dir`, which name the databases below it. Empty if none is.
pub fn suggestion(dir: &Path) -> String {
    let walk = WalkDir::new(dir).min_depth(1).max_depth(HINT_DEPTH);
    let found: Vec<_> = search(walk, HINT_ENTRIES).flatten().collect();
    if found.is_empty() {
        return String::new();
    }
    let mut text = String::from("\nDatabases below it:");
    for path in found.iter().take(HINT_LINES) {
        text += &format!("\n  {}", escape::path(path));
    }
    if found.len() > HINT_LINES {
        text += &format!("\n  and {} more", found.len() - HINT_LINES);
    }
    text
}

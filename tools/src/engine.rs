//! Telling a B+ tree's directory from an LSM store's.

use std::fmt;
use std::path::Path;

use crate::escape;

/// The file with a B+ tree's pages.
pub const PAGES_FILE: &str = "btree.pages";

/// The two kinds of database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Engine {
    /// A log-structured merge (LSM) store, in LevelDB's format
    Lsm,
    /// A B+ tree in Stepwell's own format, for data that is mostly read
    Btree,
}

impl Engine {
    /// Whose files `dir` holds, healthy or not. If it cannot be listed, an open will say why.
    pub fn of(dir: &Path) -> Option<Self> {
        if is_btree(dir) {
            return Some(Self::Btree);
        }
        stepwell::inspect::Options::new().is_database(dir).then_some(Self::Lsm)
    }

    /// An open that finds a database's other files without this one fails.
    pub fn defining_file(self) -> &'static str {
        match self {
            Self::Lsm => "CURRENT",
            Self::Btree => PAGES_FILE,
        }
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lsm => "an LSM store",
            Self::Btree => "a B+ tree",
        })
    }
}

/// Whether `dir` is a B+ tree's directory.
pub fn is_btree(dir: &Path) -> bool {
    stepwell_btree::Options::new().exists(dir).unwrap_or(false)
}

/// Whether `path` has the name of one of a B+ tree's files, wherever it lies. The tree's crate
/// recognises only whole directories, so a test holds this list to the files that it writes.
pub fn is_btree_file(path: &Path) -> bool {
    let name = path.file_name().and_then(|name| name.to_str()?.strip_prefix("btree."));
    let is_known = |name: &str| {
        matches!(name, "pages" | "control" | "control.tmp" | "doublewrite")
            || name.ends_with(".redo")
    };
    name.is_some_and(is_known) && !path.is_dir()
}

/// If `path` is a B+ tree's directory or one of its files, a clause that says which.
pub fn describe_btree(path: &Path) -> Option<String> {
    let what = if is_btree(path) {
        "a B+ tree's directory"
    } else if is_btree_file(path) && path.is_file() {
        "one of a B+ tree's files"
    } else {
        return None;
    };
    Some(format!("{} is {what}", escape::path(path)))
}

/// If `path` is a B+ tree or one of its files, what to tell someone who took it for LevelDB's.
pub fn explain_btree(path: &Path) -> Option<String> {
    Some(format!(
        "{}, and not in LevelDB's format.\n\
         `stepwell scan DIR` prints a B+ tree's pairs, `stepwell check DIR` verifies it, and \
         `stepwell copy DIR NEW --engine lsm` converts it.",
        describe_btree(path)?
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_names_here_are_those_of_a_real_trees_files() {
        let dir = tempfile::tempdir().unwrap();
        let tree = stepwell_btree::Tree::open(dir.path()).unwrap();
        tree.put("key", "value").unwrap();
        tree.flush().unwrap();
        for entry in std::fs::read_dir(dir.path()).unwrap() {
            let path = entry.unwrap().path();
            // An LSM store has a lock file of the same name.
            assert_eq!(is_btree_file(&path), !path.ends_with("LOCK"), "{path:?}");
        }
        assert!(dir.path().join(PAGES_FILE).is_file());
    }
}

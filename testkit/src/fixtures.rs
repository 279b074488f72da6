//! Stored formats, as releases wrote them and as this version does.

use std::path::{Path, PathBuf};

use crate::files;

/// The directories in a crate's `tests/fixtures` whose names have `part`. There must be one.
pub fn released(manifest_dir: &str, part: &str) -> Vec<PathBuf> {
    let sets = files::named(&Path::new(manifest_dir).join("tests/fixtures"), part);
    assert!(!sets.is_empty(), "no fixture is named {part}");
    sets
}

/// Has `write` fill a new directory, and `check` read it. If the environment variable is set, it names
/// that directory, which then stays to be committed.
pub fn write_and_check(variable: &str, write: impl FnOnce(&Path), check: impl FnOnce(&Path)) {
    let scratch = tempfile::tempdir().expect("a temporary directory");
    let set = std::env::var_os(variable).map_or(scratch.path().join("set"), PathBuf::from);
    std::fs::create_dir(&set).expect("a new directory");
    write(&set);
    check(&set);
}

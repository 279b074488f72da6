//! Opening a B+ tree, and what it cannot take.

use std::path::Path;

use stepwell::ErrorKind;
use stepwell_btree::{MAX_KEY_LEN, Options, Tree};
use stepwell_tools::exit::{Failure, Outcome, Status, note};
use stepwell_tools::{engine, escape};

use crate::editor::Missing;

fn to_look() -> Options {
    Options::new().read_only(true).create_if_missing(false)
}

fn open(options: &Options, dir: &Path) -> Outcome<Tree> {
    options.open(dir).map_err(|error| match engine::is_btree(dir) {
        true => Failure::if_unfinished_copy(dir).err().unwrap_or_else(|| error.into()),
        false => Failure::of_opening(dir, error),
    })
}

/// Refuses a damaged redo log. A tree has no repair, so the advice is to load what can be read.
fn open_whole(options: Options, dir: &Path) -> Outcome<Tree> {
    open(&options.paranoid_checks(true), dir).map_err(|mut failure| {
        if failure.status == Status::Damage && to_look().open(dir).is_ok() {
            failure.message += "\nTo keep the writes before the damage: `stepwell scan DIR --format \
                hex | stepwell load NEW - --format hex --sorted --engine btree`";
        }
        failure
    })
}

/// A handle that changes no file and takes no lock. If the redo log is damaged, it shows the writes
/// before the damage.
pub(crate) fn read_only(dir: &Path) -> Outcome<Tree> {
    open(&to_look(), dir)
}

/// A read-only handle for a copy. A damaged log is refused, since the copy would pass for whole.
pub(crate) fn to_copy(dir: &Path) -> Outcome<Tree> {
    open_whole(to_look(), dir)
}

/// A damaged log is refused: an ordinary open would set aside the writes after the damage.
pub(crate) fn to_write(dir: &Path, missing: Missing) -> Outcome<Tree> {
    let options = Options::new();
    let options = match missing {
        Missing::Create => options,
        Missing::Refuse => options.create_if_missing(false),
    };
    let tree = open_whole(options, dir)?;
    tree.recovery_report().iter().for_each(note);
    Ok(tree)
}

/// Whether `dir` has only what a creation that was cut short leaves.
pub(crate) fn is_vacant(dir: &Path) -> bool {
    to_look().open(dir).is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

pub(crate) fn check_key(key: &[u8]) -> Result<(), String> {
    if key.len() <= MAX_KEY_LEN {
        return Ok(());
    }
    let (len, key) = (key.len(), escape::excerpt(key, 60));
    Err(format!("the key {key} has {len} bytes, and a B+ tree takes at most {MAX_KEY_LEN}"))
}

//! Checkpoints and backups.

use stepwell::{BackupStore, Options};

use super::snapshots::freeze;
use super::standbys;
use crate::check::Check;
use crate::model::Harness;

/// A directory of this harness's own.
fn copies_dir(harness: &impl Harness) -> String {
    format!("copies{}", harness.model().profile().key_space.unwrap_or_default())
}

fn check_copy<H: Harness>(harness: &mut H, options: Options, path: &str) -> Check {
    let options = options.write_buffer_size(standbys::WRITE_BUFFER).paranoid_checks(true);
    let copy = options.create_if_missing(false).open(path)?;
    freeze(harness, &copy, H::check_pairs)?;
    if harness.model().profile().keeps_changes && harness.rng().bool() {
        standbys::start_from_copy(harness, copy)?;
    }
    Ok(())
}

pub(super) fn checkpoint(harness: &mut impl Harness) -> Check {
    let path = format!("{}/{}", copies_dir(harness), harness.rng().u64(..));
    if harness.excuse(harness.db().checkpoint(&path))?.is_none() {
        return Ok(());
    }
    let options = harness.options().file_system(harness.file_system_for_copies());
    check_copy(harness, options, &path)
}

pub(super) fn back_up(harness: &mut impl Harness) -> Check {
    let store_path = format!("{}/backups", copies_dir(harness));
    let store = BackupStore::with_file_system(&store_path, harness.file_system());
    let made = store.create(&harness.db()).and_then(|backup| store.prune(2).map(|_| backup));
    let Some(backup) = harness.excuse(made)? else { return Ok(()) };
    let path = format!("{}/{}", copies_dir(harness), harness.rng().u64(..));
    let file_system = harness.file_system_for_copies();
    BackupStore::with_file_system(store_path, file_system.clone()).restore(backup.id, &path)?;
    let options = harness.options().file_system(file_system);
    check_copy(harness, options, &path)
}

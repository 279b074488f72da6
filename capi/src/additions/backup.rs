//! Copies of a database: read-only handles, checkpoints and backups.

use std::time::UNIX_EPOCH;

use stepwell::BackupStore;

use crate::callbacks::State;
use crate::db::Database;
use crate::memory::Text;
use crate::status::ErrorOut;

/// `stepwell_backup_t`.
#[repr(C)]
struct Backup {
    id: u64,
    created: u64,
    files: u64,
    bytes: u64,
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_catch_up(db: &Database, error: ErrorOut<'_>) {
    error.catch(|| Ok(db.db.catch_up()?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_checkpoint(db: &Database, destination: Text, error: ErrorOut<'_>) {
    error.catch(|| Ok(db.db.checkpoint(destination.path())?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_backup_create(db: &Database, store: Text, error: ErrorOut<'_>) -> u64 {
    error.catch(|| Ok(BackupStore::new(store.path()).create(&db.db)?.id)).unwrap_or(0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_backup_list(
    store: Text,
    state: State,
    visit: unsafe extern "C" fn(State, &Backup),
    error: ErrorOut<'_>,
) {
    for backup in error.catch(|| Ok(BackupStore::new(store.path()).list()?)).unwrap_or_default() {
        let created = backup.created.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let (id, files, bytes) = (backup.id, backup.files as u64, backup.bytes);
        // SAFETY: the caller's function gets its own state, and a struct that outlives the call.
        unsafe { visit(state, &Backup { id, created, files, bytes }) }
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_backup_verify(store: Text, id: u64, error: ErrorOut<'_>) {
    error.catch(|| Ok(BackupStore::new(store.path()).verify(id)?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_backup_restore(store: Text, id: u64, to: Text, error: ErrorOut<'_>) {
    error.catch(|| Ok(BackupStore::new(store.path()).restore(id, to.path())?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_backup_prune(store: Text, keep: usize, error: ErrorOut<'_>) -> usize {
    error.catch(|| Ok(BackupStore::new(store.path()).prune(keep)?.len())).unwrap_or(0)
}

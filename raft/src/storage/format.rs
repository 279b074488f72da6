//! The mark by which a database is known for a Raft log or a state machine, and for which version.

use std::io;

use serde::de::DeserializeOwned;
use stepwell::{Db, WriteBatch};

use crate::encoding::decode;
use crate::error::invalid_data;

const VERSION: &[u8] = b"1";

/// Marks an empty database under `key`, and refuses one that has pairs and no mark. `role` says
/// what it was taken for.
pub(super) fn claim(db: &Db, key: &[u8], role: &str) -> io::Result<()> {
    if is_marked(db, key)? {
        return Ok(());
    }
    if db.iter().keys().next().transpose()?.is_some() {
        let path = db.path().display();
        return Err(invalid_data(format!("{path} is a database of another program, not {role}")));
    }
    let mut batch = WriteBatch::new();
    mark(&mut batch, key);
    Ok(db.write_sync(&batch)?)
}

pub(super) fn mark(batch: &mut WriteBatch, key: &[u8]) {
    batch.put(key, VERSION);
}

/// Fails for the mark of another version.
pub(super) fn is_marked(db: &Db, key: &[u8]) -> io::Result<bool> {
    match db.get(key)? {
        Some(version) if version != VERSION => Err(invalid_data(format!(
            "{} has version {} of the replication format, which needs a later Stepwell",
            db.path().display(),
            version[..version.len().min(20)].escape_ascii()
        ))),
        found => Ok(found.is_some()),
    }
}

pub(super) fn read_record<T: DeserializeOwned>(db: &Db, key: &[u8]) -> io::Result<Option<T>> {
    let record = db.get_with(key, decode)?.transpose();
    record.map_err(|error| invalid_data(format!("{}: {error}", db.path().display())))
}

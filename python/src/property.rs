//! What a database says about itself: statistics and properties.

use stepwell::{Db, Result, Stats};

use crate::interpreter::cancellation::is_cancellation;

pub(crate) fn stats(db: &Db) -> Result<Stats> {
    let mut stats = db.stats()?;
    // The engine takes a compaction that Ctrl-C has stopped for one that failed.
    stats.last_background_error.take_if(|error| is_cancellation(error));
    Ok(stats)
}

pub(crate) fn property(db: &Db, name: &[u8]) -> Result<Option<String>> {
    match name {
        b"stepwell.prometheus" => Ok(Some(stats(db)?.to_prometheus())),
        _ => db.property(&String::from_utf8_lossy(name)),
    }
}

//! Values that expire: each starts with its deadline, reads check it, and compaction frees the space.
//!
//!     cargo run --example expiry

use std::time::SystemTime;

use stepwell::{Db, Decision, MemoryFileSystem, Options};

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// The rest of a stored value, unless its time is up.
fn if_fresh(stored: &[u8]) -> Option<&[u8]> {
    let (deadline, value) = stored.split_first_chunk()?;
    (u64::from_be_bytes(*deadline) > now()).then_some(value)
}

fn put_for(db: &Db, key: &str, value: &str, seconds: u64) -> stepwell::Result<()> {
    db.put(key, [&(now() + seconds).to_be_bytes(), value.as_bytes()].concat())
}

/// A value may expire long before a compaction reaches it.
fn get(db: &Db, key: &str) -> stepwell::Result<Option<Vec<u8>>> {
    Ok(db.get_with(key, |stored| if_fresh(stored).map(<[u8]>::to_vec))?.flatten())
}

fn count(db: &Db) -> stepwell::Result<usize> {
    db.iter().keys().try_fold(0, |count, key| key.map(|_| count + 1))
}

fn main() -> stepwell::Result<()> {
    let db = Options::new()
        .file_system(MemoryFileSystem::new())
        .compaction_filter(|_, stored| {
            if_fresh(stored).map_or(Decision::Remove, |_| Decision::Keep)
        })
        .open("tokens")?;
    put_for(&db, "token:old", "expires at once", 0)?;
    put_for(&db, "token:new", "lasts an hour", 3600)?;
    for key in ["token:old", "token:new"] {
        println!("{key} is {}", if get(&db, key)?.is_some() { "valid" } else { "expired" });
    }
    println!("{} pairs are stored", count(&db)?);
    db.compact(..)?;
    println!("{} after a compaction", count(&db)?);
    Ok(())
}

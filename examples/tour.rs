//! Writes a million pairs, reopens the database, reads and scans it, and leaves it to be inspected.
//!
//!     cargo run --release --example tour [DIRECTORY]

use std::path::PathBuf;
use std::time::Instant;

use stepwell::{Db, WriteBatch};

const USERS: u64 = 1_000_000;

fn key(user: u64) -> String {
    format!("user:{user:07}")
}

/// Visits every user once, in a scattered order.
fn scattered() -> impl Iterator<Item = u64> {
    (0..USERS).map(|n| n * 7919 % USERS)
}

fn main() -> stepwell::Result<()> {
    let path = std::env::args_os().nth(1).map_or_else(|| "tour.db".into(), PathBuf::from);

    let start = Instant::now();
    let db = Db::open(&path)?;
    for user in scattered() {
        db.put(key(user), format!(r#"{{"id":{user},"plan":"free","visits":{}}}"#, user % 97))?;
    }
    db.close()?;
    println!("wrote {USERS} pairs in {:.2?}", start.elapsed());

    let start = Instant::now();
    let db = Db::open(&path)?;
    println!("reopened in {:.2?}", start.elapsed());

    let (start, mut found) = (Instant::now(), 0);
    for user in scattered().take(200_000) {
        found += u64::from(db.get(key(user))?.is_some());
    }
    println!("found {found} keys in {:.2?}", start.elapsed());

    let (start, mut pairs) = (Instant::now(), 0);
    let mut cursor = db.cursor();
    cursor.first()?;
    while cursor.entry().is_some() {
        pairs += 1;
        cursor.next()?;
    }
    println!("scanned {pairs} pairs in {:.2?}", start.elapsed());

    let before = db.snapshot();
    let mut batch = WriteBatch::new();
    batch.put(key(41), r#"{"id":41,"plan":"paid"}"#);
    batch.delete(key(42));
    db.write_sync(&batch)?;
    for (when, pairs) in
        [("before", before.range(key(41)..key(43))), ("after", db.range(key(41)..key(43)))]
    {
        println!("{when} a batch:");
        for pair in pairs {
            let (key, value) = pair?;
            println!("  {} = {}", String::from_utf8_lossy(&key), String::from_utf8_lossy(&value));
        }
    }

    db.close()?;
    println!(
        "look inside with: cargo run --release -p stepwell-tools --bin ldbdump -- --levels {}",
        path.display()
    );
    Ok(())
}

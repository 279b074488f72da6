//! Values that expire: reads never show them late, and their space comes back with no further write.
//!
//!     cargo run --example expiry

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::{Duration, SystemTime};

use stepwell::{Iter, MemoryFileSystem, Options};

const MINUTE: Duration = Duration::from_secs(60);
const VISITORS: usize = 50_000;

fn count(pairs: Iter) -> stepwell::Result<usize> {
    pairs.keys().try_fold(0, |count, key| key.map(|_| count + 1))
}

fn main() -> stepwell::Result<()> {
    // A service would leave the system's clock in place. This one moves only when it is told to.
    let (start, minutes) = (SystemTime::now(), Arc::new(AtomicU32::new(0)));
    let passed = minutes.clone();
    let db = Options::new()
        .file_system(MemoryFileSystem::new())
        .clock(move || start + MINUTE * passed.load(Ordering::Relaxed))
        .open("tokens")?;

    let tokens = db.keyspace("token/").expiring(15 * MINUTE);
    for visitor in 0..VISITORS {
        tokens.put(format!("visitor {visitor}"), "lasts a quarter of an hour")?;
    }
    tokens.put_for("admin", "lasts an hour", 60 * MINUTE)?;

    for (minute, expected) in [(14, VISITORS + 1), (15, 1)] {
        minutes.store(minute, Ordering::Relaxed);
        let valid = count(tokens.iter())?;
        println!("valid after {minute} minutes: {valid}");
        assert_eq!(valid, expected);
    }

    // The database itself shows what is stored, expired or not.
    while count(db.iter())? > 1 {
        thread::sleep(Duration::from_millis(100));
    }
    println!("background work has removed the {VISITORS} that expired");
    assert!(tokens.contains_key("admin")?);
    Ok(())
}

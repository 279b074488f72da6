//! What a database says about itself: properties, in LevelDB's layout, and the sizes of ranges.

use std::ptr;

use crate::db::Database;
use crate::memory::{Text, array, hand_over};

#[unsafe(no_mangle)]
extern "C" fn leveldb_property_value(db: &Database, name: Text) -> *mut u8 {
    let copy = || {
        let text = db.db.property(&String::from_utf8_lossy(name.bytes()))?;
        text.map(|text| hand_over(text.as_bytes())).transpose()
    };
    db.logging("reading a property", copy).flatten().unwrap_or(ptr::null_mut())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_approximate_sizes(
    db: &Database,
    count: std::ffi::c_int,
    starts: *const *const u8,
    start_lens: *const usize,
    limits: *const *const u8,
    limit_lens: *const usize,
    sizes: *mut u64,
) {
    for n in 0..usize::try_from(count).unwrap_or(0) {
        // SAFETY: by the contract each array has `count` items, and each key has its length.
        unsafe {
            let start = array(*starts.add(n), *start_lens.add(n));
            let limit = array(*limits.add(n), *limit_lens.add(n));
            let size = db.logging("sizing a range", || Ok(db.db.estimate(start..limit)?.bytes));
            sizes.add(n).write(size.unwrap_or(0));
        }
    }
}

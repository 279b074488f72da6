//! Life inside someone else's program. Most of these change or measure their whole process, and so
//! run in one of their own.

/// Defines a test that has its process to itself.
macro_rules! alone {
    ($(#[$attribute:meta])* fn $name:ident() $body:block) => {
        #[test]
        $(#[$attribute])*
        fn $name() {
            let path = concat!(module_path!(), "::", stringify!($name));
            crate::child::isolated(path.split_once("::").unwrap().1, || $body);
        }
    };
}

mod budgets;
mod forks;
mod logs;
mod page_cache;
mod paths;
mod sandbox;
mod system;
mod threads;

use stepwell::{Db, Options};

use crate::{key, noise};

fn small() -> Options {
    Options::new().write_buffer_size(32 << 10).table_size(16 << 10)
}

/// Enough for several flushes and a compaction under [`small`].
fn churn(db: &Db) {
    (0..600).for_each(|n| db.put(key(n * 7 % 200), noise(n, 400)).unwrap());
    db.delete(key(0)).unwrap();
}

/// What [`churn`] leaves.
const CHURNED_PAIRS: usize = 199;

/// Under a `table_size` of 1 KiB, each pair makes a table.
fn load(db: &Db, pairs: usize, value_len: usize, seed: usize) {
    db.bulk_load(|loader| {
        (0..pairs).try_for_each(|n| loader.put(key(n), noise(seed + n, value_len)))
    })
    .unwrap();
}

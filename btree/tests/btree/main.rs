//! The B+ tree through its public API, mostly with a pool of a few dozen pages and a short log.
//!
//! `STEPWELL_BTREE_SCALE=20` runs twenty times the seeds and rounds. `STEPWELL_SEED` replays one seed.

mod agreement;
mod bounds;
mod damage;
mod data;
mod failed_calls;
mod faults;
mod fixtures;
mod forged;
mod generations;
mod heap;
mod history;
mod latches;
mod model;
mod opening;
mod power_cuts;
mod processes;
mod read_only;
mod several_writers;
mod shape;
mod snapshots;
mod syncs;
mod threads;
mod workload;

use stepwell_btree::{ErrorKind, Options, Result, Shape, Tree};
use stepwell_testkit::child;
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{Rng, for_each_seed};

/// Where a tree lies on a simulated disk. Its parent has to be created too.
const PATH: &str = "data/tree";
const PAGE: usize = 16 << 10;
/// The pages in the pool of a [`small`] tree.
const POOL: usize = 32;
const LOG_SIZE: usize = 128 << 10;

fn small(disk: &Disk) -> Options {
    Options::new().cache_size(POOL * PAGE).log_size(LOG_SIZE as u64).file_system(disk.clone())
}

/// A new [`small`] tree on a disk of its own.
fn new_tree() -> (Disk, Tree) {
    let disk = Disk::new();
    disk.offer_sync_handles();
    let tree = small(&disk).open(PATH).unwrap();
    (disk, tree)
}

fn scaled(count: usize) -> usize {
    let scale = std::env::var("STEPWELL_BTREE_SCALE");
    count * scale.map_or(1, |scale| scale.parse().expect("STEPWELL_BTREE_SCALE is a number"))
}

fn with_seeds(count: usize, test: impl FnMut(&mut Rng)) {
    for_each_seed(scaled(count) as u64, test);
}

/// The shape once the purge has nothing left to do.
#[track_caller]
fn settled(tree: &Tree) -> Shape {
    tree.wait_for_background().unwrap();
    tree.check().unwrap()
}

fn error_kind<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

/// The bytes in the files whose names end in `.extension`.
fn size_of_files(disk: &Disk, extension: &str) -> usize {
    let sizes = disk.sizes(PATH).into_iter();
    sizes.filter(|(path, _)| path.extension() == Some(extension.as_ref())).map(|file| file.1).sum()
}

/// Panics without a message, for the tests that expect it.
fn panic_quietly() -> ! {
    std::panic::resume_unwind(Box::new("a panic that the test asked for"))
}

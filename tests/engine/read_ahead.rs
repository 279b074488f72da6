//! What reads ask of storage that is slow: how many requests they wait for, and how many bytes.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use stepwell::{Db, FileSystem, MemoryFileSystem, Options, ReadFile, WriteFile};

use crate::{key, noise, table_bytes};

const PAGE: u64 = 4 << 10;

/// A page cache with no read-ahead of its own, like a mapping of a table.
#[derive(Default)]
struct Pages {
    /// Those that have been asked for, and whether each has arrived.
    known: HashMap<(PathBuf, u64), bool>,
    /// Those that have been read, and not released.
    held: BTreeSet<(PathBuf, u64)>,
    counts: Counts,
}

#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    /// Requests that are in flight together take one wait.
    waits: u64,
    fetched_bytes: u64,
    prefetches: u64,
}

#[derive(Clone, Default)]
struct Storage {
    files: MemoryFileSystem,
    pages: Arc<Mutex<Pages>>,
}

impl Storage {
    fn cold(&self, work: impl FnOnce()) -> Counts {
        *self.pages.lock() = Pages::default();
        work();
        self.pages.lock().counts
    }
}

struct File {
    file: Box<dyn ReadFile>,
    path: PathBuf,
    pages: Arc<Mutex<Pages>>,
}

impl File {
    fn pages_of(&self, range: Range<u64>) -> impl Iterator<Item = (PathBuf, u64)> {
        let end = range.end.min(self.file.size().unwrap());
        (range.start / PAGE..end.div_ceil(PAGE)).map(|page| (self.path.clone(), page))
    }
}

impl Pages {
    fn ask_for(&mut self, page: (PathBuf, u64)) -> bool {
        *self.known.entry(page).or_insert_with(|| {
            self.counts.fetched_bytes += PAGE;
            false
        })
    }
}

impl ReadFile for File {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut pages = self.pages.lock();
        for page in self.pages_of(offset..offset + buffer.len() as u64) {
            if !pages.ask_for(page.clone()) {
                pages.counts.waits += 1;
                pages.known.values_mut().for_each(|has_arrived| *has_arrived = true);
            }
            pages.held.insert(page);
        }
        self.file.read_at(buffer, offset)
    }

    fn prefetch(&self, range: Range<u64>) {
        let mut pages = self.pages.lock();
        pages.counts.prefetches += 1;
        self.pages_of(range).for_each(|page| _ = pages.ask_for(page));
    }

    fn is_resident(&self, offset: u64) -> bool {
        self.pages.lock().known.get(&(self.path.clone(), offset / PAGE)) == Some(&true)
    }

    fn release(&self, range: Range<u64>) {
        let mut pages = self.pages.lock();
        self.pages_of(range).for_each(|page| _ = pages.held.remove(&page));
    }
}

impl FileSystem for Storage {
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(File {
            file: self.files.open(path)?,
            path: path.into(),
            pages: self.pages.clone(),
        }))
    }
    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        self.files.create(path)
    }
    fn file_size(&self, path: &Path) -> io::Result<u64> {
        self.files.file_size(path)
    }
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.files.rename(from, to)
    }
    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.files.remove_file(path)
    }
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.files.create_dir(path)
    }
    fn list(&self, path: &Path) -> io::Result<Vec<OsString>> {
        self.files.list(path)
    }
    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        self.files.sync_dir(path)
    }
    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.files.remove_dir(path)
    }
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        self.files.lock(path)
    }
}

const KEYS: usize = 20_000;

/// Every table is open, and reads have long been finding their blocks in memory.
fn warm(value_len: usize) -> (Storage, Db) {
    let storage = Storage::default();
    let db = Options::new().file_system(storage.clone()).cache_size(0).open("db").unwrap();
    db.bulk_load(|loader| (0..KEYS).try_for_each(|n| loader.put(key(n), noise(n, value_len))))
        .unwrap();
    // On another thread, whose run the reads of this one do not take up.
    let scan_twice = || (0..2).for_each(|_| assert_eq!(db.iter().count(), KEYS));
    std::thread::scope(|scope| _ = scope.spawn(scan_twice));
    (storage, db)
}

fn scattered(count: usize) -> impl Iterator<Item = String> {
    (0..count).map(|n| key(n * 7919 % KEYS))
}

#[test]
fn a_lookup_waits_once_for_one_block_and_prefetches_nothing_that_has_been_in_memory() {
    let (storage, db) = warm(1000);
    let look_up = || scattered(500).for_each(|key| assert!(db.contains_key(key).unwrap()));
    let cold = storage.cold(look_up);
    assert!(cold.waits < 560 && cold.fetched_bytes < 500 * 8000, "{cold:?}");
    look_up();
    assert!(storage.pages.lock().counts.prefetches < cold.prefetches + 100);
}

#[test]
fn a_multi_get_has_its_reads_in_flight_together() {
    let (storage, db) = warm(1000);
    let keys: Vec<_> = scattered(1000).collect();
    let cold = storage.cold(|| assert!(db.multi_get(&keys).unwrap().iter().all(Option::is_some)));
    assert!(cold.waits < 20 && cold.fetched_bytes < 1000 * 8000, "{cold:?}");

    let first_are_warm = storage.cold(|| {
        (0..3).for_each(|_| (0..KEYS / 2).for_each(|n| drop(db.get(key(n * 7919 % (KEYS / 2))))));
        storage.pages.lock().counts.waits = 0;
        db.multi_get(&keys).unwrap();
    });
    assert!(first_are_warm.waits < 40, "{first_are_warm:?}");
}

#[test]
fn a_short_scan_reads_little_more_than_it_needs() {
    let (storage, db) = warm(100);
    let scan = |start| assert_eq!(db.range(key(start)..).take(50).count(), 50);
    let cold = storage.cold(|| (0..100).for_each(|n| scan(n * 7919 % 100 * 199)));
    assert!(cold.waits < 250 && cold.fetched_bytes < 100 * 16_000, "{cold:?}");
}

#[test]
fn whole_and_paged_scans_lookups_in_order_and_compactions_read_ahead_and_release_what_they_pass() {
    let (storage, db) = warm(4000);
    let size = table_bytes(&db);
    let works: [&dyn Fn(); 6] = [
        &|| assert_eq!(db.iter().count(), KEYS),
        &|| assert_eq!(db.iter().rev().count(), KEYS),
        &|| (0..KEYS).for_each(|n| assert!(db.contains_key(key(n)).unwrap())),
        &|| (0..KEYS).step_by(10).for_each(|n| assert_eq!(db.range(key(n)..).take(10).count(), 10)),
        &|| {
            (9..KEYS)
                .step_by(10)
                .rev()
                .for_each(|n| assert_eq!(db.range(..=key(n)).rev().take(10).count(), 10))
        },
        &|| db.compact(..).unwrap(),
    ];
    for (index, work) in works.into_iter().enumerate() {
        let cold = storage.cold(work);
        assert!(
            cold.waits < size / (100 << 10) && cold.fetched_bytes < size + size / 10,
            "{index}: {cold:?}"
        );
        // A compaction's inputs are gone.
        assert!(index == 5 || storage.pages.lock().held.len() as u64 * PAGE < size / 2, "{index}");
    }
}

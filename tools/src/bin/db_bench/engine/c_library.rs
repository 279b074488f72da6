//! Another engine, through its C API.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int};
use std::marker::PhantomData;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::slice;

use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

use super::c_api::{Api, Dialect, Object};
use super::comparator::{self, COMPARATOR_NAME};
use super::interface::{Batch, Cursor, Durability, Engine, Move, Store};
use super::settings::Settings;
use crate::workload::kind::Report;

pub(crate) struct CLibrary {
    name: String,
    api: &'static Api,
}

/// An object of the library, with the function that destroys it.
struct Owned(Object, unsafe extern "C" fn(Object));

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: each is made with its own destructor, and nothing that uses it outlives it.
        unsafe { (self.1)(self.0) }
    }
}

/// The options, and after them what they point to, which is dropped later.
struct Options(Owned, #[expect(dead_code, reason = "it is only kept alive")] Vec<Owned>);

/// # Safety
///
/// Unless `len` is zero, `start` points to that many bytes, which live for `'a`.
#[inline]
unsafe fn bytes<'a>(start: *const u8, len: usize) -> &'a [u8] {
    // SAFETY: as the caller promises.
    if len == 0 { &[] } else { unsafe { slice::from_raw_parts(start, len) } }
}

unsafe extern "C" fn compare(
    _: Object,
    a: *const u8,
    a_len: usize,
    b: *const u8,
    b_len: usize,
) -> c_int {
    // SAFETY: the library passes two keys with their lengths.
    unsafe { comparator::compare(bytes(a, a_len), bytes(b, b_len)) as c_int }
}

extern "C" fn comparator_name(_: Object) -> *const c_char {
    COMPARATOR_NAME.as_ptr()
}

extern "C" fn destroy_nothing(_: Object) {}

fn c_path(dir: &Path) -> Outcome<CString> {
    CString::new(dir.as_os_str().as_encoded_bytes()).map_err(|_| Failure::usage("a path has a NUL"))
}

impl CLibrary {
    pub(crate) fn load(path: &Path) -> Outcome<Self> {
        Ok(Self { name: escape::path(path), api: Api::load(path)? })
    }

    fn options(&self, settings: &Settings) -> Options {
        let c = &self.api.shared;
        // SAFETY: the calls follow `c.h`, and whatever the options point to is kept with them.
        unsafe {
            let (options, cache) =
                ((c.options_create)(), (c.cache_create_lru)(settings.cache_size));
            let mut parts = vec![Owned(cache, c.cache_destroy)];
            (c.options_set_create_if_missing)(options, settings.create.into());
            (c.options_set_write_buffer_size)(options, settings.write_buffer_size);
            (c.options_set_compression)(options, settings.snappy.into());
            if let Some(files) = settings.open_files {
                (c.options_set_max_open_files)(options, files);
            }
            if settings.custom_comparator {
                let order =
                    (c.comparator_create)(null_mut(), destroy_nothing, compare, comparator_name);
                (c.options_set_comparator)(options, order);
                parts.push(Owned(order, c.comparator_destroy));
            }
            match &self.api.dialect {
                Dialect::LevelDb(c) => {
                    (c.options_set_cache)(options, cache);
                    if let Some(bytes) = settings.block_size {
                        (c.options_set_block_size)(options, bytes);
                    }
                    if let Some(bytes) = settings.table_size {
                        (c.options_set_max_file_size)(options, bytes);
                    }
                    if let Some(bits) = settings.bloom_bits {
                        let filter = (c.filterpolicy_create_bloom)(bits);
                        (c.options_set_filter_policy)(options, filter);
                        parts.push(Owned(filter, c.filterpolicy_destroy));
                    }
                }
                Dialect::RocksDb(c) => {
                    let table =
                        Owned((c.block_based_options_create)(), c.block_based_options_destroy);
                    (c.block_based_options_set_block_cache)(table.0, cache);
                    if let Some(bytes) = settings.block_size {
                        (c.block_based_options_set_block_size)(table.0, bytes);
                    }
                    if let Some(bytes) = settings.table_size {
                        (c.options_set_target_file_size_base)(options, bytes as u64);
                    }
                    // Here the options take the filter over.
                    if let Some(bits) = settings.bloom_bits {
                        let filter = (c.filterpolicy_create_bloom_full)(bits.into());
                        (c.block_based_options_set_filter_policy)(table.0, filter);
                    }
                    (c.options_set_block_based_table_factory)(options, table.0);
                }
            }
            Options(Owned(options, c.options_destroy), parts)
        }
    }
}

impl Engine for CLibrary {
    type Store = CStore;

    fn name(&self) -> &str {
        &self.name
    }

    fn version(&self) -> String {
        match &self.api.dialect {
            // SAFETY: these take no arguments.
            Dialect::LevelDb(c) => unsafe {
                format!("LevelDB:    version {}.{}", (c.major_version)(), (c.minor_version)())
            },
            Dialect::RocksDb(_) => format!("RocksDB:    {}", self.name),
        }
    }

    fn has_leveldbs_format(&self) -> bool {
        matches!(self.api.dialect, Dialect::LevelDb(_))
    }

    fn open(&self, dir: &Path, settings: &Settings) -> Outcome<CStore> {
        let (api, c) = (self.api, &self.api.shared);
        let (dir, options) = (c_path(dir)?, self.options(settings));
        // SAFETY: the calls follow `c.h`, and the options outlive the database.
        unsafe {
            let db = api.checked(|error| (c.open)(options.0.0, dir.as_ptr(), error))?;
            let write = [0, 1].map(|sync| {
                let write = Owned((c.writeoptions_create)(), c.writeoptions_destroy);
                (c.writeoptions_set_sync)(write.0, sync);
                write
            });
            let read = Owned((c.readoptions_create)(), c.readoptions_destroy);
            Ok(CStore { api, db: Owned(db, c.close), read, write, _options: options })
        }
    }

    fn destroy(&self, dir: &Path, settings: &Settings) -> Outcome {
        let (dir, options) = (c_path(dir)?, self.options(settings));
        // SAFETY: the options and the path are alive.
        self.api.checked(|e| unsafe { (self.api.shared.destroy_db)(options.0.0, dir.as_ptr(), e) })
    }
}

/// The fields are dropped in this order.
pub(crate) struct CStore {
    api: &'static Api,
    db: Owned,
    read: Owned,
    /// Without and with a sync.
    write: [Owned; 2],
    _options: Options,
}

// SAFETY: both engines let threads share a database, and only read the options.
unsafe impl Sync for CStore {}

impl Store for CStore {
    type Batch = CBatch;
    type Cursor<'a> = CCursor<'a>;

    #[inline]
    fn set(&self, key: &[u8], value: Option<&[u8]>) -> Outcome {
        let (c, db, write) = (&self.api.shared, self.db.0, self.write[0].0);
        // SAFETY: the database is open, and each pointer comes with its length.
        self.api.checked(|error| unsafe {
            match value {
                Some(v) => (c.put)(db, write, key.as_ptr(), key.len(), v.as_ptr(), v.len(), error),
                None => (c.delete)(db, write, key.as_ptr(), key.len(), error),
            }
        })
    }

    fn batch(&self) -> CBatch {
        let c = &self.api.shared;
        CBatch {
            api: self.api,
            // SAFETY: the function takes no arguments.
            batch: Owned(unsafe { (c.writebatch_create)() }, c.writebatch_destroy),
        }
    }

    fn write(&self, batch: &mut CBatch, durability: Durability) -> Outcome {
        let (c, write) =
            (&self.api.shared, &self.write[usize::from(durability == Durability::Synced)]);
        // SAFETY: the database is open, and the batch is this library's.
        self.api.checked(|error| unsafe {
            (c.write)(self.db.0, write.0, batch.batch.0, error);
            (c.writebatch_clear)(batch.batch.0);
        })
    }

    #[inline]
    fn get<R>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> R) -> Outcome<Option<R>> {
        let (c, mut len) = (&self.api.shared, 0);
        // SAFETY: as in `set`. A value is `len` bytes that are ours to free.
        unsafe {
            let value = self.api.checked(|error| {
                (c.get)(self.db.0, self.read.0, key.as_ptr(), key.len(), &raw mut len, error)
            })?;
            let value = (!value.is_null()).then(|| Owned(value.cast(), c.free));
            Ok(value.map(|value| read(bytes(value.0.cast(), len))))
        }
    }

    fn cursor(&self) -> CCursor<'_> {
        let c = &self.api.shared;
        // SAFETY: the database is open, and the cursor borrows it.
        let iterator =
            Owned(unsafe { (c.create_iterator)(self.db.0, self.read.0) }, c.iter_destroy);
        CCursor { api: self.api, iterator, is_valid: false, store: PhantomData }
    }

    fn compact(&self) -> Outcome {
        // SAFETY: the database is open, and a null key is an open end.
        unsafe { (self.api.shared.compact_range)(self.db.0, null(), 0, null(), 0) };
        Ok(())
    }

    fn report(&self, report: Report) -> Outcome<String> {
        let name = match (&self.api.dialect, report) {
            (Dialect::LevelDb(_), Report::Levels) => c"leveldb.stats",
            (Dialect::LevelDb(_), Report::Tables) => c"leveldb.sstables",
            (Dialect::RocksDb(_), Report::Levels) => c"rocksdb.stats",
            (Dialect::RocksDb(_), Report::Tables) => c"rocksdb.sstables",
        };
        // SAFETY: the database is open, and the text is ours to free.
        unsafe {
            let text = (self.api.shared.property_value)(self.db.0, name.as_ptr());
            Ok(if text.is_null() { "(failed)".into() } else { self.api.take_text(text) })
        }
    }
}

pub(crate) struct CBatch {
    api: &'static Api,
    batch: Owned,
}

impl Batch for CBatch {
    #[inline]
    fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        let (c, batch) = (&self.api.shared, self.batch.0);
        // SAFETY: each pointer comes with its length.
        unsafe {
            match value {
                Some(v) => (c.writebatch_put)(batch, key.as_ptr(), key.len(), v.as_ptr(), v.len()),
                None => (c.writebatch_delete)(batch, key.as_ptr(), key.len()),
            }
        }
    }
}

pub(crate) struct CCursor<'a> {
    api: &'static Api,
    iterator: Owned,
    is_valid: bool,
    store: PhantomData<&'a CStore>,
}

impl Cursor for CCursor<'_> {
    #[inline]
    fn go(&mut self, movement: Move<'_>) -> Outcome<Option<(&[u8], &[u8])>> {
        let (c, iterator) = (&self.api.shared, self.iterator.0);
        let (mut key_len, mut value_len) = (0, 0);
        // SAFETY: only a valid iterator steps or is read, and its bytes live until it moves.
        unsafe {
            match movement {
                Move::First => (c.iter_seek_to_first)(iterator),
                Move::Last => (c.iter_seek_to_last)(iterator),
                Move::Seek(key) => (c.iter_seek)(iterator, key.as_ptr(), key.len()),
                Move::Next | Move::Prev if !self.is_valid => return Ok(None),
                Move::Next => (c.iter_next)(iterator),
                Move::Prev => (c.iter_prev)(iterator),
            }
            self.is_valid = (c.iter_valid)(iterator) != 0;
            if !self.is_valid {
                return self
                    .api
                    .checked(|error| (c.iter_get_error)(iterator, error))
                    .map(|()| None);
            }
            let key = (c.iter_key)(iterator, &raw mut key_len);
            let value = (c.iter_value)(iterator, &raw mut value_len);
            Ok(Some((bytes(key, key_len), bytes(value, value_len))))
        }
    }
}

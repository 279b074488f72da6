//! C++ LevelDB through its C API, loaded at run time: `apt-get install libleveldb-dev`.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::Path;
use std::ptr::{self, null_mut};
use std::sync::LazyLock;

use libloading::Library;

use crate::Pairs;

type Object = *mut c_void;
type ErrorOut = *mut *mut c_char;

/// Named by its soname, which Stepwell's own library does not share.
static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let name = std::env::var("STEPWELL_LEVELDB").unwrap_or_else(|_| "libleveldb.so.1d".into());
    // SAFETY: loading LevelDB runs only its static constructors.
    unsafe { Library::new(&name) }.unwrap_or_else(|error| panic!("cannot load {name}: {error}"))
});

/// Calls `leveldb_<name>`. Each argument states its C type.
macro_rules! call {
    ($name:ident($($argument:expr => $type:ty),*) $(-> $result:ty)?) => {{
        let name = concat!("leveldb_", stringify!($name));
        let function = LIBRARY.get::<unsafe extern "C" fn($($type),*) $(-> $result)?>(name);
        function.expect("a function of LevelDB's C API")($($argument),*)
    }};
}

/// How to open a [`LevelDb`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// LevelDB's `paranoid_checks`.
    pub paranoid: bool,
    /// Whether to create a missing database.
    pub create: bool,
}

/// A database open in C++ LevelDB, with a 10-bit Bloom filter and its smallest write buffer.
#[derive(Debug)]
pub struct LevelDb {
    db: Object,
    filter: Object,
    read: Object,
    write: Object,
}

/// Runs a call that reports through an error string.
fn checked<T>(call: impl FnOnce(ErrorOut) -> T) -> Result<T, String> {
    let mut error = null_mut();
    let result = call(&raw mut error);
    if error.is_null() {
        return Ok(result);
    }
    // SAFETY: LevelDB has stored a C string that is ours to free.
    unsafe {
        let message = CStr::from_ptr(error).to_string_lossy().into_owned();
        call!(free(error => *mut c_char));
        Err(message)
    }
}

impl LevelDb {
    /// Opens `path`, or returns LevelDB's error.
    pub fn open(path: &Path, settings: Settings) -> Result<Self, String> {
        let path = CString::new(path.as_os_str().as_encoded_bytes()).expect("a path with no NUL");
        // SAFETY: the calls follow `leveldb/c.h`, and the filter outlives the database.
        unsafe {
            let options = call!(options_create() -> Object);
            let filter = call!(filterpolicy_create_bloom(10 => c_int) -> Object);
            call!(options_set_filter_policy(options => Object, filter => Object));
            call!(options_set_write_buffer_size(options => Object, 64 << 10 => usize));
            call!(options_set_create_if_missing(options => Object, settings.create.into() => u8));
            call!(options_set_paranoid_checks(options => Object, settings.paranoid.into() => u8));
            let db = checked(
                |error| call!(open(options => Object, path.as_ptr() => *const c_char, error => ErrorOut) -> Object),
            );
            call!(options_destroy(options => Object));
            let db = db.inspect_err(|_| call!(filterpolicy_destroy(filter => Object)))?;
            let read = call!(readoptions_create() -> Object);
            call!(readoptions_set_verify_checksums(read => Object, 1 => u8));
            Ok(Self { db, filter, read, write: call!(writeoptions_create() -> Object) })
        }
    }

    /// Sets a key.
    pub fn put(&self, key: &[u8], value: &[u8]) {
        // SAFETY: the database is open, and each pointer comes with its length.
        let put = checked(|error| unsafe {
            call!(put(self.db => Object, self.write => Object, key.as_ptr() => *const u8,
                key.len() => usize, value.as_ptr() => *const u8, value.len() => usize,
                error => ErrorOut));
        });
        put.expect("a put in C++ LevelDB");
    }

    /// Removes a key.
    pub fn delete(&self, key: &[u8]) {
        // SAFETY: as in `put`.
        let deleted = checked(|error| unsafe {
            call!(delete(self.db => Object, self.write => Object, key.as_ptr() => *const u8,
                key.len() => usize, error => ErrorOut));
        });
        deleted.expect("a delete in C++ LevelDB");
    }

    /// Looks a key up, through the filters.
    pub fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        let mut len = 0;
        // SAFETY: as in `put`. A value is `len` bytes that are ours to free.
        unsafe {
            let found = checked(|error| {
                call!(get(self.db => Object, self.read => Object, key.as_ptr() => *const u8,
                    key.len() => usize, &raw mut len => *mut usize, error => ErrorOut) -> *mut u8)
            });
            let found = ptr::NonNull::new(found.expect("a get in C++ LevelDB"))?.as_ptr();
            let value = std::slice::from_raw_parts(found, len).to_vec();
            call!(free(found => *mut u8));
            Some(value)
        }
    }

    /// Compacts the keys from `first` to `last`, or all of them.
    pub fn compact(&self, range: Option<(&[u8], &[u8])>) {
        let raw =
            |key: Option<&[u8]>| key.map_or((ptr::null(), 0), |key| (key.as_ptr(), key.len()));
        let (first, last) = (raw(range.map(|range| range.0)), raw(range.map(|range| range.1)));
        // SAFETY: as in `put`. A null key is an open end.
        unsafe {
            call!(compact_range(self.db => Object, first.0 => *const u8, first.1 => usize,
                last.0 => *const u8, last.1 => usize));
        }
    }

    /// Every pair in order, or LevelDB's error.
    pub fn pairs(&self) -> Result<Pairs, String> {
        let (mut pairs, mut len) = (Vec::new(), 0);
        // SAFETY: the bytes of a valid iterator are copied before it moves.
        unsafe {
            let iter = call!(create_iterator(self.db => Object, self.read => Object) -> Object);
            call!(iter_seek_to_first(iter => Object));
            while call!(iter_valid(iter => Object) -> u8) != 0 {
                let key = call!(iter_key(iter => Object, &raw mut len => *mut usize) -> *const u8);
                let key = std::slice::from_raw_parts(key, len).to_vec();
                let value =
                    call!(iter_value(iter => Object, &raw mut len => *mut usize) -> *const u8);
                pairs.push((key, std::slice::from_raw_parts(value, len).to_vec()));
                call!(iter_next(iter => Object));
            }
            let status = checked(|error| call!(iter_get_error(iter => Object, error => ErrorOut)));
            call!(iter_destroy(iter => Object));
            status.map(|()| pairs)
        }
    }
}

impl Drop for LevelDb {
    fn drop(&mut self) {
        // SAFETY: each object is destroyed once, and the database first.
        unsafe {
            call!(close(self.db => Object));
            call!(filterpolicy_destroy(self.filter => Object));
            call!(readoptions_destroy(self.read => Object));
            call!(writeoptions_destroy(self.write => Object));
        }
    }
}

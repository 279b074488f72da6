//! The functions of LevelDB's C API, and of RocksDB's, which has most of them under another prefix.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;
use std::ptr::null_mut;

use libloading::Library;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome, Status};

pub(super) type Object = *mut c_void;
type Bytes = *const u8;
type Text = *const c_char;
type ErrorOut = *mut *mut c_char;
type Destructor = extern "C" fn(Object);
type Compare = unsafe extern "C" fn(Object, Bytes, usize, Bytes, usize) -> c_int;
type Name = extern "C" fn(Object) -> Text;

/// A struct of functions, each named as in `c.h` without the prefix.
macro_rules! functions {
    ($group:ident { $($name:ident($($argument:ty),*) $(-> $result:ty)?;)* }) => {
        pub(super) struct $group {
            $(pub(super) $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl $group {
            /// The error is the name of a function that the library lacks.
            fn load(library: &'static Library, prefix: &str) -> Result<Self, String> {
                Ok(Self {
                    $($name: {
                        let name = format!("{prefix}_{}", stringify!($name));
                        // SAFETY: the type is the one in `c.h`, and the library stays loaded.
                        *unsafe { library.get(name.as_str()) }.map_err(|_| name.clone())?
                    },)*
                })
            }
        }
    };
}

functions!(Shared {
    open(Object, Text, ErrorOut) -> Object;
    close(Object);
    destroy_db(Object, Text, ErrorOut);
    put(Object, Object, Bytes, usize, Bytes, usize, ErrorOut);
    delete(Object, Object, Bytes, usize, ErrorOut);
    write(Object, Object, Object, ErrorOut);
    get(Object, Object, Bytes, usize, *mut usize, ErrorOut) -> *mut u8;
    compact_range(Object, Bytes, usize, Bytes, usize);
    property_value(Object, Text) -> *mut c_char;
    free(Object);
    create_iterator(Object, Object) -> Object;
    iter_destroy(Object);
    iter_valid(Object) -> u8;
    iter_seek_to_first(Object);
    iter_seek_to_last(Object);
    iter_seek(Object, Bytes, usize);
    iter_next(Object);
    iter_prev(Object);
    iter_key(Object, *mut usize) -> Bytes;
    iter_value(Object, *mut usize) -> Bytes;
    iter_get_error(Object, ErrorOut);
    writebatch_create() -> Object;
    writebatch_destroy(Object);
    writebatch_clear(Object);
    writebatch_put(Object, Bytes, usize, Bytes, usize);
    writebatch_delete(Object, Bytes, usize);
    options_create() -> Object;
    options_destroy(Object);
    options_set_create_if_missing(Object, u8);
    options_set_write_buffer_size(Object, usize);
    options_set_max_open_files(Object, c_int);
    options_set_compression(Object, c_int);
    options_set_comparator(Object, Object);
    comparator_create(Object, Destructor, Compare, Name) -> Object;
    comparator_destroy(Object);
    cache_create_lru(usize) -> Object;
    cache_destroy(Object);
    readoptions_create() -> Object;
    readoptions_destroy(Object);
    writeoptions_create() -> Object;
    writeoptions_destroy(Object);
    writeoptions_set_sync(Object, u8);
});

functions!(LevelDb {
    major_version() -> c_int;
    minor_version() -> c_int;
    options_set_cache(Object, Object);
    options_set_block_size(Object, usize);
    options_set_max_file_size(Object, usize);
    options_set_filter_policy(Object, Object);
    filterpolicy_create_bloom(c_int) -> Object;
    filterpolicy_destroy(Object);
});

functions!(RocksDb {
    options_set_target_file_size_base(Object, u64);
    options_set_block_based_table_factory(Object, Object);
    block_based_options_create() -> Object;
    block_based_options_destroy(Object);
    block_based_options_set_block_cache(Object, Object);
    block_based_options_set_block_size(Object, usize);
    block_based_options_set_filter_policy(Object, Object);
    filterpolicy_create_bloom_full(f64) -> Object;
});

pub(super) enum Dialect {
    LevelDb(LevelDb),
    RocksDb(RocksDb),
}

pub(super) struct Api {
    pub(super) shared: Shared,
    pub(super) dialect: Dialect,
}

impl Api {
    /// The library is never unloaded, since its background threads never end.
    pub(super) fn load(path: &Path) -> Outcome<&'static Self> {
        let shown = escape::path(path);
        // Without a directory, the loader would look everywhere but here.
        let path = if path.is_file() { Path::new(".").join(path) } else { path.to_owned() };
        // SAFETY: the user has asked for this library's code to run.
        let library = unsafe { Library::new(&path) }.map_err(|error| {
            let cause = std::error::Error::source(&error).unwrap_or(&error).to_string();
            Failure::usage(format!("cannot load {shown}: {}", escape::text(cause.as_bytes())))
        })?;
        let library: &'static Library = Box::leak(Box::new(library));
        let load = || match Shared::load(library, "rocksdb") {
            Ok(shared) => {
                Ok(Self { shared, dialect: Dialect::RocksDb(RocksDb::load(library, "rocksdb")?) })
            }
            Err(_) => Ok(Self {
                shared: Shared::load(library, "leveldb")?,
                dialect: Dialect::LevelDb(LevelDb::load(library, "leveldb")?),
            }),
        };
        let api = load().map_err(|name: String| {
            Failure::usage(format!("{shown} lacks LevelDB's and RocksDB's C API: it has no {name}"))
        })?;
        Ok(Box::leak(Box::new(api)))
    }

    /// Runs a call that reports through an error string.
    #[inline]
    pub(super) fn checked<T>(&self, call: impl FnOnce(ErrorOut) -> T) -> Outcome<T> {
        let mut error = null_mut();
        let result = call(&raw mut error);
        if error.is_null() {
            return Ok(result);
        }
        // SAFETY: the library has stored a string that is ours to free.
        let message = unsafe { self.take_text(error) };
        let status = match message.split(':').next() {
            Some("Corruption") => Status::Damage,
            Some("Invalid argument") => Status::Usage,
            _ => Status::System,
        };
        Err(Failure::new(status, message))
    }

    /// Keeps the line ends, and escapes other control characters.
    ///
    /// # Safety
    ///
    /// `text` is a string that the library has allocated and given away.
    pub(super) unsafe fn take_text(&self, text: *mut c_char) -> String {
        // SAFETY: as the caller promises. It is copied before it is freed.
        unsafe {
            let copy = CStr::from_ptr(text).to_string_lossy().into_owned();
            (self.shared.free)(text.cast());
            let shown = |c: char| match c {
                '\n' => c.into(),
                _ if c.is_control() => c.escape_default().to_string(),
                _ => c.into(),
            };
            copy.chars().map(shown).collect::<Vec<String>>().concat()
        }
    }
}

//! `leveldb_iterator_t`.

use std::ptr;
use std::sync::Arc;

use stepwell::{Cursor, Readable};

use crate::db::Database;
use crate::diagnostics::Diagnostics;
use crate::memory::array;
use crate::read::ReadOptions;
use crate::status::{ErrorOut, Failure, Result, guard};

pub(crate) struct Iterator {
    /// The pair that the cursor lends until its next move. C asks for the validity, the key and the
    /// value in three calls, and this makes each of them one load.
    pair: Option<[*const [u8]; 2]>,
    /// `None` if the iterator could not be made.
    cursor: Option<Cursor>,
    /// The first failure, which stays as it does in LevelDB.
    failure: Option<Failure>,
    diagnostics: Arc<Diagnostics>,
}

impl Iterator {
    pub(crate) fn new(
        diagnostics: &Arc<Diagnostics>,
        cursor: impl FnOnce() -> Result<Cursor>,
    ) -> Box<Self> {
        let diagnostics = diagnostics.clone();
        let mut iterator = Box::new(Self { pair: None, cursor: None, failure: None, diagnostics });
        match guard(cursor) {
            Ok(cursor) => iterator.cursor = Some(cursor),
            Err(failure) => iterator.fail(failure),
        }
        iterator
    }

    #[inline(always)]
    fn go(&mut self, step: impl FnOnce(&mut Cursor) -> stepwell::Result<()>) {
        let Self { cursor: Some(cursor), pair, .. } = self else { return };
        let moved = guard(|| {
            step(cursor)?;
            *pair = cursor.entry().map(|(key, value)| [key, value].map(ptr::from_ref));
            Ok(())
        });
        if let Err(failure) = moved {
            self.fail(failure);
        }
    }

    /// Many callers take the end of a scan for the end of the data, so the log is told too.
    #[cold]
    fn fail(&mut self, failure: Failure) {
        self.pair = None;
        if self.failure.is_none() {
            self.diagnostics.report(format_args!("a scan ended early: {failure}"));
            self.failure = Some(failure);
        }
    }

    /// The key or the value, and no bytes where there is no pair.
    #[inline(always)]
    fn lend(&self, part: usize, len: &mut usize) -> *const u8 {
        let bytes = self.pair.map_or(ptr::from_ref(&b"\0"[..0]), |pair| pair[part]);
        *len = bytes.len();
        bytes.cast()
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_create_iterator(db: &Database, options: &ReadOptions) -> Box<Iterator> {
    Iterator::new(&db.diagnostics, || Ok(options.reader(db)?.cursor()))
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_destroy(iterator: Option<Box<Iterator>>) {
    // Letting go of tables may remove their files. There is nobody to tell if that panics.
    let _ = guard(|| {
        drop(iterator);
        Ok(())
    });
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_valid(iterator: &Iterator) -> u8 {
    iterator.pair.is_some().into()
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_seek_to_first(iterator: &mut Iterator) {
    iterator.go(Cursor::first);
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_seek_to_last(iterator: &mut Iterator) {
    iterator.go(Cursor::last);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_iter_seek(iterator: &mut Iterator, key: *const u8, len: usize) {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, len) };
    // The target may lie in the pair that this iterator has lent, which the seek overwrites.
    let holds_target =
        |lent: &*const [u8]| key.as_ptr().addr().wrapping_sub(lent.addr()) < lent.len();
    if iterator.pair.is_some_and(|pair| pair.iter().any(holds_target)) {
        let key = key.to_vec();
        iterator.go(|cursor| cursor.seek_ge(&key[..]));
    } else {
        iterator.go(|cursor| cursor.seek_ge(key));
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_next(iterator: &mut Iterator) {
    iterator.go(Cursor::next);
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_prev(iterator: &mut Iterator) {
    iterator.go(Cursor::prev);
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_key(iterator: &Iterator, len: &mut usize) -> *const u8 {
    iterator.lend(0, len)
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_value(iterator: &Iterator, len: &mut usize) -> *const u8 {
    iterator.lend(1, len)
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_get_error(iterator: &Iterator, error: ErrorOut<'_>) {
    if let Some(failure) = &iterator.failure {
        error.set(failure);
    }
}

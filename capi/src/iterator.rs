//! `leveldb_iterator_t`.

use std::ptr;
use std::sync::Arc;

use stepwell::{Cursor, Readable, sstable};

use crate::db::Database;
use crate::diagnostics::{Diagnostics, Sink};
use crate::memory::array;
use crate::read::ReadOptions;
use crate::status::{ErrorOut, Failure, Result, guard};

pub(crate) struct Iterator {
    /// The pair that the cursor lends until its next move. C asks for the validity, the key and the
    /// value in three calls, and this makes each of them one load.
    pair: Option<[*const [u8]; 2]>,
    source: Source,
    /// The first failure, which stays as it does in LevelDB.
    failure: Option<Failure>,
    diagnostics: Arc<Diagnostics>,
}

#[expect(clippy::large_enum_variant, reason = "the large one is the usual one")]
enum Source {
    Database(Cursor),
    Table(sstable::Cursor),
    /// The iterator could not be made.
    Nothing,
}

#[derive(Clone, Copy)]
enum Move<'a> {
    First,
    Last,
    Seek(&'a [u8]),
    Next,
    Prev,
}

/// Makes a move with either kind of cursor, and gives the pair that it is then at.
macro_rules! make_move {
    ($cursor:expr, $step:expr) => {{
        match $step {
            Move::First => $cursor.first(),
            Move::Last => $cursor.last(),
            Move::Seek(key) => $cursor.seek_ge(key),
            Move::Next => $cursor.next(),
            Move::Prev => $cursor.prev(),
        }?;
        $cursor.entry().map(|(key, value)| [key, value].map(ptr::from_ref))
    }};
}

impl Iterator {
    pub(crate) fn new(
        diagnostics: &Arc<Diagnostics>,
        cursor: impl FnOnce() -> Result<Cursor>,
    ) -> Box<Self> {
        let diagnostics = diagnostics.clone();
        let source = Source::Nothing;
        let mut iterator = Box::new(Self { pair: None, source, failure: None, diagnostics });
        match guard(cursor) {
            Ok(cursor) => iterator.source = Source::Database(cursor),
            Err(failure) => iterator.fail(failure),
        }
        iterator
    }

    pub(crate) fn over_table(cursor: sstable::Cursor) -> Box<Self> {
        let (source, diagnostics) = (Source::Table(cursor), Diagnostics::new(Sink::Nowhere));
        Box::new(Self { pair: None, source, failure: None, diagnostics })
    }

    /// `step` is a function, so that each move is compiled on its own.
    #[inline(always)]
    fn go<'a>(&mut self, step: impl Fn() -> Move<'a>) {
        let Self { source: Source::Database(cursor), pair, .. } = self else {
            return self.go_in_table(step());
        };
        let moved = guard(|| {
            *pair = make_move!(cursor, step());
            Ok(())
        });
        if let Err(failure) = moved {
            self.fail(failure);
        }
    }

    #[inline(never)]
    fn go_in_table(&mut self, step: Move<'_>) {
        let Source::Table(cursor) = &mut self.source else { return };
        match guard(|| Ok(make_move!(cursor, step))) {
            Ok(pair) => self.pair = pair,
            Err(failure) => self.fail(failure),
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
    iterator.go(|| Move::First);
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_seek_to_last(iterator: &mut Iterator) {
    iterator.go(|| Move::Last);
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
        iterator.go(|| Move::Seek(&key));
    } else {
        iterator.go(|| Move::Seek(key));
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_next(iterator: &mut Iterator) {
    iterator.go(|| Move::Next);
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_iter_prev(iterator: &mut Iterator) {
    iterator.go(|| Move::Prev);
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

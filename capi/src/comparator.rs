//! `leveldb_comparator_t`.

use std::cmp::Ordering;
use std::ffi::c_int;
use std::slice;
use std::sync::Arc;

use stepwell::IndexedDbComparator;

use crate::callbacks::{Callbacks, Destructor, State};
use crate::memory::Text;

type Compare = unsafe extern "C" fn(State, *const u8, usize, *const u8, usize) -> c_int;
type Shorten = unsafe extern "C" fn(State, *mut u8, usize, *const u8, usize) -> usize;
type Name = unsafe extern "C" fn(State) -> Text;

#[derive(Clone, Copy)]
pub(crate) struct Functions {
    compare: Compare,
    name: Name,
    shorten: Option<Shorten>,
}

pub(crate) type Comparator = Arc<Callbacks<Functions>>;

/// What the engine holds. It may call this only while a lease keeps the state alive.
pub(crate) struct CustomComparator {
    state: State,
    functions: Functions,
    name: String,
}

impl CustomComparator {
    pub(crate) fn new(comparator: &Comparator) -> Self {
        let (state, functions) = (comparator.state, comparator.functions);
        // SAFETY: `comparator` keeps the state alive.
        let name = unsafe { (functions.name)(state) };
        Self { state, functions, name: String::from_utf8_lossy(name.bytes()).into_owned() }
    }
}

impl stepwell::Comparator for CustomComparator {
    fn name(&self) -> &str {
        &self.name
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        // SAFETY: the state is leased, and the keys outlive the call.
        unsafe { (self.functions.compare)(self.state, a.as_ptr(), a.len(), b.as_ptr(), b.len()) }
            .cmp(&0)
    }

    fn separator(&self, start: &[u8], limit: &[u8]) -> Option<Vec<u8>> {
        let shorten = self.functions.shorten?;
        let mut key = start.to_vec();
        // SAFETY: as in `compare`. By the contract it writes only within `key`.
        let len = unsafe {
            shorten(self.state, key.as_mut_ptr(), key.len(), limit.as_ptr(), limit.len())
        };
        key.truncate(len);
        Some(key)
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_comparator_create(
    state: State,
    destructor: Destructor,
    compare: Compare,
    name: Name,
) -> Box<Comparator> {
    stepwell_comparator_create(state, destructor, compare, name, None)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_comparator_create(
    state: State,
    destructor: Destructor,
    compare: Compare,
    name: Name,
    shorten: Option<Shorten>,
) -> Box<Comparator> {
    Box::new(Callbacks::new(state, destructor, Functions { compare, name, shorten }))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_comparator_create_indexeddb() -> Box<Comparator> {
    unsafe extern "C" fn compare(
        _: State,
        a: *const u8,
        a_len: usize,
        b: *const u8,
        b_len: usize,
    ) -> c_int {
        // SAFETY: the only caller is `CustomComparator`, which passes two slices.
        let (a, b) = unsafe { (slice::from_raw_parts(a, a_len), slice::from_raw_parts(b, b_len)) };
        stepwell::Comparator::compare(&IndexedDbComparator, a, b) as c_int
    }
    extern "C" fn name(_: State) -> Text {
        Text::constant(c"idb_cmp1")
    }
    leveldb_comparator_create(State::NONE, None, compare, name)
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_comparator_destroy(_: Option<Box<Comparator>>) {}

//! `leveldb_filterpolicy_t`.

use std::ffi::c_int;
use std::ptr;
use std::sync::Arc;

use stepwell::{BloomFilter, FilterPolicy};

use crate::callbacks::{Callbacks, Destructor, State};
use crate::memory::{Text, array, arrays, hand_over, take_over};
use crate::status::guard;

type Create =
    unsafe extern "C" fn(State, *const *const u8, *const usize, c_int, &mut usize) -> *mut u8;
type MayMatch = unsafe extern "C" fn(State, *const u8, usize, *const u8, usize) -> u8;
type Name = unsafe extern "C" fn(State) -> Text;

#[derive(Clone, Copy)]
pub(crate) struct Functions {
    create: Create,
    may_match: MayMatch,
    name: Name,
}

pub(crate) enum Policy {
    Bloom(BloomFilter),
    Custom(Arc<Callbacks<Functions>>),
}

/// What the engine holds. It may call this only while a lease keeps the state alive.
pub(crate) struct CustomPolicy {
    state: State,
    functions: Functions,
    name: String,
}

impl CustomPolicy {
    pub(crate) fn new(policy: &Callbacks<Functions>) -> Self {
        let (state, functions) = (policy.state, policy.functions);
        // SAFETY: `policy` keeps the state alive.
        let name = unsafe { (functions.name)(state) };
        Self { state, functions, name: String::from_utf8_lossy(name.bytes()).into_owned() }
    }
}

impl FilterPolicy for CustomPolicy {
    fn name(&self) -> &str {
        &self.name
    }

    fn create(&self, keys: &[&[u8]]) -> Vec<u8> {
        let Ok(count) = c_int::try_from(keys.len()) else { return Vec::new() };
        let (starts, lens): (Vec<_>, Vec<_>) = keys.iter().map(|k| (k.as_ptr(), k.len())).unzip();
        let (create, mut len) = (self.functions.create, 0);
        // SAFETY: the state is leased and the keys outlive the call. By the contract it returns
        // `len` bytes from `malloc`, which are ours.
        unsafe {
            let block = create(self.state, starts.as_ptr(), lens.as_ptr(), count, &mut len);
            take_over(block, len)
        }
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        let may_match = self.functions.may_match;
        // SAFETY: the state is leased, and the bytes outlive the call.
        unsafe {
            may_match(self.state, key.as_ptr(), key.len(), filter.as_ptr(), filter.len()) != 0
        }
    }
}

fn bloom(bits_per_key: c_int) -> BloomFilter {
    BloomFilter::new(bits_per_key.try_into().unwrap_or(0))
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_filterpolicy_create(
    state: State,
    destructor: Destructor,
    create: Create,
    may_match: MayMatch,
    name: Name,
) -> Box<Policy> {
    let functions = Functions { create, may_match, name };
    Box::new(Policy::Custom(Callbacks::new(state, destructor, functions)))
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_filterpolicy_create_bloom(bits_per_key: c_int) -> Box<Policy> {
    Box::new(Policy::Bloom(bloom(bits_per_key)))
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_filterpolicy_destroy(_: Option<Box<Policy>>) {}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_bloom_create(
    bits_per_key: c_int,
    keys: *const *const u8,
    key_lens: *const usize,
    count: usize,
    filter_len: &mut usize,
) -> *mut u8 {
    // SAFETY: by the contract both arrays have `count` items, and each key has its length.
    let keys = unsafe { arrays(keys, key_lens, count) };
    let made = guard(|| {
        let filter = bloom(bits_per_key).create(&keys);
        Ok((hand_over(&filter)?, filter.len()))
    });
    let filter;
    (filter, *filter_len) = made.unwrap_or((ptr::null_mut(), 0));
    filter
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_bloom_may_match(
    key: *const u8,
    key_len: usize,
    filter: *const u8,
    filter_len: usize,
) -> u8 {
    // SAFETY: by the contract each has its length.
    let (key, filter) = unsafe { (array(key, key_len), array(filter, filter_len)) };
    guard(|| Ok(BloomFilter::default().may_contain(filter, key))).unwrap_or(true).into()
}

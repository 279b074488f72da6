//! `stepwell_compaction_filter_t`.

use std::ffi::c_int;
use std::ptr;
use std::sync::Arc;

use stepwell::Decision;

use crate::callbacks::{Callbacks, Destructor, State};
use crate::memory::take_over;

pub(crate) const REMOVE: c_int = 1;
pub(crate) const REPLACE: c_int = 2;

pub(crate) type Decide = unsafe extern "C" fn(
    State,
    *const u8,
    usize,
    *const u8,
    usize,
    &mut *mut u8,
    &mut usize,
) -> c_int;
pub(crate) type CompactionFilter = Arc<Callbacks<Decide>>;

/// What the engine holds. It may call this only while a lease keeps the state alive.
pub(crate) fn for_engine(filter: &CompactionFilter) -> impl Fn(&[u8], &[u8]) -> Decision + use<> {
    let (state, decide) = (filter.state, filter.functions);
    move |key, value| {
        let (mut new, mut len) = (ptr::null_mut(), 0);
        // SAFETY: the state is leased, and the bytes outlive the call. By the contract, `new` is
        // then null or `len` bytes from `malloc`.
        let (decision, new) = unsafe {
            let (k, v) = (key.as_ptr(), value.as_ptr());
            (decide(state, k, key.len(), v, value.len(), &mut new, &mut len), take_over(new, len))
        };
        match decision {
            REMOVE => Decision::Remove,
            // A length with no bytes is what a failed `malloc` leaves.
            REPLACE if new.len() == len => Decision::Replace(new),
            _ => Decision::Keep,
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_compaction_filter_create(
    state: State,
    destructor: Destructor,
    decide: Decide,
) -> Box<CompactionFilter> {
    Box::new(Callbacks::new(state, destructor, decide))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_compaction_filter_destroy(_: Option<Box<CompactionFilter>>) {}

//! Symbols that the headers in `tests/fixtures/` declare and the present ones do not.
//!
//! A program that was compiled with those headers must keep running, so each of these passes its
//! call on to the function that has the Rust API's name.

use std::ffi::c_int;

use stepwell::Feed;

use super::change::Change;
use super::feed::{stepwell_changes_since, stepwell_feed_next_timeout};
use super::position::stepwell_position_writes_since;
use super::transaction::{Work, stepwell_transact_with_timeout};
use crate::callbacks::State;
use crate::db::Database;
use crate::memory::Text;
use crate::options::{Options, stepwell_options_set_compression};
use crate::status::ErrorOut;
use crate::write::WriteOptions;

/// Each `stepwell_codec_*` is one more than its `stepwell_compression_*`.
#[unsafe(no_mangle)]
extern "C" fn stepwell_options_set_codec(options: &mut Options, codec: c_int) {
    stepwell_options_set_compression(options, codec.wrapping_sub(1));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_writes_between(earlier: Text, later: Text, error: ErrorOut<'_>) -> i64 {
    stepwell_position_writes_since(later, earlier, error)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_feed_create(
    db: &Database,
    position: Text,
    error: ErrorOut<'_>,
) -> Option<Box<Feed>> {
    stepwell_changes_since(db, position, error)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_feed_next(
    feed: &mut Feed,
    timeout_millis: u64,
    error: ErrorOut<'_>,
) -> Option<Box<Change>> {
    stepwell_feed_next_timeout(feed, timeout_millis, error)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_transact_within(
    db: &Database,
    options: &WriteOptions,
    timeout_millis: u64,
    state: State,
    work: Work,
    error: ErrorOut<'_>,
) {
    // SAFETY: both functions have the same contract.
    unsafe { stepwell_transact_with_timeout(db, options, timeout_millis, state, work, error) }
}

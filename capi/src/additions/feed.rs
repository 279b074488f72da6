//! `stepwell_feed_t`.
//!
//! A feed reads its files in order and compares no keys. It therefore calls none of the caller's
//! functions and needs no lease, even while another thread closes the database.

use std::time::Duration;

use stepwell::Feed;

use super::change::Change;
use super::position;
use crate::db::Database;
use crate::memory::Text;
use crate::status::ErrorOut;

#[unsafe(no_mangle)]
pub(super) extern "C" fn stepwell_changes_since(
    db: &Database,
    position: Text,
    error: ErrorOut<'_>,
) -> Option<Box<Feed>> {
    error.catch(|| Ok(Box::new(db.db.changes_since(&position::parse(position)?)?)))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_feed_destroy(_: Option<Box<Feed>>) {}

#[unsafe(no_mangle)]
pub(super) extern "C" fn stepwell_feed_next_timeout(
    feed: &mut Feed,
    timeout_millis: u64,
    error: ErrorOut<'_>,
) -> Option<Box<Change>> {
    error.catch(|| Ok(feed.next_timeout(Duration::from_millis(timeout_millis))?))?.map(Change::new)
}

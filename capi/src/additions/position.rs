//! Positions, which C knows by their text.

use std::ptr;

use stepwell::Position;

use crate::db::Database;
use crate::memory::{Text, hand_over};
use crate::read::ReadOptions;
use crate::status::{ErrorOut, Result};

pub(super) fn parse(text: Text) -> Result<Position> {
    Ok(String::from_utf8_lossy(text.bytes()).parse()?)
}

/// Gives C the text of what `find` finds, or null.
fn return_position(error: ErrorOut<'_>, find: impl FnOnce() -> Result<Position>) -> *mut u8 {
    error.catch(|| hand_over(find()?.to_string().as_bytes())).unwrap_or(ptr::null_mut())
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_position(
    db: &Database,
    options: &ReadOptions,
    error: ErrorOut<'_>,
) -> *mut u8 {
    return_position(error, || match options.snapshot(&db.diagnostics)? {
        Some(snapshot) => Ok(snapshot.position()?),
        None => Ok(db.db.position()?),
    })
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_create_tracked(db: &Database) -> Box<Database> {
    Box::new(db.tracked())
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_last_write(tracked: &Database, error: ErrorOut<'_>) -> *mut u8 {
    return_position(error, || Ok(tracked.db.last_write()?))
}

#[unsafe(no_mangle)]
pub(super) extern "C" fn stepwell_position_writes_since(
    position: Text,
    earlier: Text,
    error: ErrorOut<'_>,
) -> i64 {
    let writes = error.catch(|| Ok(parse(position)?.writes_since(&parse(earlier)?))).flatten();
    writes.map_or(-1, |writes| i64::try_from(writes).unwrap_or(i64::MAX))
}

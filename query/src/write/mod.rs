//! Inserts, updates and deletes.

mod generated_keys;
mod insert;
mod journal;
mod prepared;
mod rewrite;
mod row_id;
mod statement;
mod table_writer;
mod target;

pub(crate) use generated_keys::GeneratedKeys;
pub(crate) use journal::Journal;
pub(crate) use prepared::{KeepPlan, PreparedWrite, explain_write};
pub(crate) use statement::{Action, NewRows, OnConflict, Resolution, Write};
pub use statement::{Insert, Written};
pub(crate) use table_writer::TableWriter;

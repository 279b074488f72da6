//! What records mean to the programs that wrote them.
//!
//! Each [`Kind`] of database has a `Schema`. A [`Decoder`] is one schema, after it has learnt from
//! the database what single records do not say, such as the names of IndexedDB's object stores.

mod bedrock;
mod chainstate;
mod decoded;
mod decoder;
mod detect;
mod error;
pub mod indexed_db;
mod input;
mod json_values;
mod kind;
mod schema;
mod text;
mod v8;
mod value;
mod web_storage;

pub use decoded::{Decoded, Field, PLACE_FIELDS};
pub use decoder::Decoder;
pub use kind::{DecodeArgs, Kind};
pub use schema::{Age, Fact};
pub use value::{Json, Value};

#[cfg(test)]
mod tests;

//! What the fuzz targets share. Each forges a database with right checksums around the fuzzer's
//! bytes, and hands it to a [`Reader`].

mod parts;
mod reader;

pub use parts::{Entry, Key, Number};
pub use reader::Reader;

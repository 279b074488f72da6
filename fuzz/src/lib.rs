//! What the fuzz targets share. Those for the engine forge a database with right checksums around
//! the fuzzer's bytes, and hand it to a [`Reader`]. Those for `ldbdump --decode` call [`decode`].

mod decoding;
mod parts;
mod reader;

pub use decoding::decode;
pub use parts::{Entry, Key, Number};
pub use reader::Reader;

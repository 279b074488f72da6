//! Finding out which codec a database uses.

use std::cmp::Reverse;

use crate::error::Result;
use crate::format::codec::Compression;
use crate::options::Options;
use crate::table::{TableCache, sample};
use crate::version::{Pointers, Version};

/// How many of the newest tables are asked for their codec.
const WITNESSES: usize = 8;

/// The codec for the new tables of a database that exists.
pub(super) fn next_codec(
    options: &Options,
    version: &Version,
    pointers: &Pointers,
    cache: &TableCache,
) -> Result<Compression> {
    let mut files: Vec<_> = version.tables().map(|(_, file)| file).collect();
    files.sort_unstable_by_key(|file| Reverse(file.meta.number));
    let shown = files.iter().take(WITNESSES).map(|file| {
        match cache.get_once(file).and_then(|table| sample::compression(&table)) {
            Err(error) if error.is_corruption() => Ok(None),
            shown => shown,
        }
    });
    options.next_codec(shown, pointers)
}

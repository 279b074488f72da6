//! Which codec new tables get, so that whoever wrote a directory can still read it.

use std::cmp::Reverse;

use super::Options;
use super::survey::Survey;
use crate::error::Result;
use crate::format::codec::Compression;
use crate::format::key::{InternalKeyBuf, Tag};
use crate::table::TableCache;
use crate::version::{LEVELS, Pointers};

/// How many of the newest tables are asked.
const WITNESSES: usize = 8;

/// A database may have no table to show its codec, so the MANIFEST notes it too. The format has no
/// field for that, but every implementation keeps the last level's compact pointer and none uses it.
const NOTE_LEVEL: usize = LEVELS - 1;
const NOTE_PREFIX: &[u8] = b"stepwell.compression=";

pub(super) fn choose(
    options: &Options,
    survey: &Survey,
    cache: &TableCache,
) -> Result<Compression> {
    if let Some(codec) = options.compression {
        return Ok(codec);
    }
    let shown = shown(survey, cache)?;
    let default = if survey.is_new { Compression::Snappy } else { Compression::None };
    let compressed = shown.filter(|&codec| codec != Compression::None);
    Ok(compressed.or(options.fallback_compression).or(shown).unwrap_or(default))
}

fn shown(survey: &Survey, cache: &TableCache) -> Result<Option<Compression>> {
    let mut files: Vec<_> = survey.version.tables().map(|(_, file)| file).collect();
    files.sort_unstable_by_key(|file| Reverse(file.meta.number));
    for file in files.iter().take(WITNESSES) {
        match cache.get_once(file).and_then(|table| table.compression()) {
            Ok(None) => {}
            Err(error) if error.is_corruption() => {}
            answer => return answer,
        }
    }
    // Tables that show no codec were written by someone else, after any note of ours.
    Ok(noted(&survey.catalog.pointers).filter(|_| files.is_empty()))
}

pub(crate) fn noted(pointers: &Pointers) -> Option<Compression> {
    Compression::from_name(pointers[NOTE_LEVEL].as_ref()?.user.strip_prefix(NOTE_PREFIX)?)
}

pub(crate) fn note(codec: Compression, pointers: &mut Pointers) {
    let user = [NOTE_PREFIX, codec.name().as_bytes()].concat();
    pointers[NOTE_LEVEL] = Some(InternalKeyBuf { user, tag: Tag::NEWEST });
}

/// Small blocks would undo the gain of the slow codecs, which Minecraft relies on.
pub(crate) fn default_block_size(codec: Compression) -> usize {
    match codec {
        Compression::Zlib | Compression::Deflate => 160 << 10,
        _ => 4 << 10,
    }
}

//! What Stepwell notes in a MANIFEST.
//!
//! The format has no field to spare, but every implementation keeps the last level's compact
//! pointer and none uses it. Its key names the codec, for a database with no table to show it. Its
//! sequence number is the MANIFEST's identity: a random number, by which a reader can tell the file
//! from that of a rebuilt database that has the same name and lists tables of the same sizes.

use std::hash::{BuildHasher, RandomState};

use super::edit::{LEVELS, Pointers};
use crate::format::codec::Compression;
use crate::format::key::{InternalKeyBuf, Kind, SequenceNumber, Tag};

const LEVEL: usize = LEVELS - 1;
const PREFIX: &[u8] = b"stepwell.compression=";

pub(crate) fn codec(pointers: &Pointers) -> Option<Compression> {
    Compression::from_name(pointers[LEVEL].as_ref()?.user.strip_prefix(PREFIX)?)
}

/// Replaces the note, for a new MANIFEST.
pub(crate) fn write(codec: Compression, pointers: &mut Pointers) {
    let user = [PREFIX, codec.name().as_bytes()].concat();
    let identity = SequenceNumber(RandomState::new().hash_one(()) % SequenceNumber::MAX.0);
    pointers[LEVEL] = Some(InternalKeyBuf { user, tag: Tag::new(identity, Kind::Put) });
}

/// Whether there is a note, and it has the highest sequence number in place of an identity.
pub(crate) fn lacks_identity(pointers: &Pointers) -> bool {
    codec(pointers).is_some() && pointers[LEVEL].as_ref().is_some_and(|key| key.tag == Tag::NEWEST)
}

//! What Stepwell notes in a MANIFEST.
//!
//! The format has no field to spare, but every implementation keeps the last level's compact
//! pointer and none uses it. Its key is the note: fields of the form `name=value`, between
//! semicolons. Its sequence number is the MANIFEST's identity: a random number, by which a reader can
//! tell the file from that of a rebuilt database that has the same name and lists tables of the same
//! sizes.

use std::hash::{BuildHasher, RandomState};

use super::edit::{LEVELS, Pointers};
use crate::format::codec::Compression;
use crate::format::file_name::{FileNumber, TableSuffix};
use crate::format::key::{InternalKeyBuf, Kind, SequenceNumber, Tag};

const LEVEL: usize = LEVELS - 1;
const CODEC: &str = "stepwell.compression=";
const SST_SUFFIX: &str = "suffix=sst";
const UNORDERED_BELOW: &str = "unordered-below=";
const HISTORY: &str = ";history=";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Note {
    /// The codec and the suffix of new tables, for a database with no table to show them.
    pub(crate) codec: Compression,
    pub(crate) suffix: TableSuffix,
    /// Below this number, the numbers of level 0's tables may not be their order of age.
    pub(crate) unordered_below: Option<FileNumber>,
}

impl Note {
    /// A note that says no more than its codec.
    pub(crate) fn new(codec: Compression) -> Self {
        Self { codec, suffix: TableSuffix::default(), unordered_below: None }
    }

    /// Fields that this version does not know are ignored.
    pub(crate) fn read(pointers: &Pointers) -> Option<Self> {
        let mut fields = str::from_utf8(&pointers[LEVEL].as_ref()?.user).ok()?.split(';');
        let codec = fields.next()?.strip_prefix(CODEC)?;
        let mut note = Self::new(Compression::from_name(codec.as_bytes())?);
        for field in fields {
            if field == SST_SUFFIX {
                note.suffix = TableSuffix::Sst;
            } else if let Some(number) = field.strip_prefix(UNORDERED_BELOW) {
                note.unordered_below = Some(FileNumber(number.parse().ok()?));
            }
        }
        Some(note)
    }

    /// Replaces the note, for a new MANIFEST.
    pub(crate) fn write(self, pointers: &mut Pointers) {
        let mut fields = vec![format!("{CODEC}{}", self.codec.name())];
        if self.suffix == TableSuffix::Sst {
            fields.push(SST_SUFFIX.into());
        }
        if let Some(number) = self.unordered_below {
            fields.push(format!("{UNORDERED_BELOW}{}", number.0));
        }
        // Forked children share their parent's random state.
        let random = RandomState::new().hash_one(std::process::id());
        let identity = SequenceNumber(random % SequenceNumber::MAX.0);
        let (user, tag) = (fields.join(";").into_bytes(), Tag::new(identity, Kind::Put));
        pointers[LEVEL] = Some(InternalKeyBuf { user, tag });
    }
}

pub(crate) fn codec(pointers: &Pointers) -> Option<Compression> {
    Note::read(pointers).map(|note| note.codec)
}

/// The note's last field, which is [the history's](crate::history::HistoryNote).
pub(crate) fn history(pointers: &Pointers) -> Option<&str> {
    codec(pointers)?;
    let (_, rest) = str::from_utf8(&pointers[LEVEL].as_ref()?.user).ok()?.split_once(HISTORY)?;
    rest.split(';').next()
}

/// The compact pointer that replaces that field, and keeps the rest of the note.
pub(crate) fn with_history(pointers: &Pointers, history: &str) -> Option<(usize, InternalKeyBuf)> {
    let InternalKeyBuf { user, tag } = pointers[LEVEL].as_ref()?;
    let rest = str::from_utf8(user).ok()?.split(HISTORY).next()?;
    Some((LEVEL, InternalKeyBuf { user: [rest, HISTORY, history].concat().into(), tag: *tag }))
}

/// Whether there is a note, and it has the highest sequence number in place of an identity.
pub(crate) fn lacks_identity(pointers: &Pointers) -> bool {
    codec(pointers).is_some() && pointers[LEVEL].as_ref().is_some_and(|key| key.tag == Tag::NEWEST)
}

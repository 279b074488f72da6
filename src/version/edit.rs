//! One record of a MANIFEST: a change to the set of tables and to the counters.

use crate::error::{Error, Result};
use crate::format::file_name::FileNumber;
use crate::format::key::{InternalKey, InternalKeyBuf, SequenceNumber, Tag};
use crate::format::varint;
use crate::table::TableMeta;

pub(crate) const LEVELS: usize = 7;

/// For each level, the key at which its last compaction ended.
pub(crate) type Pointers = [Option<InternalKeyBuf>; LEVELS];

const COMPARATOR: u64 = 1;
const LOG_NUMBER: u64 = 2;
const NEXT_FILE: u64 = 3;
const LAST_SEQUENCE: u64 = 4;
const COMPACT_POINTER: u64 = 5;
const REMOVED_TABLE: u64 = 6;
const ADDED_TABLE: u64 = 7;
const PREVIOUS_LOG: u64 = 9;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct VersionEdit {
    pub(crate) comparator: Option<Vec<u8>>,
    /// Logs below this number are in tables.
    pub(crate) log_number: Option<FileNumber>,
    /// One more live log, which only very old versions of LevelDB recorded.
    pub(crate) previous_log: Option<FileNumber>,
    pub(crate) next_file: Option<FileNumber>,
    pub(crate) last_sequence: Option<SequenceNumber>,
    /// Where the last compaction of a level ended.
    pub(crate) pointers: Vec<(usize, InternalKeyBuf)>,
    pub(crate) removed: Vec<(usize, FileNumber)>,
    pub(crate) added: Vec<(usize, TableMeta)>,
}

impl VersionEdit {
    /// Whether an edit of ours that begins with this byte has no field but new tables and counters.
    pub(crate) fn only_adds_tables(first_byte: u8) -> bool {
        u64::from(first_byte) == ADDED_TABLE
    }

    /// `pointers` in the form of an edit.
    pub(crate) fn listed(pointers: &Pointers) -> Vec<(usize, InternalKeyBuf)> {
        (0..).zip(pointers).filter_map(|(level, key)| Some((level, key.clone()?))).collect()
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let out = &mut bytes;
        let put = |out: &mut Vec<u8>, numbers: &[u64]| {
            numbers.iter().for_each(|&number| varint::put(out, number));
        };
        let put_key = |out: &mut Vec<u8>, key: &InternalKeyBuf| {
            varint::put(out, (key.user.len() + Tag::LEN) as u64);
            key.as_key().encode(out);
        };
        if let Some(name) = &self.comparator {
            put(out, &[COMPARATOR]);
            varint::put_bytes(out, name);
        }
        for (level, key) in &self.pointers {
            put(out, &[COMPACT_POINTER, *level as u64]);
            put_key(out, key);
        }
        for (level, number) in &self.removed {
            put(out, &[REMOVED_TABLE, *level as u64, number.0]);
        }
        for (level, table) in &self.added {
            put(out, &[ADDED_TABLE, *level as u64, table.number.0, table.size]);
            put_key(out, &table.smallest);
            put_key(out, &table.largest);
        }
        // The record ends in a byte that is never zero, so that damage to it does not look torn.
        let counters = [
            (LOG_NUMBER, self.log_number.map(|number| number.0)),
            (PREVIOUS_LOG, self.previous_log.map(|number| number.0)),
            (LAST_SEQUENCE, self.last_sequence.map(|sequence| sequence.0)),
            (NEXT_FILE, self.next_file.map(|number| number.0)),
        ];
        for (tag, value) in counters {
            value.into_iter().for_each(|value| put(out, &[tag, value]));
        }
        bytes
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        let (mut edit, mut fields) = (Self::default(), Fields(bytes));
        while !fields.0.is_empty() {
            match fields.number("tag", u64::MAX)? {
                COMPARATOR => edit.comparator = Some(fields.bytes()?.to_vec()),
                LOG_NUMBER => edit.log_number = Some(fields.file_number()?),
                PREVIOUS_LOG => edit.previous_log = Some(fields.file_number()?),
                NEXT_FILE => edit.next_file = Some(fields.file_number()?),
                LAST_SEQUENCE => {
                    let sequence = fields.number("sequence number", SequenceNumber::MAX.0 - 1)?;
                    edit.last_sequence = Some(SequenceNumber(sequence));
                }
                COMPACT_POINTER => edit.pointers.push((fields.level()?, fields.key()?)),
                REMOVED_TABLE => edit.removed.push((fields.level()?, fields.file_number()?)),
                ADDED_TABLE => {
                    let (level, number) = (fields.level()?, fields.file_number()?);
                    let size = fields.number("table size", 1 << 48)?;
                    let (smallest, largest) = (fields.key()?, fields.key()?);
                    edit.added.push((level, TableMeta { number, size, smallest, largest }));
                }
                tag => return Err(Error::corruption(format!("an edit has the unknown tag {tag}"))),
            }
        }
        Ok(edit)
    }
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn number(&mut self, what: &str, max: u64) -> Result<u64> {
        let number = varint::take(&mut self.0).filter(|&number| number <= max);
        number.ok_or_else(|| Error::corruption(format!("an edit has an impossible {what}")))
    }

    fn level(&mut self) -> Result<usize> {
        Ok(self.number("level", LEVELS as u64 - 1)? as usize)
    }

    fn file_number(&mut self) -> Result<FileNumber> {
        self.number("file number", FileNumber::MAX.0).map(FileNumber)
    }

    fn bytes(&mut self) -> Result<&'a [u8]> {
        varint::take_bytes(&mut self.0).ok_or_else(|| Error::corruption("an edit is cut short"))
    }

    fn key(&mut self) -> Result<InternalKeyBuf> {
        InternalKey::decode(self.bytes()?).map(InternalKey::to_buf)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edit_round_trips_and_no_truncation_panics() {
        let key = |user: &[u8]| InternalKey::visible_at(user, SequenceNumber(7)).to_buf();
        let table =
            TableMeta { number: FileNumber(9), size: 300, smallest: key(b""), largest: key(b"z") };
        let edit = VersionEdit {
            comparator: Some(b"order".to_vec()),
            log_number: Some(FileNumber(8)),
            previous_log: Some(FileNumber(0)),
            next_file: Some(FileNumber(1 << 40)),
            last_sequence: Some(SequenceNumber(7)),
            pointers: vec![(1, key(b"p"))],
            removed: vec![(6, FileNumber(3))],
            added: vec![(2, table)],
        };
        let bytes = edit.to_bytes();
        assert_eq!(VersionEdit::decode(&bytes).unwrap(), edit);
        assert!(
            (0..bytes.len())
                .all(|len| VersionEdit::decode(&bytes[..len]).ok().as_ref() != Some(&edit))
        );
        assert!(VersionEdit::decode(b"\x06\x07\x01").is_err(), "there is no level 7");
    }
}

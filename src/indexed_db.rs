//! The order of the keys in Chromium's IndexedDB.
//!
//! A key is three ids (database, object store, index) and then fields whose layout the ids decide.
//! It is read as a series of [`Field`]s, and two keys compare as their series do. That makes the
//! order total even for bytes that are no such key, which Chromium calls equal to everything.

use std::cmp::Ordering;

use crate::comparator::Comparator;
use crate::format::varint;

/// `idb_cmp1`, the order of a Chromium or Electron `*.indexeddb.leveldb` directory.
///
/// ```
/// use stepwell::{IndexedDbComparator, MemoryFileSystem, Options};
///
/// // Database 1, object store 1, a record whose key is a number.
/// let record = |key: f64| [&[0, 1, 1, 1, 3][..], &key.to_le_bytes()].concat();
///
/// let options = Options::new().file_system(MemoryFileSystem::new());
/// let db = options.comparator(IndexedDbComparator).open("site.indexeddb.leveldb")?;
/// db.put(record(2.0), "second")?;
/// db.put(record(1.0), "first")?;
/// assert_eq!(db.iter().keys().next().transpose()?, Some(record(1.0)));
/// # Ok::<(), stepwell::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct IndexedDbComparator;

impl IndexedDbComparator {
    /// Whether `key` has the form of an IndexedDB's key. Any other key has a place in this order,
    /// but Chromium may misread a database that holds one.
    pub fn is_key(key: &[u8]) -> bool {
        Fields::of(key).all(|field| !matches!(field, Field::Missing | Field::Malformed(_)))
    }
}

impl Comparator for IndexedDbComparator {
    fn name(&self) -> &str {
        "idb_cmp1"
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        Fields::of(a).cmp(Fields::of(b))
    }
}

/// The variants are in the order in which they sort.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Field<'a> {
    /// The key ends where the layout calls for a field, as the lower bound of a range may.
    Missing,
    Integer(u64),
    /// Ends an array, so that it sorts before a longer one that begins as it does.
    ArrayEnd,
    LowestKey,
    Number(u64),
    Date(u64),
    /// UTF-16 with the high byte first, so that its bytes sort as its code units do.
    String(&'a [u8]),
    Binary(&'a [u8]),
    ArrayStart,
    HighestKey,
    /// The rest of the key, from the first field that is not what the layout calls for.
    Malformed(&'a [u8]),
}

/// What a layout calls for.
#[derive(Clone, Copy)]
enum Part {
    /// The three ids, which choose the rest of the layout.
    Ids,
    StoreId,
    IndexId,
    /// A byte that chooses the rest of the layout.
    GlobalType,
    DatabaseType,
    Byte,
    Varint,
    String,
    /// A key as a page sees it: a number, a date, a string, binary data or an array of keys.
    Key,
    /// An index entry's version is stored before its primary key, and compared after it.
    HeldVersion,
    Version,
    Rest,
}

struct Fields<'a> {
    rest: &'a [u8],
    layout: &'static [Part],
    /// The ids of the object store and the index.
    ids: [u64; 2],
    version: u64,
    /// How many elements each open array has left.
    arrays: Vec<u64>,
    /// The layout after the ids.
    suffix: &'static [Part],
}

impl<'a> Fields<'a> {
    fn of(key: &'a [u8]) -> Self {
        let layout = &[Part::Ids, Part::StoreId, Part::IndexId];
        Self { rest: key, layout, ids: [0; 2], version: 0, arrays: Vec::new(), suffix: &[] }
    }

    fn read(&mut self, part: Part) -> Option<Field<'a>> {
        Some(match part {
            Part::Ids => Field::Integer(self.ids()?),
            Part::StoreId => Field::Integer(self.ids[0]),
            Part::IndexId => {
                self.layout = self.suffix;
                Field::Integer(self.ids[1])
            }
            Part::GlobalType => self.type_byte(global_layout)?,
            Part::DatabaseType => self.type_byte(database_layout)?,
            Part::Byte => Field::Integer(self.byte()?.into()),
            Part::Varint => Field::Integer(varint::take(&mut self.rest)?),
            Part::String => Field::String(self.counted(2)?),
            Part::Key => self.key()?,
            Part::HeldVersion => {
                if !self.rest.is_empty() {
                    self.version = varint::take(&mut self.rest)?;
                }
                // The entries of early versions of Chromium end here, or before the version.
                if self.rest.is_empty() {
                    self.layout = &[];
                }
                Field::Integer(0)
            }
            Part::Version => Field::Integer(self.version),
            Part::Rest => Field::Binary(std::mem::take(&mut self.rest)),
        })
    }

    /// Returns the database's id. The first byte gives the length of each id, less one.
    fn ids(&mut self) -> Option<u64> {
        let lengths = self.byte()?;
        let mut id = |length: u8| {
            let bytes = self.rest.split_off(..usize::from(length) + 1)?;
            Some(bytes.iter().rev().fold(0, |id, &byte| id << 8 | u64::from(byte)))
        };
        let (database, store, index) = (id(lengths >> 5)?, id(lengths >> 2 & 7)?, id(lengths & 3)?);
        self.ids = [store, index];
        self.suffix = match (database, store, index) {
            (0, 0, 0) => &[Part::GlobalType],
            (1.., 0, 0) => &[Part::DatabaseType],
            // A record, its version, and the list of its blobs.
            (1.., 1.., 1..=3) => &[Part::Key],
            (1.., 1.., 30..) => &[Part::Key, Part::HeldVersion, Part::Key, Part::Version],
            _ => return None,
        };
        Some(database)
    }

    fn type_byte(&mut self, layout_of: fn(u8) -> Option<&'static [Part]>) -> Option<Field<'a>> {
        let byte = self.byte()?;
        self.layout = layout_of(byte)?;
        Some(Field::Integer(byte.into()))
    }

    fn key(&mut self) -> Option<Field<'a>> {
        Some(match self.byte()? {
            0 => Field::HighestKey,
            1 => Field::String(self.counted(2)?),
            2 => Field::Date(self.double()?),
            3 => Field::Number(self.double()?),
            4 => {
                self.arrays.push(varint::take(&mut self.rest)?);
                Field::ArrayStart
            }
            5 => Field::LowestKey,
            6 => Field::Binary(self.counted(1)?),
            _ => return None,
        })
    }

    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    /// A count, and then that many units of `unit` bytes.
    fn counted(&mut self, unit: usize) -> Option<&'a [u8]> {
        let len = varint::take_len(&mut self.rest)?.checked_mul(unit)?;
        self.rest.split_off(..len)
    }

    /// An integer that sorts as the double does. NaN is no key, and the two zeros are one.
    fn double(&mut self) -> Option<u64> {
        let number = f64::from_le_bytes(self.rest.split_off(..8)?.try_into().ok()?);
        let bits = (number + 0.0).to_bits();
        (!number.is_nan()).then_some(if bits >> 63 == 1 { !bits } else { bits | 1 << 63 })
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    fn next(&mut self) -> Option<Field<'a>> {
        let before = self.rest;
        let part = match self.arrays.last_mut() {
            Some(0) => {
                self.arrays.pop();
                return Some(Field::ArrayEnd);
            }
            Some(left) => {
                *left -= 1;
                Some(Part::Key)
            }
            None => self.layout.split_off_first().copied(),
        };
        if part.is_none() && before.is_empty() {
            return None;
        }
        part.and_then(|part| self.read(part)).or_else(|| {
            (self.rest, self.layout) = (&[], &[]);
            self.arrays.clear();
            Some(if before.is_empty() { Field::Missing } else { Field::Malformed(before) })
        })
    }
}

/// Below this, a type of metadata is the whole key. Chromium has added such types one by one, and
/// has reached 6.
const FIRST_COMPOUND_TYPE: u8 = 16;

fn global_layout(type_byte: u8) -> Option<&'static [Part]> {
    Some(match type_byte {
        ..FIRST_COMPOUND_TYPE => &[],
        // The logs by which transactions are undone or finished.
        50 => &[Part::Rest],
        // A free database id.
        100 => &[Part::Varint],
        // A database's origin and name.
        201 => &[Part::String, Part::String],
        _ => return None,
    })
}

fn database_layout(type_byte: u8) -> Option<&'static [Part]> {
    Some(match type_byte {
        ..FIRST_COMPOUND_TYPE => &[],
        // A property of an object store, and of an index.
        50 => &[Part::Varint, Part::Byte],
        100 => &[Part::Varint, Part::Varint, Part::Byte],
        // A free id of each.
        150 => &[Part::Varint],
        151 => &[Part::Varint, Part::Varint],
        // The name of each.
        200 => &[Part::String],
        201 => &[Part::Varint, Part::String],
        _ => return None,
    })
}

#[cfg(test)]
mod tests;

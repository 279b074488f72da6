//! The files beside an IndexedDB, which hold its blobs and its largest values.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::key::{self, Key, RecordId};
use crate::decode::error::Result;
use crate::decode::input::Input;
use crate::decode::schema::{Age, Fact};
use crate::decode::value::{MAX_STORED_LEN, Value, Writer};
use crate::decode::web_storage::milliseconds_since_1970;
use crate::escape;

/// Before this version of the schema, which came in 2020, a `File` was listed without size and time.
const FIRST_WITH_FILE_SIZES: u64 = 4;
/// In a journal, this number stands for every blob of a database.
const ALL_BLOBS: u64 = 1;
/// A larger blob is shown by its path alone.
const LARGEST_READ: u64 = 4 << 20;

/// Where the blobs of the IndexedDB in `dir` are: `NAME.indexeddb.blob`, beside
/// `NAME.indexeddb.leveldb`.
pub fn directory(dir: &Path) -> PathBuf {
    match dir.extension() {
        Some(_) => dir.with_extension("blob"),
        // Such as `.`, or a link.
        None => dir.canonicalize().unwrap_or(dir.into()).with_extension("blob"),
    }
}

pub(super) struct Blobs {
    directory: PathBuf,
    /// The schema's version. With none, the lists are taken to be of today's.
    schema: Option<u64>,
    /// The databases and numbers of the blobs that Chromium is about to remove.
    doomed: HashSet<(u64, u64)>,
    /// The versions of each record's list.
    lists: HashMap<RecordId, Vec<ListVersion>>,
}

struct ListVersion {
    sequence: u64,
    is_live: bool,
    bytes: Box<[u8]>,
}

/// The blobs of one value.
pub(super) struct BlobList {
    blobs: Result<Vec<Blob>>,
    was_missed: Cell<bool>,
}

struct Blob {
    path: PathBuf,
    is_doomed: bool,
    media_type: String,
    size: Option<u64>,
    /// These two are a `File`'s.
    name: Option<String>,
    modified: Option<u64>,
}

impl Blobs {
    pub(super) fn beside(dir: &Path) -> Self {
        Self {
            directory: directory(dir),
            schema: None,
            doomed: HashSet::new(),
            lists: HashMap::new(),
        }
    }

    /// Gets the newest first.
    pub(super) fn learn_schema(&mut self, version: &[u8]) {
        self.schema = self.schema.or(key::integer(version).ok());
    }

    pub(super) fn learn_journal(&mut self, journal: &[u8]) {
        let mut input = Input::new(journal);
        while let (Ok(database), Ok(number)) = (input.varint(), input.varint()) {
            self.doomed.insert((database, number));
        }
    }

    pub(super) fn learn(&mut self, key: &Key<'_>, fact: Fact<'_>) {
        if let Fact { value: Some(bytes), sequence, is_live, .. } = fact {
            let version = ListVersion { sequence, is_live, bytes: bytes.into() };
            self.lists.entry(key.record_id()).or_default().push(version);
        }
    }

    /// A list is written when its record's transaction commits, and so before the record's next
    /// version.
    pub(super) fn of(&self, key: &Key<'_>, age: &Age) -> BlobList {
        let mut versions = self.lists.get(&key.record_id()).into_iter().flatten();
        let version = versions.find(|version| match age {
            Age::Live => version.is_live,
            Age::Old(sequences) => sequences.contains(&version.sequence),
        });
        let gone = || Err("the list of its blobs is no longer on disk".into());
        let blobs = version.map_or_else(gone, |version| self.parse(key, &version.bytes));
        BlobList { blobs, was_missed: Cell::new(false) }
    }

    pub(super) fn describe(&self, key: &Key<'_>, list: &[u8]) -> Result<Value> {
        let blobs = self.parse(key, list)?;
        Writer::run(list.len(), |out| {
            out.list(&blobs, |out, it| out.object(|out| it.describe(out)))
        })
    }

    fn parse(&self, key: &Key<'_>, list: &[u8]) -> Result<Vec<Blob>> {
        let blobs = self.parse_items(key.database, Input::new(list));
        blobs.map_err(|why| format!("the list of its blobs is damaged: {why}"))
    }

    fn parse_items(&self, database: u64, mut input: Input<'_>) -> Result<Vec<Blob>> {
        let mut blobs = Vec::new();
        while !input.is_empty() {
            let is_file = match input.byte()? {
                0 => false,
                1 => true,
                // A handle of the File System Access API. Those are counted apart.
                2 => {
                    input.counted()?;
                    continue;
                }
                _ => return Err(input.error("an item is of an unknown type")),
            };
            let number = input.varint()?;
            let parts = [format!("{database:x}"), format!("{:02x}", number >> 8 & 0xff)];
            let is_complete = !is_file || self.schema.is_none_or(|it| it >= FIRST_WITH_FILE_SIZES);
            blobs.push(Blob {
                path: self.directory.join(&parts[0]).join(&parts[1]).join(format!("{number:x}")),
                is_doomed: [number, ALL_BLOBS]
                    .iter()
                    .any(|&it| self.doomed.contains(&(database, it))),
                media_type: key::string(&mut input)?.lossy(),
                size: is_complete.then(|| input.varint()).transpose()?,
                name: is_file.then(|| key::string(&mut input)).transpose()?.map(|it| it.lossy()),
                modified: (is_file && is_complete).then(|| input.varint()).transpose()?,
            });
        }
        Ok(blobs)
    }
}

impl BlobList {
    /// Whether a blob was asked for that could not be read, or that is about to be removed.
    pub(super) fn was_missed(&self) -> bool {
        self.was_missed.get()
    }

    fn get(&self, index: u64) -> Result<&Blob> {
        let blobs = self.blobs.as_ref().map_err(String::clone)?;
        let blob = usize::try_from(index).ok().and_then(|index| blobs.get(index));
        self.was_missed.set(self.was_missed() || blob.is_some_and(|blob| blob.is_doomed));
        blob.ok_or_else(|| format!("the list of its blobs has no item {index}"))
    }

    /// The `len` bytes that a value was replaced by a blob for.
    pub(super) fn read_value(&self, index: u64, len: u64) -> Result<Vec<u8>> {
        let read = self.get(index).and_then(|blob| match blob.len()? {
            _ if len > MAX_STORED_LEN => Err(blob.error("it is too large to decode")),
            found if found != len => {
                Err(blob.error(format_args!("it has {found} bytes, not {len}")))
            }
            _ => blob.read(len),
        });
        self.was_missed.set(self.was_missed() || read.is_err());
        read.map_err(|why| format!("the value lies in a blob, and {why}"))
    }

    /// Writes `{"$blob":TEXT,...}`. The text is `null` if the blob is binary, large or gone.
    pub(super) fn write(&self, index: u64, out: &mut Writer) -> Result<()> {
        let blob = self.get(index);
        // A character of text can take six bytes in JSON.
        let largest = LARGEST_READ.min(out.room() as u64 / 8);
        let contents = blob.clone().and_then(|blob| {
            // An empty one has no file.
            if blob.size == Some(0) {
                return Ok(Some(Vec::new()));
            }
            let len = blob.len()?;
            (len <= largest).then(|| blob.read(len)).transpose()
        });
        self.was_missed.set(self.was_missed() || contents.is_err());
        let bytes = contents.as_ref().ok().and_then(Option::as_deref);
        bytes.into_iter().for_each(|bytes| out.note_binary(bytes));
        out.object(|out| {
            match bytes.and_then(|bytes| str::from_utf8(bytes).ok()) {
                Some(text) => out.field("$blob")?.string(text)?,
                None => out.field("$blob")?.literal("null")?,
            }
            blob.iter().try_for_each(|blob| blob.describe(out))?;
            contents.as_ref().err().map_or(Ok(()), |why| out.field("error")?.string(why))
        })
    }
}

impl Blob {
    fn error(&self, why: impl std::fmt::Display) -> String {
        format!("{} cannot be read: {why}", escape::path(&self.path))
    }

    /// Chromium makes no links, and one in a profile from elsewhere could lead to any file here.
    fn len(&self) -> Result<u64> {
        match fs::symlink_metadata(&self.path) {
            Ok(metadata) if metadata.is_file() => Ok(metadata.len()),
            Ok(_) => Err(self.error("it is not a plain file")),
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                Err(format!("{} is missing", escape::path(&self.path)))
            }
            Err(cause) => Err(self.error(cause)),
        }
    }

    fn read(&self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let read = File::open(&self.path).and_then(|file| file.take(len).read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|cause| self.error(cause))
    }

    fn describe(&self, out: &mut Writer) -> Result<()> {
        out.field("type")?.string(&self.media_type)?;
        if let Some(name) = &self.name {
            out.field("name")?.string(name)?;
        }
        if let Some(time) = self.modified {
            out.field("modified")?.date(milliseconds_since_1970(time))?;
        }
        if let Some(size) = self.size {
            out.field("size")?.literal(size)?;
        }
        out.field("path")?.string(&self.path.to_string_lossy())
    }
}

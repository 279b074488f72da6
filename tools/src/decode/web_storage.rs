//! Chromium's Local Storage and Session Storage.

use std::collections::HashMap;

use super::decoded::Decoded;
use super::error::{Result, foreign_key};
use super::input::Input;
use super::schema::{Age, Fact, Schema};
use super::text::Text;
use super::value::{Value, Writer};
use crate::keys::{self, KeyBounds};

/// Chromium counts microseconds from 1601.
pub(super) fn milliseconds_since_1970(chromium_time: u64) -> f64 {
    (chromium_time / 1000) as f64 - 11_644_473_600_000.0
}

/// A storage key is an origin. For a frame inside another site, `^` and a partition follow.
fn add_origin(entry: &mut Decoded, storage_key: &[u8]) {
    let storage_key = String::from_utf8_lossy(storage_key);
    let (origin, partition) = storage_key.split_once('^').unwrap_or((&storage_key, ""));
    let bare = origin.strip_suffix('/').filter(|bare| !bare.ends_with(":/"));
    entry.add_name("origin", bare.unwrap_or(origin));
    if !partition.is_empty() {
        entry.add_name("partition", partition.strip_prefix('0').unwrap_or(partition));
    }
}

fn utf16(bytes: &[u8]) -> Result<Value> {
    match bytes.len() % 2 {
        0 => Value::of_text(Text::Utf16Le(bytes)),
        _ => Err("it is UTF-16 with an odd number of bytes".into()),
    }
}

pub(super) struct LocalStorage;

enum LocalKey<'a> {
    /// `_`, the storage key, a zero, and the page's key.
    Item {
        storage_key: &'a [u8],
        name: &'a [u8],
    },
    /// When an origin's items were last changed or read.
    Times {
        storage_key: &'a [u8],
        record_type: &'static str,
    },
    Version,
}

impl<'a> LocalKey<'a> {
    fn parse(key: &'a [u8]) -> Option<Self> {
        if let Some(storage_key) = key.strip_prefix(b"META:") {
            return Some(Self::Times { storage_key, record_type: "modified" });
        }
        if let Some(storage_key) = key.strip_prefix(b"METAACCESS:") {
            return Some(Self::Times { storage_key, record_type: "accessed" });
        }
        if key == b"VERSION" {
            return Some(Self::Version);
        }
        let rest = key.strip_prefix(b"_")?;
        let end = memchr::memchr(0, rest)?;
        Some(Self::Item { storage_key: &rest[..end], name: &rest[end + 1..] })
    }
}

pub(super) fn is_local_key(key: &[u8]) -> bool {
    match LocalKey::parse(key) {
        Some(LocalKey::Item { storage_key, .. } | LocalKey::Times { storage_key, .. }) => {
            memchr::memmem::find(storage_key, b"://").is_some()
        }
        _ => false,
    }
}

/// A string after a byte that names its encoding.
fn marked(bytes: &[u8]) -> Result<Value> {
    match bytes {
        [] => Ok(Value::Text(String::new())),
        [0, rest @ ..] => utf16(rest),
        [1, rest @ ..] => Value::of_text(Text::Latin1(rest)),
        [mark, ..] => Err(format!("a string starts with {mark}, which names no encoding")),
    }
}

/// A Protocol Buffers message of a time and, for a change, a size.
fn times(value: &[u8]) -> Result<Value> {
    let mut input = Input::new(value);
    Writer::run(value.len(), |out| {
        out.object(|out| {
            if input.skip(&[0x08]) {
                out.field("time")?.date(milliseconds_since_1970(input.varint()?))?;
            }
            if input.skip(&[0x10]) {
                out.field("bytes")?.literal(input.varint()?)?;
            }
            input.end()
        })
    })
}

impl Schema for LocalStorage {
    fn name(&self) -> &'static str {
        "local_storage"
    }

    fn entry(&self, key: &[u8]) -> Result<Decoded> {
        let (mut entry, storage_key) = match LocalKey::parse(key) {
            Some(LocalKey::Item { storage_key, name }) => {
                (Decoded { key: Some(marked(name)?), ..Decoded::new(self.name()) }, storage_key)
            }
            Some(LocalKey::Times { storage_key, record_type }) => {
                (Decoded::metadata(self.name(), record_type), storage_key)
            }
            Some(LocalKey::Version) => return Ok(Decoded::metadata(self.name(), "version")),
            None => return Err(foreign_key("Local Storage", key)),
        };
        add_origin(&mut entry, storage_key);
        Ok(entry)
    }

    fn value(&self, key: &[u8], value: &[u8], _: &Age) -> Result<Option<Value>> {
        match LocalKey::parse(key) {
            Some(LocalKey::Item { .. }) => marked(value).map(Some),
            Some(LocalKey::Times { .. }) => times(value).map(Some),
            _ => Ok(None),
        }
    }
}

pub(super) const NAMESPACE: &[u8] = b"namespace-";

/// Items belong to numbered maps. A namespace, which is a tab's session, has a map for each origin.
#[derive(Default)]
pub(super) struct SessionStorage {
    owners: HashMap<Vec<u8>, Owner>,
    /// The old layout is marked by a key that is [`NAMESPACE`] alone. Chromium's upgrade deletes
    /// that key and the counts together.
    has_reference_counts: bool,
}

struct Owner {
    namespace: String,
    storage_key: Vec<u8>,
    is_live: bool,
}

enum SessionKey<'a> {
    /// `map-NUMBER-KEY`. Until 2018, the empty key held a count of references.
    Item {
        map: &'a [u8],
        name: &'a [u8],
    },
    /// `namespace-ID-ORIGIN`, whose value is the number of a map. Either part may be missing.
    Namespace {
        id: &'a [u8],
        storage_key: &'a [u8],
    },
    Counter,
}

fn split_at_dash(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr::memchr(b'-', bytes).map(|at| (&bytes[..at], &bytes[at + 1..]))
}

impl<'a> SessionKey<'a> {
    fn parse(key: &'a [u8]) -> Option<Self> {
        match split_at_dash(key) {
            _ if key == b"version" || key == b"next-map-id" => Some(Self::Counter),
            Some((b"map", rest)) => {
                let (map, name) = split_at_dash(rest)?;
                let is_number = !map.is_empty() && map.iter().all(u8::is_ascii_digit);
                is_number.then_some(Self::Item { map, name })
            }
            Some((b"namespace", rest)) => {
                let (id, storage_key) = split_at_dash(rest).unwrap_or((rest, &[]));
                Some(Self::Namespace { id, storage_key })
            }
            _ => None,
        }
    }
}

pub(super) fn is_session_key(key: &[u8]) -> bool {
    match SessionKey::parse(key) {
        // The id is a UUID.
        Some(SessionKey::Namespace { id, .. }) => matches!(id.len(), 0 | 36),
        parsed => parsed.is_some(),
    }
}

impl Schema for SessionStorage {
    fn name(&self) -> &'static str {
        "session_storage"
    }

    fn context(&self) -> Option<KeyBounds> {
        Some(keys::with_prefix(NAMESPACE))
    }

    fn learn(&mut self, fact: Fact<'_>) {
        self.has_reference_counts |= fact.key == NAMESPACE && fact.is_live;
        if let Some(SessionKey::Namespace { id, storage_key }) = SessionKey::parse(fact.key)
            && let Some(map) = fact.value
            && self.owners.get(map).is_none_or(|known| fact.is_live && !known.is_live)
        {
            let (namespace, storage_key) = (String::from_utf8_lossy(id).into(), storage_key.into());
            self.owners.insert(map.into(), Owner { namespace, storage_key, is_live: fact.is_live });
        }
    }

    fn entry(&self, key: &[u8]) -> Result<Decoded> {
        let (map, name) = match SessionKey::parse(key) {
            Some(SessionKey::Item { map, name }) => (map, name),
            Some(SessionKey::Namespace { .. }) => {
                return Ok(Decoded::metadata(self.name(), "namespace"));
            }
            Some(SessionKey::Counter) => return Ok(Decoded::metadata(self.name(), "counter")),
            None => return Err(foreign_key("Session Storage", key)),
        };
        let mut entry = Decoded::new(self.name());
        entry.key = str::from_utf8(name).ok().map(|name| Value::Text(name.into()));
        if let Some(owner) = self.owners.get(map) {
            add_origin(&mut entry, &owner.storage_key);
            entry.add_name("session", &owner.namespace);
        }
        if name.is_empty() && self.has_reference_counts {
            (entry.is_metadata, entry.record_type) = (true, Some("references"));
        }
        Ok(entry)
    }

    fn value(&self, key: &[u8], value: &[u8], _: &Age) -> Result<Option<Value>> {
        match SessionKey::parse(key) {
            Some(SessionKey::Item { name: [], .. }) if self.has_reference_counts => Ok(None),
            Some(SessionKey::Item { .. }) => utf16(value).map(Some),
            _ => Ok(None),
        }
    }
}

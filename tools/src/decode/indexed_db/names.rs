//! The metadata, which has the names of databases, object stores and indexes.

use std::collections::HashMap;

use super::key::{self, INDEX_PROPERTY, Key, Role, STORE_PROPERTY};
use crate::decode::decoded::Decoded;
use crate::decode::error::Result;
use crate::decode::input::Input;
use crate::decode::schema::Fact;
use crate::decode::text::Text;
use crate::decode::value::{Value, Writer};

/// Types of the global metadata.
const FREE_DATABASE_ID: u8 = 100;
const DATABASE_NAME: u8 = 201;
/// Types of a database's metadata. Only old versions of Chromium freed ids.
const FREE_STORE_ID: u8 = 150;
const FREE_INDEX_ID: u8 = 151;
const STORE_NAME: u8 = 200;
const INDEX_NAME: u8 = 201;

/// The ids of a database, a store and an index. Those that do not apply are zero.
type Ids = (u64, u64, u64);

#[derive(Default)]
pub(super) struct Names {
    known: HashMap<Ids, Name>,
    origin: Option<String>,
    /// The last key that was learnt from, with the sequence number of its last record.
    newer: Option<(Vec<u8>, u64)>,
}

struct Name {
    text: String,
    /// When the record of the name was deleted. Chromium never uses an id again.
    dropped_at: Option<u64>,
}

impl Names {
    pub(super) fn learn(&mut self, key: &Key<'_>, fact: Fact<'_>) -> Result<()> {
        let newer = self.newer.replace((fact.key.to_vec(), fact.sequence));
        let Some(value) = fact.value else { return Ok(()) };
        let mut input = Input::new(key.rest);
        let (ids, text) = match key.property() {
            None if key.database == 0 && input.skip(&[DATABASE_NAME]) => {
                let (identifier, name) = (key::string(&mut input)?, key::string(&mut input)?);
                self.origin.get_or_insert_with(|| origin(&identifier.lossy()));
                ((key::integer(value)?, 0, 0), name)
            }
            Some((store, index, key::NAME)) => ((key.database, store, index), Text::Utf16Be(value)),
            _ => return Ok(()),
        };
        let newer = newer.filter(|(newer_key, _)| newer_key == fact.key && !fact.is_live);
        let name = Name { text: text.lossy(), dropped_at: newer.map(|(_, sequence)| sequence) };
        self.known.entry(ids).or_insert(name);
        Ok(())
    }

    /// A name that is no longer on disk is given as `#` and the id.
    pub(super) fn add_place(&self, key: &Key<'_>, entry: &mut Decoded) {
        if let Some(origin) = &self.origin {
            entry.add_name("origin", origin);
        }
        let index = if key.role == Role::IndexEntry { key.index } else { 0 };
        for (field, id, ids) in [
            ("database_name", key.database, (key.database, 0, 0)),
            ("store_name", key.store, (key.database, key.store, 0)),
            ("index_name", index, (key.database, key.store, index)),
        ] {
            match self.known.get(&ids) {
                _ if id == 0 => {}
                Some(name) => entry.add_name(field, &name.text),
                None => entry.add_name(field, format!("#{id}")),
            }
        }
    }

    pub(super) fn dropped_at(&self, key: &Key<'_>) -> Option<u64> {
        let Key { database, store, index, .. } = *key;
        let holders = [(database, 0, 0), (database, store, 0), (database, store, index)];
        holders.iter().filter_map(|ids| self.known.get(ids)?.dropped_at).min()
    }
}

/// From `https_example.com_0@1` to `https://example.com`. The port 0 stands for the usual one.
fn origin(identifier: &str) -> String {
    let bare = identifier.rsplit_once('@').map_or(identifier, |(bare, _)| bare);
    let parts =
        bare.split_once('_').and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('_')?)));
    let Some((scheme, (host, port))) = parts else { return identifier.into() };
    let host = if host.starts_with('[') { host.replace('_', ":") } else { host.into() };
    match port {
        "0" => format!("{scheme}://{host}"),
        _ => format!("{scheme}://{host}:{port}"),
    }
}

/// What a key of the metadata stands for.
pub(super) struct Property {
    pub(super) description: String,
    form: Form,
}

#[derive(Clone, Copy)]
enum Form {
    Integer,
    Varint,
    String,
    KeyPath,
    Bytes,
}

/// Each by its number.
const GLOBAL: &[(&str, Form)] = &[
    ("schema version", Form::Integer),
    ("highest database id", Form::Integer),
    ("data version", Form::Integer),
    ("blobs to remove", Form::Bytes),
    ("blobs in use", Form::Bytes),
    ("next sweep", Form::Integer),
    ("next compaction", Form::Integer),
];
const OF_DATABASE: &[(&str, Form)] = &[
    ("origin", Form::String),
    ("name", Form::String),
    ("version string", Form::String),
    ("highest store id", Form::Integer),
    ("version", Form::Varint),
    ("next blob number", Form::Varint),
];
const OF_STORE: &[(&str, Form)] = &[
    ("name", Form::String),
    ("key path", Form::KeyPath),
    ("auto increment", Form::Integer),
    ("evictable", Form::Integer),
    ("last record version", Form::Integer),
    ("highest index id", Form::Integer),
    ("has key path", Form::Integer),
    ("next generated key", Form::Integer),
];
const OF_INDEX: &[(&str, Form)] = &[
    ("name", Form::String),
    ("unique", Form::Integer),
    ("key path", Form::KeyPath),
    ("multi entry", Form::Integer),
];

pub(super) fn property(key: &Key<'_>) -> Result<Property> {
    let numbered = |owner: String, properties: &[(&str, Form)], number: u8| {
        let (name, form) = match properties.get(usize::from(number)) {
            Some(&(name, form)) => (name.to_owned(), form),
            None => (format!("property {number}"), Form::Bytes),
        };
        Property { description: owner + &name, form }
    };
    let id_of = |owner: &str, what: &str, name: Text<'_>| Property {
        description: format!("{owner}id of the {what} {}", name.lossy()),
        form: Form::Integer,
    };
    let free = |owner: &str, what: &str, id: u64| Property {
        description: format!("{owner}free {what} id {id}"),
        form: Form::Bytes,
    };
    let store = |input: &mut Input<'_>| input.varint().map(|id| format!("store {id} "));
    let mut input = Input::new(key.rest);
    Ok(match (key.database, input.byte()?) {
        (0, DATABASE_NAME) => {
            let _origin = key::string(&mut input)?;
            id_of("", "database", key::string(&mut input)?)
        }
        (0, FREE_DATABASE_ID) => free("", "database", input.varint()?),
        (0, number) => numbered(String::new(), GLOBAL, number),
        (_, STORE_PROPERTY) => numbered(store(&mut input)?, OF_STORE, input.byte()?),
        (_, INDEX_PROPERTY) => {
            let owner = format!("store {} index {} ", input.varint()?, input.varint()?);
            numbered(owner, OF_INDEX, input.byte()?)
        }
        (_, FREE_STORE_ID) => free("", "store", input.varint()?),
        (_, FREE_INDEX_ID) => free(&store(&mut input)?, "index", input.varint()?),
        (_, STORE_NAME) => id_of("", "store", key::string(&mut input)?),
        (_, INDEX_NAME) => id_of(&store(&mut input)?, "index", key::string(&mut input)?),
        (_, number) => numbered(String::new(), OF_DATABASE, number),
    })
}

impl Property {
    pub(super) fn decode(&self, value: &[u8]) -> Result<Option<Value>> {
        let mut input = Input::new(value);
        Ok(Some(match self.form {
            Form::Integer => Value::of_number(key::integer(value)?),
            Form::Varint => Value::of_number(input.varint()?),
            Form::KeyPath if input.skip(&[0, 0]) => {
                Writer::run(value.len(), |out| match input.byte()? {
                    0 => out.literal("null"),
                    1 => out.text(key::string(&mut input)?),
                    _ => out.list(0..input.varint()?, |out, _| out.text(key::string(&mut input)?)),
                })?
            }
            Form::String | Form::KeyPath => Value::of_text(Text::Utf16Be(value))?,
            Form::Bytes => return Ok(None),
        }))
    }
}

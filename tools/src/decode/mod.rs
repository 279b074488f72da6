//! What records mean to the programs that wrote them.
//!
//! Each [`Kind`] of database has a `Schema`. A [`Decoder`] is one schema, after it has learnt from
//! the database what single records do not say, such as the names of IndexedDB's object stores.

mod bedrock;
mod chainstate;
mod decoded;
mod detect;
pub mod indexed_db;
mod input;
mod json_values;
mod text;
mod v8;
mod value;
mod web_storage;

use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};

use stepwell::IndexedDbComparator;
use stepwell::inspect::{Inspector, Options, State};

pub use decoded::{Decoded, Field, PLACE_FIELDS};
pub use value::{Json, Value};

use crate::keys::KeyBounds;

/// The error says why something cannot be decoded.
type Result<T> = std::result::Result<T, String>;

/// The program that wrote a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Kind {
    /// Whichever its keys and values look like
    Auto,
    /// Chromium's and Electron's Local Storage
    #[value(alias = "local-storage", alias = "localstorage")]
    LocalStorage,
    /// Their Session Storage
    #[value(alias = "session-storage", alias = "sessionstorage")]
    SessionStorage,
    /// Their IndexedDB
    #[value(name = "indexeddb")]
    IndexedDb,
    /// A Minecraft Bedrock world
    #[value(alias = "minecraft")]
    Bedrock,
    /// Bitcoin Core's or Litecoin's unspent outputs
    #[value(alias = "bitcoin", alias = "litecoin")]
    Chainstate,
    /// Values that are JSON
    Json,
}

impl Kind {
    /// The kind of the database that `inspector` reads, or [`Auto`](Self::Auto) if it is of none.
    pub fn of(inspector: &Inspector) -> Self {
        detect::kind(inspector, &directory_of(inspector))
    }

    /// Whether its program keeps records for its own bookkeeping.
    pub fn has_metadata(self) -> bool {
        matches!(
            self,
            Self::LocalStorage | Self::SessionStorage | Self::IndexedDb | Self::Chainstate
        )
    }
}

/// The database's directory, or that which a lone file lies in.
fn directory_of(inspector: &Inspector) -> PathBuf {
    let mut path = std::path::absolute(inspector.path()).unwrap_or(inspector.path().into());
    if inspector.lone_file().is_some() {
        path.pop();
    }
    path
}

/// Which version of its key a value is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Age {
    /// The one that a read returns.
    Live,
    /// One that was current for these sequence numbers.
    Old(Range<u64>),
}

/// A record that a decoder may learn from.
#[derive(Clone, Copy, Debug)]
pub struct Fact<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The value, or `None` for a delete.
    pub value: Option<&'a [u8]>,
    /// Its sequence number.
    pub sequence: u64,
    /// Whether a read returns it.
    pub is_live: bool,
}

/// How one kind of database lays out its keys and values.
trait Schema {
    /// The `kind` of a record that cannot be decoded.
    fn name(&self) -> &'static str;

    /// The keys whose records it needs to learn from.
    fn context(&self) -> Option<KeyBounds> {
        None
    }

    /// Gets each key's newest record first.
    fn learn(&mut self, _: Fact<'_>) {}

    fn entry(&self, key: &[u8]) -> Result<Decoded>;

    /// `None` for a value that is known to be plain bytes.
    fn value(&self, key: &[u8], value: &[u8], age: &Age) -> Result<Option<Value>>;

    /// See [`Decoder::dropped_at`].
    fn dropped_at(&self, _key: &[u8]) -> Option<u64> {
        None
    }

    /// See [`Decoder::obstacle`].
    fn obstacle(&self, _key: &[u8], _value: &[u8], _: &Range<u64>) -> Option<&'static str> {
        None
    }

    /// See [`Decoder::warning`].
    fn warning(&self) -> Option<&'static str> {
        None
    }
}

/// Decodes the records of one database.
pub struct Decoder {
    kind: Kind,
    schema: Box<dyn Schema>,
}

impl Decoder {
    /// Options under which an inspector gives an IndexedDB's records as Chromium sees them.
    pub fn inspector_options() -> Options {
        Options::new().comparator(IndexedDbComparator)
    }

    /// A decoder for the database in `dir`, which has learnt nothing yet. With [`Kind::Auto`] it
    /// knows only values that are JSON objects or arrays.
    pub fn new(kind: Kind, dir: &Path) -> Self {
        let schema: Box<dyn Schema> = match kind {
            Kind::Auto => Box::new(json_values::JsonValues::Some),
            Kind::Json => Box::new(json_values::JsonValues::All),
            Kind::LocalStorage => Box::new(web_storage::LocalStorage),
            Kind::SessionStorage => Box::new(web_storage::SessionStorage::default()),
            Kind::IndexedDb => Box::new(indexed_db::IndexedDb::new(dir)),
            Kind::Bedrock => Box::new(bedrock::World),
            Kind::Chainstate => Box::new(chainstate::Chainstate::default()),
        };
        Self { kind, schema }
    }

    /// A decoder for what `inspector` reads. A lone file is understood with the help of the
    /// database that it lies in.
    ///
    /// What cannot be read is passed over: the dump that follows meets the same fault, and says so.
    pub fn of(inspector: &Inspector, kind: Kind) -> Self {
        let (dir, is_lone) = (&directory_of(inspector), inspector.lone_file().is_some());
        let kind = if kind == Kind::Auto { Kind::of(inspector) } else { kind };
        let mut decoder = Self::new(kind, dir);
        decoder.learn_from(inspector);
        if is_lone && decoder.schema.context().is_some() && dir.join("CURRENT").is_file() {
            let options = Self::inspector_options().salvage(true).on_finding(drop);
            options.open(dir).iter().for_each(|database| decoder.learn_from(database));
        }
        decoder
    }

    fn learn_from(&mut self, inspector: &Inspector) {
        let Some(keys) = self.schema.context() else { return };
        let _ = inspector.history(keys, |record, state| {
            if state != State::Lost {
                let (key, value, sequence) = (record.key, record.value, record.sequence);
                let is_live = state == State::Live;
                self.learn(Fact { key, value, sequence: sequence.unwrap_or_default(), is_live });
            }
            ControlFlow::Continue(())
        });
    }

    /// Takes note of a record. Each key's newest must come first.
    pub fn learn(&mut self, fact: Fact<'_>) {
        self.schema.learn(fact);
    }

    /// The kind of database, or [`Kind::Auto`] if it is of none that is known.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether a key may be shown as something else than its bytes.
    pub fn decodes_keys(&self) -> bool {
        !matches!(self.kind, Kind::Auto | Kind::Json | Kind::Bedrock)
    }

    /// What a key says. One that cannot be decoded gives an entry with an error.
    pub fn entry(&self, key: &[u8]) -> Decoded {
        let undecoded = |why| Decoded { error: Some(why), ..Decoded::new(self.schema.name()) };
        self.schema.entry(key).unwrap_or_else(undecoded)
    }

    /// Adds the value to the `entry` of its key, or the reason why it stays as it is stored.
    pub fn add_value(&self, entry: &mut Decoded, key: &[u8], value: &[u8], age: &Age) {
        if entry.error.is_some() {
            return;
        }
        match self.schema.value(key, value, age) {
            Ok(value) => entry.value = value,
            Err(why) => entry.error = Some(why),
        }
    }

    /// The sequence number at which the program deleted whatever held this key. Chromium removes the
    /// records of an object store some time after the store, and they look live until then.
    pub fn dropped_at(&self, key: &[u8]) -> Option<u64> {
        self.schema.dropped_at(key)
    }

    /// Why a deleted value, which was current for `sequences`, must not be put back.
    pub fn obstacle(
        &self,
        key: &[u8],
        value: &[u8],
        sequences: &Range<u64>,
    ) -> Option<&'static str> {
        self.schema.obstacle(key, value, sequences)
    }

    /// Why the program may see something else than the live records.
    pub fn warning(&self) -> Option<&'static str> {
        self.schema.warning()
    }
}

impl std::fmt::Debug for Decoder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Decoder").field("kind", &self.kind).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests;

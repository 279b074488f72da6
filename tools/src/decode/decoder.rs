//! Choosing a database's schema, letting it learn from the database, and decoding with it.

use std::ops::{ControlFlow, Range};
use std::path::Path;

use stepwell::IndexedDbComparator;
use stepwell::inspect::{Inspector, Options, State};

use super::decoded::Decoded;
use super::detect::directory_of;
use super::kind::Kind;
use super::schema::{Age, Fact, Schema};
use super::{bedrock, chainstate, indexed_db, json_values, web_storage};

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

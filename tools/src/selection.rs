//! The arguments that choose records.

use std::ffi::OsString;

use crate::decode::{Decoded, Decoder, Field, Value};
use crate::exit::{Failure, Outcome};
use crate::item::Item;
use crate::keys::{self, KeyBounds, RangeArgs};
use crate::search::Search;

/// The filters on keys and values.
#[derive(Debug, clap::Args)]
pub struct SelectionArgs {
    #[command(flatten)]
    range: RangeArgs,
    /// Only this key; exit with 1 if it is absent
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    key: Option<OsString>,
    /// Only records whose key or value contains this text, in UTF-8, UTF-16 or Latin-1
    #[arg(long, value_name = "TEXT", allow_negative_numbers = true)]
    grep: Option<OsString>,
    /// Make --grep ignore the difference between upper and lower case
    #[arg(short, long, requires = "grep")]
    ignore_case: bool,
    /// Take the text of --grep as a regular expression
    #[arg(long, requires = "grep")]
    regex: bool,
}

impl SelectionArgs {
    /// Whether any was given.
    pub fn is_given(&self) -> bool {
        self.range.is_given() || self.key.is_some() || self.grep.is_some()
    }

    fn search(&self) -> Outcome<Option<Search>> {
        let (Some(typed), typing) = (&self.grep, self.range.typing) else { return Ok(None) };
        let search = match typed.to_str() {
            Some(pattern) if self.regex => Search::for_regex(pattern, self.ignore_case),
            None if self.regex => Err("a regular expression must be UTF-8".into()),
            _ if typing.hex && !self.ignore_case => {
                Ok(Search::for_bytes(&typing.bytes("--grep", typed)?))
            }
            _ => Search::for_text(&typing.bytes("--grep", typed)?, self.ignore_case),
        };
        search.map(Some).map_err(|why| Failure::usage(format!("--grep: {why}")))
    }
}

/// How much of a decoded database is wanted.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    /// Index entries and metadata too.
    pub metadata: bool,
    /// The values, and not only the keys.
    pub values: bool,
}

impl Wanted {
    /// The keys of what the program's user has stored.
    pub const KEYS: Self = Self { metadata: false, values: false };
}

/// Decides which records pass.
#[derive(Clone, Debug)]
pub struct Selection {
    /// What `--from` and `--to` allow.
    ends: KeyBounds,
    /// What `--prefix` and `--key` allow. A decoded key may lie in it in place of the stored one.
    names: KeyBounds,
    key: Option<Vec<u8>>,
    search: Option<Search>,
}

impl Selection {
    /// Every record passes.
    pub const ALL: Self = Self { ends: keys::ALL, names: keys::ALL, key: None, search: None };

    /// Fails if an argument is malformed.
    pub fn new(args: &SelectionArgs) -> Outcome<Self> {
        let key = args.range.typing.optional("--key", &args.key)?;
        let only_key = key.as_deref().map_or(keys::ALL, keys::only);
        let names = keys::intersection(args.range.prefixed()?, only_key);
        Ok(Self { ends: args.range.ends()?, names, key, search: args.search()? })
    }

    /// Whether one key was asked for.
    pub fn names_key(&self) -> bool {
        self.key.is_some()
    }

    /// The stored keys that may pass. It is for the caller to offer no others.
    pub fn bounds(&self, decoder: Option<&Decoder>) -> KeyBounds {
        match decoder.is_some_and(Decoder::decodes_keys) {
            true => self.ends.clone(),
            false => keys::intersection(self.ends.clone(), self.names.clone()),
        }
    }

    /// Whether a record passes as it is stored.
    #[inline]
    pub fn passes(&self, key: &[u8], value: Option<&[u8]>) -> bool {
        self.search.as_ref().is_none_or(|search| {
            search.is_in_bytes(key) || value.is_some_and(|value| search.is_in_bytes(value))
        })
    }

    /// How a message names a key within the bounds, unless the filters on keys leave it out.
    pub fn name_of(&self, key: &[u8], decoder: Option<&Decoder>) -> Option<Vec<u8>> {
        let Some(decoder) = decoder else { return Some(key.into()) };
        Some(self.decode_key(decoder, key, Wanted::KEYS)?.name(key))
    }

    fn decode_key(&self, decoder: &Decoder, key: &[u8], wanted: Wanted) -> Option<Decoded> {
        let entry = decoder.entry(key);
        let is_named = |decoded: &Value| keys::contains(&self.names, decoded.text().as_bytes());
        let is_named = keys::contains(&self.names, key) || entry.key.as_ref().is_some_and(is_named);
        let is_wanted = !entry.is_metadata || wanted.metadata || self.key.as_deref() == Some(key);
        (is_named && is_wanted).then_some(entry)
    }

    /// The decoded record, if it passes.
    pub fn decode(&self, decoder: &Decoder, item: &Item<'_>, wanted: Wanted) -> Option<Decoded> {
        let mut entry = self.decode_key(decoder, item.key, wanted)?;
        if let Some(value) = item.value.filter(|_| wanted.values || self.search.is_some()) {
            decoder.add_value(&mut entry, item.key, value, &item.age);
        }
        let Some(search) = &self.search else { return Some(entry) };
        let is_in = |decoded: &Option<Value>, stored: Option<&[u8]>| match decoded {
            Some(value) => search.is_in_value(value),
            None => stored.is_some_and(|bytes| search.is_in_bytes(bytes)),
        };
        let is_in_name =
            |(_, field): &(_, Field)| matches!(field, Field::Text(name) if search.is_in_text(name));
        let is_found = is_in(&entry.key, Some(item.key))
            || is_in(&entry.value, item.value)
            || entry.place.iter().any(is_in_name);
        is_found.then_some(entry)
    }
}

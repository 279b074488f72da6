//! Keys and ranges of keys on the command line.

use std::ffi::{OsStr, OsString};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use crate::escape;
use crate::exit::{Failure, Outcome};

/// Which way a scan goes through the keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the first key to the last.
    Forward,
    /// From the last key to the first.
    Backward,
}

/// How keys are typed.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Typing {
    /// Read the keys and values on the command line as hexadecimal
    #[arg(long)]
    pub hex: bool,
    /// Read the keys and values on the command line as they are, with no backslash escapes
    #[arg(long, conflicts_with = "hex")]
    pub literal: bool,
}

impl Typing {
    /// The bytes that `typed` stands for, or what is wrong with it.
    pub fn parse(self, typed: &[u8]) -> Result<Vec<u8>, String> {
        match self {
            Self { hex: true, .. } => escape::unhex(typed),
            Self { literal: true, .. } => Ok(typed.to_vec()),
            _ => escape::unescape(typed)
                .map_err(|why| format!("{why}; --literal takes backslashes as they are")),
        }
    }

    /// The bytes that the argument `name` stands for.
    pub fn bytes(self, name: &str, typed: &OsStr) -> Outcome<Vec<u8>> {
        self.parse(typed.as_encoded_bytes()).map_err(|why| Failure::usage(format!("{name}: {why}")))
    }

    /// [`bytes`](Self::bytes), of an argument that may be missing.
    pub fn optional(self, name: &str, typed: &Option<OsString>) -> Outcome<Option<Vec<u8>>> {
        typed.as_ref().map(|typed| self.bytes(name, typed)).transpose()
    }
}

/// A range of keys, by their bytes. Its start is never excluded, and its end never included.
pub type KeyBounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// The range of all keys.
pub const ALL: KeyBounds = (Unbounded, Unbounded);

fn between(start: Option<Vec<u8>>, end: Option<Vec<u8>>) -> KeyBounds {
    let start = start.filter(|key| !key.is_empty());
    (start.map_or(Unbounded, Included), end.map_or(Unbounded, Excluded))
}

/// The keys that start with `prefix`.
pub fn with_prefix(prefix: &[u8]) -> KeyBounds {
    let last = prefix.iter().rposition(|&byte| byte != 0xff);
    between(Some(prefix.into()), last.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat()))
}

/// The range of one key.
pub fn only(key: &[u8]) -> KeyBounds {
    between(Some(key.into()), Some([key, &[0]].concat()))
}

/// The keys that are in both ranges.
pub fn intersection(a: KeyBounds, b: KeyBounds) -> KeyBounds {
    let key = |bound| match bound {
        Included(key) | Excluded(key) => Some(key),
        Unbounded => None,
    };
    between(key(a.0).max(key(b.0)), [a.1, b.1].into_iter().filter_map(key).min())
}

/// Whether `key` is in the range.
pub fn contains((start, end): &KeyBounds, key: &[u8]) -> bool {
    let bounds = (start.as_ref().map(Vec::as_slice), end.as_ref().map(Vec::as_slice));
    RangeBounds::<[u8]>::contains(&bounds, key)
}

/// The arguments that give a range of keys.
#[derive(Debug, clap::Args)]
pub struct RangeArgs {
    /// Start at this key
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    from: Option<OsString>,
    /// Stop before this key
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    to: Option<OsString>,
    /// Only keys that start with this prefix
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    prefix: Option<OsString>,
    /// How the keys are typed.
    #[command(flatten)]
    pub typing: Typing,
}

impl RangeArgs {
    /// Whether any was given.
    pub fn is_given(&self) -> bool {
        self.from.is_some() || self.to.is_some() || self.prefix.is_some()
    }

    /// The keys that `--from` and `--to` allow.
    pub fn ends(&self) -> Outcome<KeyBounds> {
        let from = self.typing.optional("--from", &self.from)?;
        let to = self.typing.optional("--to", &self.to)?;
        if from.as_ref().zip(to.as_ref()).is_some_and(|(from, to)| from > to) {
            return Err(Failure::usage("--from lies after --to"));
        }
        Ok(between(from, to))
    }

    /// The keys that `--prefix` allows.
    pub fn prefixed(&self) -> Outcome<KeyBounds> {
        Ok(self.typing.optional("--prefix", &self.prefix)?.map_or(ALL, |it| with_prefix(&it)))
    }

    /// The keys that all of the arguments allow.
    pub fn bounds(&self) -> Outcome<KeyBounds> {
        Ok(intersection(self.ends()?, self.prefixed()?))
    }
}

//! The arguments that choose records, and the dump of those that they choose.

use std::ffi::{OsStr, OsString};
use std::ops::{Bound, ControlFlow};
use std::path::Path;

use memchr::memmem::Finder;

use crate::escape;
use crate::exit::{Failure, Outcome, Status};
use crate::rows::{Cell, Format, Rows};

/// The ids of the arguments that apply only to dumps of records.
pub const ARGUMENTS: [&str; 8] =
    ["from", "to", "prefix", "key", "grep", "limit", "keys_only", "count"];

/// How keys are typed.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Typing {
    /// Take keys and values on the command line as hex
    #[arg(long)]
    hex: bool,
}

impl Typing {
    /// The bytes that the argument `name` stands for.
    pub fn bytes(self, name: &str, typed: &OsStr) -> Outcome<Vec<u8>> {
        let decode = if self.hex { escape::unhex } else { escape::unescape };
        decode(typed.as_encoded_bytes()).map_err(|why| Failure::usage(format!("{name}: {why}")))
    }
}

/// A range of keys, by their bytes.
pub type KeyBounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// The arguments that give a range of keys.
#[derive(Debug, clap::Args)]
pub struct RangeArgs {
    /// Start at this key
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    from: Option<OsString>,
    /// Stop before this key
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    to: Option<OsString>,
    /// Only keys that start with this
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    prefix: Option<OsString>,
    #[command(flatten)]
    typing: Typing,
}

impl RangeArgs {
    /// The keys that all of the arguments allow.
    pub fn bounds(&self) -> Outcome<KeyBounds> {
        self.bounds_around(None)
    }

    fn bounds_around(&self, key: Option<Vec<u8>>) -> Outcome<KeyBounds> {
        let bytes = |name, typed: &Option<OsString>| {
            typed.as_ref().map(|typed| self.typing.bytes(name, typed)).transpose()
        };
        let (from, to) = (bytes("--from", &self.from)?, bytes("--to", &self.to)?);
        if from.as_ref().zip(to.as_ref()).is_some_and(|(from, to)| from > to) {
            return Err(Failure::usage("--from lies after --to"));
        }
        let prefix = bytes("--prefix", &self.prefix)?;
        let after_prefix = prefix.as_ref().and_then(|prefix| {
            let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
            Some([&prefix[..last], &[prefix[last] + 1]].concat())
        });
        let after_key = key.as_ref().map(|key| [key, &[0][..]].concat());
        let start = [from, prefix, key].into_iter().flatten().max().filter(|key| !key.is_empty());
        let end = [to, after_prefix, after_key].into_iter().flatten().min();
        Ok((
            start.map_or(Bound::Unbounded, Bound::Included),
            end.map_or(Bound::Unbounded, Bound::Excluded),
        ))
    }
}

/// The arguments that choose records and say how to print them.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Choosing and printing")]
pub struct FilterArgs {
    #[command(flatten)]
    range: RangeArgs,
    /// Only this key; exit with 1 if it is absent
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    key: Option<OsString>,
    /// Only records whose key or value holds this, as UTF-8, UTF-16 or Latin-1
    #[arg(long, value_name = "TEXT", allow_negative_numbers = true)]
    grep: Option<OsString>,
    /// Stop after this many records
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Leave the values out
    #[arg(long, conflicts_with = "count")]
    keys_only: bool,
    /// Print only how many records there are
    #[arg(long)]
    pub count: bool,
    /// How to print
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

impl FilterArgs {
    /// Whether any of [`ARGUMENTS`] was given.
    pub fn chooses(&self) -> bool {
        let RangeArgs { from, to, prefix, .. } = &self.range;
        [from, to, prefix, &self.key, &self.grep].iter().any(|typed| typed.is_some())
            || self.limit.is_some()
            || self.keys_only
            || self.count
    }
}

/// Prints the records that pass the filters, or their number.
#[derive(Debug)]
pub struct Dump {
    bounds: KeyBounds,
    needles: Vec<Finder<'static>>,
    limit: u64,
    wants_key: bool,
    is_keys_only: bool,
    is_counting: bool,
    passed: u64,
    counted: u64,
    rows: Rows,
}

impl Dump {
    /// `details` are the columns before the key, and `origin` is as for [`Rows`].
    pub fn new(
        args: &FilterArgs,
        origin: Option<&'static str>,
        details: &[&'static str],
    ) -> Outcome<Self> {
        let typing = args.range.typing;
        let key = args.key.as_ref().map(|key| typing.bytes("--key", key)).transpose()?;
        let needle = args.grep.as_ref().map(|text| typing.bytes("--grep", text)).transpose()?;
        let bounds = args.range.bounds_around(key)?;
        let needles = match needle {
            Some(bytes) if typing.hex => vec![bytes],
            needle => needle.map(spellings).unwrap_or_default(),
        };
        let columns = [details, if args.keys_only { &["key"] } else { &["key", "value"] }].concat();
        let rows = match (args.count, details) {
            (true, _) => Rows::tabbed(args.format, origin, &["count"]),
            (false, []) => Rows::tabbed(args.format, origin, &columns),
            (false, _) => Rows::aligned(args.format, origin, &columns),
        };
        Ok(Self {
            bounds,
            needles: needles.iter().map(|bytes| Finder::new(bytes).into_owned()).collect(),
            limit: args.limit.unwrap_or(u64::MAX),
            wants_key: args.key.is_some(),
            is_keys_only: args.keys_only,
            is_counting: args.count,
            passed: 0,
            counted: 0,
            rows,
        })
    }

    /// The range of keys. It is for the caller to offer no others.
    pub fn bounds(&self) -> KeyBounds {
        self.bounds.clone()
    }

    /// Whether the limit is reached or the output has failed.
    pub fn is_done(&self) -> bool {
        self.passed >= self.limit || self.rows.has_failed()
    }

    /// Begins the records of one database or file.
    pub fn begin(&mut self, origin: &Path) {
        self.rows.set_origin(origin);
        self.counted = self.passed;
    }

    /// Prints a record if it passes. Breaks when no more are wanted.
    #[inline]
    pub fn offer(
        &mut self,
        details: &[Cell<'_>],
        key: &[u8],
        value: Option<&[u8]>,
    ) -> ControlFlow<()> {
        let holds =
            |needle: &Finder<'_>| needle.find(key).or_else(|| needle.find(value?)).is_some();
        if self.passed < self.limit && (self.needles.is_empty() || self.needles.iter().any(holds)) {
            self.passed += 1;
            if !self.is_counting {
                let pair =
                    &[Cell::Bytes(key), value.into()][..if self.is_keys_only { 1 } else { 2 }];
                match details {
                    [] => self.rows.push(pair)?,
                    _ => self.rows.push(&[details, pair].concat())?,
                }
            }
        }
        if self.passed < self.limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    /// Ends the records of one database or file, all of which were read.
    pub fn end(&mut self) {
        if self.is_counting {
            let _ = self.rows.push(&[Cell::Number(self.passed - self.counted)]);
        }
    }

    /// Ends the dump. `status` is how the reading went.
    pub fn finish(self, status: Status) -> Outcome {
        if status == Status::Success || self.passed > 0 {
            self.rows.finish()?;
        }
        Failure::quietly(status)?;
        if self.wants_key && self.passed == 0 && self.limit > 0 {
            return Err(Failure::new(Status::Absent, "there is no such key"));
        }
        Ok(())
    }
}

/// Chrome stores text as Latin-1 or UTF-16, in either byte order.
fn spellings(needle: Vec<u8>) -> Vec<Vec<u8>> {
    let Ok(text) = str::from_utf8(&needle) else { return vec![needle] };
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let latin1 = text.chars().map(|c| u8::try_from(c).ok()).collect::<Option<_>>();
    let mut all = vec![utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)];
    all.extend(latin1.filter(|_| !text.is_ascii()));
    all.insert(0, needle);
    all
}

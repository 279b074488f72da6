//! `--space --by-prefix`: which keys take the space.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::{AddAssign, ControlFlow};

use stepwell::Result;
use stepwell::inspect::{Inspector, State};
use stepwell_tools::decode::{Decoder, Kind};
use stepwell_tools::item::Item;
use stepwell_tools::rows::Cell::{Bytes, Number, Ratio, Text};
use stepwell_tools::rows::Rows;
use stepwell_tools::scope::Scope;
use stepwell_tools::selection::Selection;

use crate::args::Args;

pub(crate) const COLUMNS: &[&str] = &["prefix", "count", "bytes", "live_bytes", "percent"];
pub(crate) const OTHERS: &str = "(others)";

const PRINTED_GROUPS: usize = 50;
/// At twice this many groups, the smaller half are merged.
const COUNTED_GROUPS: usize = 10_000;
const LONGEST_WORD: usize = 40;

#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) count: u64,
    pub(crate) bytes: u64,
    pub(crate) live_bytes: u64,
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.bytes += other.bytes;
        self.live_bytes += other.live_bytes;
    }
}

pub(crate) enum Grouping<'a> {
    FirstWord,
    FirstBytes(usize),
    Type(&'a Decoder),
}

impl<'a> Grouping<'a> {
    /// By a length if one is given, or else by type if `decoder` knows any.
    pub(crate) fn new(decoder: Option<&'a Decoder>, prefix_len: Option<usize>) -> Self {
        match (prefix_len, decoder) {
            (Some(len), _) => Self::FirstBytes(len),
            (None, Some(decoder)) if !matches!(decoder.kind(), Kind::Auto | Kind::Json) => {
                Self::Type(decoder)
            }
            _ => Self::FirstWord,
        }
    }
}

/// Any marks, a word, and the mark after it: `user:`, `!actors!` or `key`. A key that does not
/// start so, or does by chance, gives its first byte.
fn first_word(key: &[u8]) -> &[u8] {
    let start = &key[..key.len().min(LONGEST_WORD)];
    let Some(text) = start.utf8_chunks().next().map(|chunk| chunk.valid()) else { return key };
    // PouchDB parts its keys with `ÿ`.
    let is_letter = |c: char| c.is_alphabetic() && c != 'ÿ';
    let is_mark = |c: char| !is_letter(c) && !c.is_numeric();
    let word = text.trim_start_matches(is_mark);
    let after = word.trim_start_matches(|c| is_letter(c) || c == '-' || c == '_');
    let word_len = word.len() - after.len();
    let is_text = text.len() == start.len() && !text.contains(char::is_control);
    if word_len == 0 || word_len < 3 && !is_text {
        return &key[..text.chars().next().map_or(1, char::len_utf8)];
    }
    &key[..text.len() - after.strip_prefix(is_mark).unwrap_or(after).len()]
}

/// The records of each group, in bounded memory.
pub(crate) struct Usage<'a> {
    grouping: Grouping<'a>,
    groups: HashMap<Vec<u8>, Size>,
    others: Size,
}

impl<'a> Usage<'a> {
    pub(crate) fn new(grouping: Grouping<'a>) -> Self {
        Self { grouping, groups: HashMap::new(), others: Size::default() }
    }

    pub(crate) fn add(&mut self, item: &Item<'_>) {
        let bytes = (item.key.len() + item.value.map_or(0, <[u8]>::len)) as u64;
        let is_live = matches!(item.source, Some((_, State::Live)));
        let size = Size { count: 1, bytes, live_bytes: if is_live { bytes } else { 0 } };
        let label;
        let group = match self.grouping {
            Grouping::FirstWord => first_word(item.key),
            Grouping::FirstBytes(len) => &item.key[..item.key.len().min(len)],
            Grouping::Type(decoder) => {
                label = decoder.entry(item.key).group();
                label.as_bytes()
            }
        };
        match self.groups.get_mut(group) {
            Some(sum) => *sum += size,
            None => drop(self.groups.insert(group.into(), size)),
        }
        if self.groups.len() >= 2 * COUNTED_GROUPS {
            self.merge_all_but(COUNTED_GROUPS);
        }
    }

    fn take_largest_first(&mut self) -> Vec<(Vec<u8>, Size)> {
        let mut groups: Vec<_> = self.groups.drain().collect();
        groups.sort_unstable_by(|a, b| (Reverse(a.1.bytes), &a.0).cmp(&(Reverse(b.1.bytes), &b.0)));
        groups
    }

    /// Small groups of words go to their first byte, since hashes make many of those.
    fn merge_all_but(&mut self, count: usize) {
        for (rank, (mut group, size)) in self.take_largest_first().into_iter().enumerate() {
            match self.grouping {
                _ if rank < count => {}
                Grouping::FirstWord => group.truncate(1),
                _ => {
                    self.others += size;
                    continue;
                }
            }
            *self.groups.entry(group).or_default() += size;
        }
    }

    /// The `count` largest groups, and then the sum of any others, which has no name.
    pub(crate) fn largest(mut self, count: usize) -> Vec<(Option<Vec<u8>>, Size)> {
        self.merge_all_but(count);
        let mut groups = self.take_largest_first();
        groups.drain(count.min(groups.len())..).for_each(|(_, size)| self.others += size);
        let others = (self.others.count > 0).then_some((None, self.others));
        groups.into_iter().map(|(group, size)| (Some(group), size)).chain(others).collect()
    }
}

pub(crate) fn print(inspector: &Inspector, args: &Args, rows: &mut Rows) -> Result<()> {
    let decoder = args.decode.kind.map(|kind| Decoder::of(inspector, kind));
    let prefix_len = args.by_prefix.flatten().map(usize::from);
    let mut usage = Usage::new(Grouping::new(decoder.as_ref(), prefix_len));
    Scope::History(Vec::new()).read(inspector, &Selection::ALL, decoder.as_ref(), |item| {
        usage.add(&item);
        ControlFlow::Continue(())
    })?;
    let groups = usage.largest(PRINTED_GROUPS);
    let total = groups.iter().map(|(_, size)| size.bytes).sum::<u64>().max(1);
    for (group, Size { count, bytes, live_bytes }) in groups {
        let group = group.as_deref().map_or(Text(OTHERS), Bytes);
        let percent = Ratio(100.0 * bytes as f64 / total as f64);
        let _ = rows.push(&[group, Number(count), Number(bytes), Number(live_bytes), percent]);
    }
    Ok(())
}

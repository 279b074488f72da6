//! Which writes are still on disk.
//!
//! Each write has the next sequence number, so a number that no record has is a write that a flush,
//! a compaction or a range delete has dropped. Nothing says which key that write was to.
//!
//! A database with a history also skips a number at each open, close and branch. Its MANIFEST names
//! the latest of those, and counts the writes before them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::{ControlFlow, Range, RangeInclusive};

use stepwell::inspect::{FileInfo, FileKind, HistoryInfo, Inspector, Standing, State};
use stepwell::{Position, Result};

use super::versions::{KeyHistory, versions};
use crate::kept::history_notes;
use crate::keys;

/// The sequence numbers of a database's records.
#[derive(Debug)]
pub struct Sequences {
    /// A bit for each number that was seen or is noted as skipped, in rising order.
    words: Vec<Word>,
    /// Each number up to this one was seen or skipped.
    complete: u64,
    /// Numbers that several keys share. All pairs of a bulk load do, so some of them may be gone.
    shared: BTreeSet<u64>,
    /// No later write has been through a flush.
    pub(super) flushed: u64,
    /// Whether some records come from files that are out of use. A compaction may have dropped those
    /// together with all that replaced them.
    has_strays: bool,
    /// That of the last write.
    pub(super) last: u64,
}

#[derive(Debug)]
struct Word {
    index: u64,
    bits: u64,
    seen_before: u64,
}

impl Sequences {
    /// Reads every record.
    pub fn of(inspector: &Inspector) -> Result<Self> {
        let (mut bits, mut shared) = (HashMap::<u64, u64>::new(), BTreeSet::new());
        let (mut last, mut previous) = (0, (Vec::new(), None));
        versions(inspector, keys::ALL, |version| {
            let (key, sequence) = (version.record.key, version.sequences.start);
            let is_copy = previous.1 == Some(sequence) && previous.0 == key;
            if version.state != State::Lost && !is_copy {
                let word = bits.entry(sequence / 64).or_default();
                if *word >> (sequence % 64) & 1 == 1 {
                    shared.insert(sequence);
                }
                *word |= 1 << (sequence % 64);
                last = last.max(sequence);
                key.clone_into(&mut previous.0);
                previous.1 = Some(sequence);
            }
            ControlFlow::Continue(())
        })?;
        let notes = history_notes(inspector);
        for HistoryInfo { sequence, .. } in &notes {
            *bits.entry(sequence / 64).or_default() |= 1 << (sequence % 64);
        }
        let mut words: Vec<_> =
            bits.into_iter().map(|(index, bits)| Word { index, bits, seen_before: 0 }).collect();
        words.sort_unstable_by_key(|word| word.index);
        let mut seen = 0;
        for word in &mut words {
            word.seen_before = seen;
            seen += u64::from(word.bits.count_ones());
        }
        let flushed = flushed(inspector).unwrap_or(last);
        let is_stray =
            |it: &FileInfo| it.standing != Standing::Current && it.kind != FileKind::Manifest;
        let has_strays = inspector.files().iter().any(is_stray);
        let mut sequences =
            Self { words, complete: 0, shared, flushed, has_strays, last: last.max(flushed) };
        sequences.complete = sequences.last_complete(&notes);
        if !sequences.has_gap(last.saturating_add(1)..=flushed) {
            sequences.last = last;
        }
        Ok(sequences)
    }

    /// The highest number that is noted with as many writes before it as were seen. Call when the
    /// numbers of `notes` have their bits.
    fn last_complete(&self, notes: &[HistoryInfo]) -> u64 {
        let writes = |note: &HistoryInfo| note.position.writes_since(&Position::START).unwrap_or(0);
        let skipped: BTreeMap<_, _> = notes.iter().map(|it| (it.sequence, writes(it))).collect();
        let mut complete = 0;
        for (skips, (sequence, writes)) in (1..).zip(skipped) {
            if self.bits_up_to(sequence) - self.bits_up_to(0) == writes + skips {
                complete = sequence;
            }
        }
        complete
    }

    /// Skipped numbers count as seen, where they are known.
    fn seen_up_to(&self, sequence: u64) -> u64 {
        let later = self.bits_up_to(sequence).saturating_sub(self.bits_up_to(self.complete));
        sequence.min(self.complete) + later
    }

    fn bits_up_to(&self, sequence: u64) -> u64 {
        let after = self.words.partition_point(|word| word.index <= sequence / 64);
        let Some(word) = self.words[..after].last() else { return 0 };
        let unwanted = if word.index == sequence / 64 { 63 - sequence % 64 } else { 0 };
        word.seen_before + u64::from((word.bits << unwanted).count_ones())
    }

    /// Whether a write with one of these numbers may be gone.
    pub(super) fn has_gap(&self, numbers: RangeInclusive<u64>) -> bool {
        // The first write has the number 1.
        let (first, last) = (1.max(*numbers.start()), self.last.min(*numbers.end()));
        first <= last
            && (self.seen_up_to(last) - self.seen_up_to(first - 1) <= last - first
                || self.shared.range(first..=last).next().is_some())
    }

    /// Whether a write between `known` and `moment` may have been dropped in favour of the one at
    /// `next`. Only a flush or a compaction does that.
    pub(super) fn may_hide_write(&self, known: u64, moment: u64, next: u64) -> bool {
        (next <= self.flushed || self.has_strays) && self.has_gap(known + 1..=moment)
    }

    /// Whether a deleted key may have had a later value than the chosen one, before any of its
    /// deletes.
    pub fn may_hide_later_value(&self, history: &KeyHistory) -> bool {
        let Some(Range { start, end }) = history.chosen.as_ref().map(|it| it.sequences.clone())
        else {
            return false;
        };
        // With no delete on disk, the key may have lived until the last write. So it may if all that
        // shows of it is in files that are out of use.
        let last_delete = if self.has_strays { u64::MAX } else { end.max(*history.span.end()) };
        self.may_hide_write(start, last_delete.saturating_sub(1), end)
    }

    /// Whether a write after `moment` is gone. If it was a delete, its key went with it.
    pub fn has_dropped_after(&self, moment: u64) -> bool {
        let first = moment.saturating_add(1);
        first <= self.last
            && self.seen_up_to(self.last) - self.seen_up_to(moment) <= self.last - first
    }
}

/// The highest sequence number that the MANIFEST knows, if it can be read.
fn flushed(inspector: &Inspector) -> Option<u64> {
    let mut flushed = None;
    let read = inspector.edits(|edit| {
        flushed = flushed.max(edit.last_sequence);
        ControlFlow::Continue(())
    });
    read.ok().and(flushed)
}

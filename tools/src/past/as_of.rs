//! The pairs as they were at one sequence number.

use std::collections::HashSet;
use std::ops::ControlFlow;

use stepwell::inspect::{Inspector, LogPart, Standing, State};
use stepwell::{Result, TableInfo};

use super::key_list::KeyList;
use super::sequences::Sequences;
use super::versions::{KeyHistory, Version, for_each_key};
use crate::decode::Age;
use crate::keys::KeyBounds;

/// A database just after the write with one sequence number.
#[derive(Debug)]
pub struct AsOf<'a> {
    inspector: &'a Inspector,
    sequence: u64,
    on_disk: Sequences,
}

impl<'a> AsOf<'a> {
    /// Reads the whole database, to learn which writes are gone.
    pub fn new(inspector: &'a Inspector, sequence: u64) -> Result<Self> {
        Ok(Self { inspector, sequence, on_disk: Sequences::of(inspector)? })
    }

    /// Visits the pairs in `bounds`. Returns what cannot be known, which is nothing if they are exact.
    /// `name` gives the words for a key that is in doubt, or `None` for one that is of no interest.
    pub fn pairs(
        &self,
        bounds: KeyBounds,
        name: impl Fn(&[u8]) -> Option<Vec<u8>>,
        mut visit: impl FnMut(&[u8], &[u8], Age) -> ControlFlow<()>,
    ) -> Result<Vec<String>> {
        let (moment, mut doubtful) = (self.sequence, KeyList::default());
        let was_written =
            |it: &Version<'_>| it.sequences.start <= moment && it.state != State::Lost;
        for_each_key(self.inspector, bounds, was_written, |history| {
            let Judgement { is_doubtful, was_there } = self.judge(&history);
            if is_doubtful && let Some(name) = name(&history.key) {
                doubtful.push(&name);
            }
            match &history.chosen {
                Some(chosen) if was_there => {
                    visit(&history.key, chosen.value.as_deref().unwrap_or_default(), chosen.age())
                }
                _ => ControlFlow::Continue(()),
            }
        })?;
        let what = format!(
            "cannot be known for sure at sequence {moment}, since writes of that time are no longer on disk"
        );
        let mut notes = Vec::from_iter(doubtful.describe(&what));
        if self.on_disk.has_gap(1..=moment) && self.on_disk.has_dropped_after(moment) {
            notes.push(format!(
                "keys that were deleted after sequence {moment} may be missing: a compaction or a \
                 range delete leaves no trace of them"
            ));
        }
        if self.on_disk.has_gap(1..=moment) && has_been_damaged(self.inspector) {
            notes.push(format!(
                "any key may be missing or have an older value: the database shows signs of damage or repair, and \
                 writes from before sequence {moment} are gone"
            ));
        }
        if moment > self.on_disk.last {
            notes.push(format!("the last write has the sequence number {}", self.on_disk.last));
        }
        notes.extend(self.split_batch()?);
        Ok(notes)
    }

    fn judge(&self, history: &KeyHistory) -> Judgement {
        let (moment, on_disk) = (self.sequence, &self.on_disk);
        let Some(chosen) = &history.chosen else {
            let is_doubtful = on_disk.may_hide_write(0, moment, *history.span.start());
            return Judgement { is_doubtful, was_there: false };
        };
        let (written, replaced) = (chosen.sequences.start, chosen.sequences.end);
        match chosen.state {
            State::Live => Judgement { is_doubtful: false, was_there: true },
            // It survives in a file that is out of use, and the delete that ended it is gone.
            State::Deleted | State::Overwritten if replaced == u64::MAX => {
                let may_have_ended =
                    on_disk.has_gap(written + 1..=moment) || moment >= on_disk.last;
                let is_doubtful = may_have_ended && on_disk.has_dropped_after(moment);
                Judgement { is_doubtful, was_there: !may_have_ended }
            }
            _ => Judgement {
                is_doubtful: on_disk.may_hide_write(written, moment, replaced),
                was_there: chosen.value.is_some(),
            },
        }
    }

    /// Only a log still shows where a batch begins and ends.
    fn split_batch(&self) -> Result<Option<String>> {
        let mut note = None;
        if self.sequence > self.on_disk.flushed && self.inspector.lone_file().is_none() {
            self.inspector.log_items(|item| {
                if let LogPart::Batch { sequence: first, writes, .. } = item.part {
                    let last = first.saturating_add(writes.count() as u64).saturating_sub(1);
                    if (first..last).contains(&self.sequence) {
                        note = Some(format!(
                            "sequence {} lies inside the batch of writes {first} to {last}, so no \
                             reader ever saw this state",
                            self.sequence
                        ));
                    }
                }
                ControlFlow::Continue(())
            })?;
        }
        Ok(note)
    }
}

/// A write that damage has taken needs no later one to explain its absence.
fn has_been_damaged(inspector: &Inspector) -> bool {
    let files = inspector.files();
    let numbers: HashSet<_> = files.iter().filter_map(|file| file.number).collect();
    let is_whole = |tables: Vec<TableInfo>| tables.iter().all(|it| numbers.contains(&it.number));
    files.iter().any(|file| file.standing == Standing::Lost)
        || inspector.lone_file().is_none() && !inspector.tables().is_ok_and(is_whole)
}

struct Judgement {
    is_doubtful: bool,
    /// Whether the chosen version is a value that the database had at the moment.
    was_there: bool,
}

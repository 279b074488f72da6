//! What a MANIFEST records of the history, in a field of its [note](crate::version::note).
//!
//! It is written with each edit that names a new log, so it always fits the tables and the logs. A
//! checkpoint or a backup has it too, and another engine passes it on without knowing.

use std::fmt::Write;

use super::position::Stretch;
use super::segment::LiveSegment;
use super::spans::{History, Span};
use crate::format::file_name::FileNumber;
use crate::format::key::SequenceNumber;
use crate::version::{Flushed, ManifestState, Pointers, note};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HistoryNote {
    /// Only its current span is stored.
    pub(crate) history: History,
    /// The writes up to this one are the history's.
    pub(crate) last_known: SequenceNumber,
    /// The first of the logs whose later writes are the history's too. `None` after a close and in a
    /// copy, since some engines append to the log that they find.
    pub(crate) open_log: Option<FileNumber>,
    /// How many bytes of changes are kept. Zero for none.
    pub(crate) limit: u64,
    /// Committed segments that may not have their names yet. Recovery renames them.
    pub(crate) unnamed: Vec<LiveSegment>,
}

impl HistoryNote {
    /// For an edit that records `flushed`, in a database that keeps no changes.
    pub(crate) fn open(history: &History, flushed: Flushed) -> Self {
        let open_log = Some(flushed.next_log);
        Self { open_log, ..Self::closed(history, flushed.last_sequence) }
    }

    /// For a database that keeps no changes, and takes no writes after `last_known`.
    pub(crate) fn closed(history: &History, last_known: SequenceNumber) -> Self {
        let Span { sequence, previous, branch } = history.current;
        let history = History::new(sequence, previous, branch);
        Self { history, last_known, open_log: None, limit: 0, unnamed: Vec::new() }
    }

    pub(crate) fn read(pointers: &Pointers) -> Option<Self> {
        Self::parse(note::history(pointers)?)
    }

    /// Whether the writes up to `last` are the history's. Another engine that has opened the database
    /// has named another log, or added to one that was closed.
    pub(crate) fn covers(&self, state: &ManifestState, last: SequenceNumber) -> bool {
        last <= self.last_known
            || self.open_log == Some(state.log_number) && self.last_known == state.last_sequence
    }

    pub(crate) fn to_text(&self) -> String {
        let Span { sequence, previous, branch } = self.history.current;
        let (origin, log) =
            (Stretch { previous, branch, len: 0 }, self.open_log.unwrap_or_default());
        let mut text =
            format!("{origin},{},{},{},{}", sequence.0, self.last_known.0, log.0, self.limit);
        for segment in &self.unnamed {
            let _ = write!(text, ",{segment}");
        }
        text
    }

    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split(',');
        let origin = Stretch::parse(fields.next()?)?;
        let mut number = |most: u64| fields.next()?.parse().ok().filter(|&it: &u64| it <= most);
        let sequence = SequenceNumber(number(SequenceNumber::MAX.0)?);
        Some(Self {
            history: History::new(sequence, origin.previous, origin.branch),
            last_known: SequenceNumber(number(SequenceNumber::MAX.0)?),
            open_log: Some(FileNumber(number(FileNumber::MAX.0)?)).filter(|log| log.0 > 0),
            limit: number(u64::MAX)?,
            unnamed: fields.map(LiveSegment::parse).collect::<Option<_>>()?,
        })
    }
}

//! What the recorder knows of one segment that has no name yet.

use std::sync::Arc;

use crate::engine::log::Log;
use crate::error::Error;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::history::{Kind, LiveSegment, Position, Segment, Stretch};
use crate::sync::Mutex;

#[derive(Clone)]
pub(super) struct UnnamedSegment {
    /// That of the log, or of the temporary file that a range delete or a load has.
    pub(super) number: FileNumber,
    /// The log that takes writes counts as empty here, until it ends.
    pub(super) live: LiveSegment,
    /// `None` for a staged file, which is synced and whole.
    pub(super) log: Option<LogState>,
}

#[derive(Clone)]
pub(super) struct LogState {
    pub(super) sync_handle: Arc<Mutex<Log>>,
    /// The sequence number before its first write.
    pub(super) after: SequenceNumber,
    pub(super) has_ended: bool,
    /// How many of its writes are synced.
    pub(super) synced: u64,
    pub(super) failure: Option<Error>,
}

impl UnnamedSegment {
    /// For a log that takes the writes after `after`, which continue the empty `origin`.
    pub(super) fn of_log(sync_handle: Log, after: SequenceNumber, origin: Stretch) -> Self {
        let (number, sync_handle) = (sync_handle.number(), Arc::new(Mutex::new(sync_handle)));
        let segment = Segment { stretch: origin, kind: Kind::Batches };
        Self {
            number,
            live: LiveSegment { file: FileName::Log(number), segment },
            log: Some(LogState { sync_handle, after, has_ended: false, synced: 0, failure: None }),
        }
    }

    pub(super) fn staged(live: LiveSegment) -> Self {
        Self { number: live.file.number().unwrap_or_default(), live, log: None }
    }

    pub(super) fn is_synced(&self) -> bool {
        let len = self.live.segment.stretch.len;
        self.log.as_ref().is_none_or(|log| log.failure.is_none() && log.synced >= len)
    }

    /// Its writes, if the last of the database is `sequence`.
    pub(super) fn stretch_at(&self, sequence: SequenceNumber) -> Stretch {
        match &self.log {
            Some(log) if !log.has_ended => {
                Stretch { len: sequence.0.saturating_sub(log.after.0), ..self.live.segment.stretch }
            }
            _ => self.live.segment.stretch,
        }
    }

    /// What feeds may read of it, if the database is durable up to `durable`.
    pub(super) fn durable_part(&self, durable: Position) -> Option<LiveSegment> {
        let (mut part, is_growing) = (self.live, self.log.as_ref().is_some_and(|it| !it.has_ended));
        let stretch = &mut part.segment.stretch;
        let len = durable.writes().saturating_sub(stretch.previous.writes());
        stretch.len = if is_growing { len } else { len.min(stretch.len) };
        (stretch.len > 0).then_some(part)
    }
}

//! Reading the logs back: the longest prefix of the order of writes that they hold.

use crate::error::{Error, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::{Directory, Input};
use crate::wal::{self, Flaw, FlawKind, Item};

pub(crate) struct Replay {
    /// The highest sequence number in the tables or anywhere in the logs, used or not. New writes
    /// start above it, so that nothing in `lost/` ever looks newer than they are.
    pub(super) highest: SequenceNumber,
    /// The logs that hold something that was not replayed, each with the reason.
    pub(super) unused: Vec<(FileNumber, Flaw)>,
    /// Why nothing more is replayed.
    pub(crate) stop: Option<Flaw>,
    /// The sequence number that would continue the replayed writes.
    expected: SequenceNumber,
}

impl Replay {
    /// Gives `apply` each batch of the prefix. `flushed` is the MANIFEST's last sequence number.
    pub(crate) fn run(
        dir: &Directory,
        logs: &[FileNumber],
        flushed: SequenceNumber,
        apply: impl FnMut(BatchRecord<'_>) -> Result<()>,
    ) -> Result<Self> {
        let files = logs.iter().map(|&number| Ok((number, dir.open(FileName::Log(number))?)));
        Self::of_files(files, flushed, apply)
    }

    pub(super) fn of_files(
        logs: impl IntoIterator<Item = Result<(FileNumber, Input)>>,
        flushed: SequenceNumber,
        mut apply: impl FnMut(BatchRecord<'_>) -> Result<()>,
    ) -> Result<Self> {
        let mut replay =
            Self { highest: flushed, unused: Vec::new(), stop: None, expected: flushed.plus(1) };
        for log in logs {
            let (number, file) = log?;
            let unused = replay.read_log(file, &mut apply)?;
            replay.unused.extend(unused.map(|flaw| (number, flaw)));
        }
        Ok(replay)
    }

    /// What stopped the replay, if it was damage and not a crash.
    pub(super) fn damage(&self) -> Option<&Error> {
        self.stop.as_ref().filter(|flaw| flaw.kind == FlawKind::Damaged).map(|flaw| &flaw.error)
    }

    /// Returns the reason if something in the log goes unused.
    fn read_log(
        &mut self,
        file: Input,
        apply: &mut impl FnMut(BatchRecord<'_>) -> Result<()>,
    ) -> Result<Option<Flaw>> {
        let path = file.path().to_owned();
        let mut reader = wal::Reader::new(file);
        // Zeros or a tear since the last batch. The next batch shows whether writes were lost there.
        let mut gap: Option<Flaw> = None;
        let (mut unused, mut is_first) = (None, true);
        while let Some(item) = reader.next()? {
            let batch = match item {
                Item::Flaw(flaw) => Err(flaw),
                Item::Record { offset, bytes } => {
                    BatchRecord::decode(bytes).map(|batch| (offset, batch)).map_err(|error| Flaw {
                        kind: FlawKind::Damaged,
                        error: error.at(&path, offset),
                    })
                }
            };
            let (offset, batch) = match batch {
                Ok(batch) => batch,
                Err(flaw) => {
                    if flaw.kind == FlawKind::Damaged {
                        self.stop.get_or_insert_with(|| flaw.clone());
                    }
                    if flaw.kind != FlawKind::Zeros {
                        unused.get_or_insert_with(|| self.stop.clone().unwrap_or(flaw.clone()));
                    }
                    gap.get_or_insert(flaw);
                    continue;
                }
            };
            // Each of our logs opens with an empty batch. Other writers skip numbers harmlessly.
            let is_marker = std::mem::take(&mut is_first) && batch.count == 0;
            let break_in_order = match gap.take() {
                Some(gap) => (batch.sequence != self.expected).then_some(gap),
                None if is_marker && batch.sequence > self.highest.plus(1) => {
                    let error =
                        Error::corruption("the writes before this log never reached the disk");
                    Some(Flaw { kind: FlawKind::Torn, error: error.at(&path, offset) })
                }
                None => None,
            };
            self.stop = self.stop.take().or(break_in_order);
            self.highest =
                self.highest.max(SequenceNumber(batch.next_sequence().0.saturating_sub(1)));
            match &self.stop {
                None => {
                    apply(batch)?;
                    self.expected = batch.next_sequence();
                }
                Some(stop) if batch.count > 0 => drop(unused.get_or_insert_with(|| stop.clone())),
                Some(_) => {}
            }
        }
        Ok(unused)
    }
}

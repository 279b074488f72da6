//! One consistent view of a database, under its lock or beside its writer.

use std::io;
use std::path::Path;

use super::listing;
use super::logs::Prefix;
use super::manifest::{End, Manifest, Place};
use crate::error::{Error, Result};
use crate::format::batch::BatchRecord;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::{Directory, Input, Listing};
use crate::wal::{Flaw, FlawKind};

/// How often a writer may remove a file just before it is opened. An attempt reads only what is new.
const ATTEMPTS: usize = 200;

/// Whoever reads a database that a writer may be changing.
pub(crate) trait Follower {
    /// The files so far were those of another MANIFEST, and perhaps of another database.
    fn start_over(&mut self);

    /// Opens the tables that the MANIFEST lists, so that the writer may remove them. The listing is
    /// a little older than the MANIFEST.
    fn hold_tables(&mut self, manifest: &Manifest, listing: &Listing) -> Result<()>;

    /// Takes the next batch of the prefix. Each comes once.
    fn apply(&mut self, log: FileNumber, batch: BatchRecord<'_>) -> Result<()>;
}

/// A MANIFEST, and the writes in the logs that continue it.
#[derive(Default)]
pub(crate) struct Capture {
    pub(crate) listing: Listing,
    pub(crate) manifest: Manifest,
    /// The live logs, oldest first.
    pub(crate) logs: Vec<(FileNumber, Input)>,
    pub(crate) prefix: Prefix,
    /// Why [`Follower::hold_tables`] failed, if no writer was the cause.
    pub(crate) table_fault: Option<Error>,
}

/// The files that a view was read from. They stay readable after a writer has replaced them.
#[derive(Clone)]
pub(crate) struct Basis {
    pub(crate) manifest: Place,
    logs: Vec<(FileNumber, Input)>,
    /// The last write in the tables, and the last of the view.
    flushed: SequenceNumber,
    last_applied: SequenceNumber,
}

impl Basis {
    /// Whether `later` may lack writes of this view, because its files were damaged and a writer has
    /// recovered from them since. That writer's sequence numbers go on above the loss, and hide it.
    pub(crate) fn is_undercut_by(&self, later: &Capture) -> Result<bool> {
        if let Some(file) = later.manifest.file()
            && self.manifest.is_in(file)?
        {
            return Ok(false);
        }
        let mut prefix = Prefix::after(self.flushed);
        for (number, file) in &self.logs {
            prefix.extend(*number, file, |_| Ok(()))?;
        }
        Ok(prefix.last_applied < self.last_applied || !self.manifest.is_still_whole()?)
    }
}

impl Capture {
    /// Reads the MANIFEST and opens the logs, where no writer is running.
    pub(crate) fn take(dir: &Directory, listing: Listing) -> Result<Self> {
        let mut capture = Self { listing, ..Self::default() };
        capture.manifest.update(dir, &capture.listing)?;
        capture.open_logs(dir)?;
        Ok(capture)
    }

    /// Gives `apply` each batch of the prefix, from its start. Returns the logs that hold anything
    /// else, each with the reason.
    pub(crate) fn replay(
        &mut self,
        mut apply: impl FnMut(BatchRecord<'_>) -> Result<()>,
    ) -> Result<Vec<(FileNumber, Flaw)>> {
        self.prefix = Prefix::default();
        self.prefix.resume(&self.manifest, &self.logs)?;
        let mut left_out = Vec::new();
        for (number, file) in &self.logs {
            if let Some(flaw) = self.prefix.extend(*number, file, &mut apply)? {
                left_out.push((*number, flaw));
            }
        }
        Ok(left_out)
    }

    /// Why synced writes may be missing from the view. What a crash can leave does not count.
    pub(crate) fn damage(&self) -> Option<&Error> {
        match (&self.manifest.end, &self.prefix.gap) {
            (End::Truncated(error), _) => Some(error),
            (_, Some(gap)) if gap.kind == FlawKind::Damaged => Some(&gap.error),
            _ => None,
        }
    }

    /// `None` before anything has been read.
    pub(crate) fn basis(&self) -> Option<Basis> {
        Some(Basis {
            manifest: self.manifest.place.clone()?,
            logs: self.logs.clone(),
            flushed: self.manifest.state.last_sequence,
            last_applied: self.prefix.last_applied,
        })
    }

    /// Brings the view up to date beside a writer, and reads only what is new. It then has every
    /// write that was finished before this call, unless there is a gap before that.
    pub(crate) fn follow(&mut self, dir: &Directory, follower: &mut impl Follower) -> Result<()> {
        self.retry(dir.path(), |capture| capture.attempt(dir, follower))
    }

    /// The prefix of a log that has no MANIFEST, and may have a writer. Its number is taken to be 0.
    pub(crate) fn prefix_of_lone_log(file: &Input) -> Result<Prefix> {
        let mut capture = Self::default();
        capture.retry(file.path(), |capture| {
            capture.prefix = Prefix::default();
            capture.prefix.extend(FileNumber::default(), file, |_| Ok(())).map(drop)
        })?;
        Ok(capture.prefix)
    }

    /// A writer that gets in between two reads can make a file seem missing, damaged or cut short.
    /// So a fault counts only if it is met twice in a row.
    fn retry(&mut self, path: &Path, mut read: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let (mut last_fault, mut had_gap) = (None, false);
        for _ in 0..ATTEMPTS {
            let attempt = read(self);
            let fault = match &attempt {
                Err(error) if error.is_corruption() || error.is_io(io::ErrorKind::NotFound) => {
                    error
                }
                Err(_) => return attempt,
                Ok(()) => match (self.table_fault.as_ref().or(self.damage()), &self.prefix.gap) {
                    (Some(fault), _) => fault,
                    (None, Some(gap)) => &gap.error,
                    (None, None) => return Ok(()),
                },
            };
            let fault = Some(fault.to_string());
            if fault == last_fault {
                return attempt;
            }
            // A gap that moves on is the end of a log that is being written, or an edit that came
            // after the MANIFEST was read. The prefix before it is as good as any later one.
            let is_gap = attempt.is_ok() && self.table_fault.is_none() && self.damage().is_none();
            if is_gap && had_gap {
                self.prefix.gap = None;
                return Ok(());
            }
            (last_fault, had_gap) = (fault, is_gap);
        }
        let cause = io::Error::other("its writer replaces files faster than they can be opened");
        Err(Error::io("read the database", cause).in_file(path))
    }

    fn attempt(&mut self, dir: &Directory, follower: &mut impl Follower) -> Result<()> {
        // The listing comes first. A log that the MANIFEST needs is then either in it, or newer
        // than this call. And each log but the last is complete before it is read.
        let (listing, contents) = listing::scan(dir)?;
        if !contents.has_data() {
            return Err(listing::no_database(dir, &listing));
        }
        self.listing = listing;
        if !self.manifest.update(dir, &self.listing)? {
            self.prefix = Prefix::default();
            follower.start_over();
        }
        self.open_logs(dir)?;
        if !self.prefix.resume(&self.manifest, &self.logs)? {
            self.prefix = Prefix::default();
            self.prefix.resume(&self.manifest, &self.logs)?;
            follower.start_over();
        }
        self.table_fault = match follower.hold_tables(&self.manifest, &self.listing) {
            Err(error) if !error.is_corruption() => return Err(error),
            held => held.err(),
        };
        for (number, file) in &self.logs {
            self.prefix.extend(*number, file, |batch| follower.apply(*number, batch))?;
        }
        Ok(())
    }

    /// All are opened before any is read, so that a writer has little time to remove one.
    fn open_logs(&mut self, dir: &Directory) -> Result<()> {
        self.logs.clear();
        for number in self.listing.logs().filter(|&log| self.manifest.state.needs_log(log)) {
            self.logs.push((number, dir.open(FileName::Log(number))?));
        }
        Ok(())
    }
}

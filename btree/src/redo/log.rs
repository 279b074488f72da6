//! Appending to the redo log.
//!
//! A frame is first appended in memory, which cannot fail and waits for no I/O, since its writer holds
//! latches. It is then written, and later synced. Until then its bytes stay in memory too: a file whose
//! write or sync has failed is never trusted again, and a new segment takes all that is not synced.

use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};

use stepwell::Result;

use super::frame;
use crate::error;
use crate::fs::{Directory, FileName, Lsn, OutputFile, Segment, sync};
use crate::sync::{Monitor, Mutex};

pub(crate) struct Log {
    /// The frames that `output` has not taken yet.
    appended: Mutex<Vec<u8>>,
    output: Mutex<Output>,
    /// A mutex alone would keep those whose frames a sync has covered waiting behind the next one.
    is_syncing: Monitor<bool>,
    end: AtomicU64,
    written: AtomicU64,
    synced: AtomicU64,
}

struct Output {
    dir: Directory,
    /// The log from `synced` on.
    unsynced: Vec<u8>,
    synced: Lsn,
    /// The last segment that was started with success.
    segment: Segment,
    /// It stands in for one that failed, so no checkpoint lies at its start.
    is_replacement: bool,
    last_number: u64,
    /// `None` after a failure. Otherwise it has all of `unsynced`.
    file: Option<SegmentFile>,
    is_closed: bool,
}

struct SegmentFile {
    file: OutputFile,
    sync_handle: Option<OutputFile>,
    is_name_synced: bool,
}

impl Log {
    /// A log that goes on at `end`, after the segment `last_number`. It must be [rolled](Self::roll) first.
    pub(crate) fn new(dir: Directory, last_number: u64, end: Lsn) -> Self {
        let output = Output {
            dir,
            unsynced: Vec::new(),
            synced: end,
            segment: Segment { number: last_number, start: end },
            is_replacement: false,
            last_number,
            file: None,
            is_closed: false,
        };
        Self {
            appended: Mutex::default(),
            output: Mutex::new(output),
            is_syncing: Monitor::default(),
            end: end.into(),
            written: end.into(),
            synced: end.into(),
        }
    }

    pub(crate) fn end(&self) -> Lsn {
        self.end.load(Ordering::Acquire)
    }

    /// Up to here the log would survive a crash of the process.
    pub(crate) fn written(&self) -> Lsn {
        self.written.load(Ordering::Acquire)
    }

    /// Up to here it would survive a power cut.
    pub(crate) fn synced(&self) -> Lsn {
        self.synced.load(Ordering::Acquire)
    }

    /// Adds a [sealed](frame::seal) frame, and returns where it ends.
    pub(crate) fn append(&self, frame: &mut [u8]) -> Lsn {
        let mut appended = self.appended.lock();
        let start = self.end();
        frame::place(frame, start);
        appended.extend_from_slice(frame);
        let end = start + frame.len() as u64;
        self.end.store(end, Ordering::Release);
        end
    }

    pub(crate) fn write(&self, until: Lsn) -> Result<()> {
        if self.written() >= until {
            return Ok(());
        }
        self.write_all(&mut self.output.lock()).map(drop)
    }

    fn write_all<'a>(&self, output: &'a mut Output) -> Result<&'a mut SegmentFile> {
        let from = output.unsynced.len();
        output.unsynced.append(&mut self.appended.lock());
        let current = match output.file.take() {
            Some(mut current) => {
                if from < output.unsynced.len() {
                    current.file.append(&output.unsynced[from..])?;
                }
                current
            }
            None => output.replace_segment()?,
        };
        self.written.store(output.end(), Ordering::Release);
        Ok(output.file.insert(current))
    }

    /// Threads that call this at the same time share one sync.
    pub(crate) fn sync(&self, until: Lsn) -> Result<()> {
        while self.synced() < until {
            let mut is_syncing = self.is_syncing.lock();
            if *is_syncing {
                drop(is_syncing.wait(None));
            } else if self.synced() < until {
                *is_syncing = true;
                drop(is_syncing);
                let synced = self.try_to_sync();
                is_syncing = self.is_syncing.lock();
                *is_syncing = false;
                is_syncing.notify_all();
                synced?;
            }
        }
        Ok(())
    }

    /// Achieves nothing if another thread starts a new segment meanwhile.
    fn try_to_sync(&self) -> Result<()> {
        let sync_file = |file: &mut OutputFile| sync!(file);
        let mut output = self.output.lock();
        let current = self.write_all(&mut output)?;
        let (end, is_name_synced) = (self.written(), current.is_name_synced);
        let mut handle = current.sync_handle.take();
        let mut synced = if handle.is_none() { sync_file(&mut current.file) } else { Ok(()) };
        if let Some(handle) = &mut handle {
            let segment = output.segment;
            drop(output);
            synced = sync_file(handle);
            output = self.output.lock();
            if output.is_closed {
                return Err(error::closed());
            }
            if output.segment != segment {
                return Ok(());
            }
        }
        if synced.is_ok() && !is_name_synced {
            synced = sync!(output.dir);
        }
        let current = output.file.take();
        synced?;
        output.file =
            current.map(|it| SegmentFile { sync_handle: handle, is_name_synced: true, ..it });
        let len = (end - output.synced) as usize;
        output.unsynced.drain(..len);
        output.synced = end;
        self.synced.store(end, Ordering::Release);
        Ok(())
    }

    /// Starts a segment for a checkpoint, no earlier than where the log ends now.
    pub(crate) fn roll(&self) -> Result<Segment> {
        self.sync(self.end())?;
        let mut output = self.output.lock();
        let current = output.start_segment()?;
        output.is_replacement = false;
        let (old, segment) = (output.file.replace(current), output.segment);
        // Unmapping a large file takes a while.
        drop(output);
        drop(old);
        Ok(segment)
    }

    pub(crate) fn close(&self) {
        let mut output = self.output.lock();
        (output.is_closed, output.file, output.unsynced) = (true, None, Vec::new());
    }
}

impl Output {
    fn end(&self) -> Lsn {
        self.synced + self.unsynced.len() as u64
    }

    fn start_segment(&mut self) -> Result<SegmentFile> {
        if self.is_closed {
            return Err(error::closed());
        }
        self.last_number += 1;
        let segment = Segment { number: self.last_number, start: self.synced };
        let mut file = self.dir.create_segment(segment)?;
        if !self.unsynced.is_empty()
            && let Err(error) = file.append(&self.unsynced)
        {
            drop(file);
            self.discard(segment);
            return Err(error);
        }
        self.segment = segment;
        Ok(SegmentFile { sync_handle: file.sync_handle(), file, is_name_synced: false })
    }

    fn replace_segment(&mut self) -> Result<SegmentFile> {
        let failed = self.segment;
        let current = self.start_segment()?;
        if mem::replace(&mut self.is_replacement, true) && failed.start == self.segment.start {
            self.discard(failed);
        }
        Ok(current)
    }

    /// Keeps a disk that fails again and again from filling with copies. The next checkpoint removes
    /// what this cannot.
    fn discard(&self, segment: Segment) {
        let _ = self.dir.remove(FileName::Redo(segment));
    }
}

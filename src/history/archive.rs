//! The segments that have their names, and the limit on their size.

use std::collections::{BTreeSet, VecDeque};
use std::io;

use super::head;
use super::position::Position;
use super::segment::{LiveSegment, Segment};
use crate::error::{Result, ShownPath};
use crate::fs::{Directory, Listing};

/// A smaller file takes a block of the disk all the same.
const LEAST_FILE_SIZE: u64 = 4 << 10;

pub(crate) struct Archive {
    dir: Directory,
    limit: u64,
    /// Oldest first, each with its size.
    segments: VecDeque<(Segment, u64)>,
    size: u64,
}

impl Archive {
    /// For a directory that has no segments.
    pub(crate) fn new(dir: &Directory, limit: u64) -> Self {
        Self { dir: dir.clone(), limit, segments: VecDeque::new(), size: 0 }
    }

    /// Takes stock of the unbroken run of segments that ends at `flushed`, where the tables end.
    /// Of `unnamed`, it leaves those that are part of the run, and yet to be [added](Self::add). The
    /// log or temporary file of each other one is the caller's to remove.
    ///
    /// A power cut can undo some renames and removals and keep others, so what lies before a hole is
    /// removed. A segment beyond `flushed` has writes which damage has taken from the database, and
    /// goes to `lost/`.
    pub(crate) fn recover(
        dir: &Directory,
        limit: u64,
        unnamed: &mut Vec<LiveSegment>,
        flushed: Position,
    ) -> Result<Self> {
        let listing = dir.list()?.unwrap_or_default();
        let named = segments_in(&listing).into_iter().map(|segment| (segment, true));
        let mut segments: Vec<_> =
            named.chain(unnamed.iter().map(|it| (it.segment, false))).collect();
        segments.sort_by_key(|(segment, _)| segment.stretch.previous.writes());
        let mut tables: BTreeSet<_> =
            names_in(&listing).filter(|name| Segment::is_table_name(name)).collect();

        let (mut archive, mut run_start) = (Self::new(dir, limit), Some(flushed));
        for (segment, is_named) in segments.into_iter().rev() {
            // The count of tables comes from a file's name, and so may be absurd.
            let own: Vec<_> =
                segment.table_names().take_while(|name| tables.remove(name.as_str())).collect();
            let is_whole = segment.table_names().nth(own.len()).is_none();
            let is_lost = segment.stretch.end().writes() > flushed.writes();
            if !is_lost {
                let fits = is_whole && run_start == Some(segment.stretch.end());
                run_start = fits.then_some(segment.stretch.previous);
            }
            if is_named && (is_lost || run_start.is_none()) {
                for name in [segment.to_string()].into_iter().chain(own) {
                    if is_lost {
                        let path = dir.keep_in_lost(&name)?;
                        log::warn!("recovery has set changes aside as {}", ShownPath(&path));
                    }
                    dir.remove(name)?;
                }
            } else if is_named {
                archive.take_in(segment)?;
            } else if !is_lost && run_start.is_none() {
                unnamed.retain(|live| live.segment != segment);
                own.into_iter().try_for_each(|name| dir.remove(name))?;
            }
        }
        // Their loads never committed, or were half removed.
        for name in tables {
            dir.remove(name)?;
        }
        Ok(archive)
    }

    /// Removes the oldest segments in `listing`, until the rest are within `limit`.
    pub(crate) fn shrink(dir: &Directory, listing: &Listing, limit: u64) -> Result<()> {
        let mut archive = Self::new(dir, limit);
        segments_in(listing).into_iter().try_for_each(|segment| archive.take_in(segment))?;
        archive.trim()
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn limit(&self) -> u64 {
        self.limit
    }

    /// Gives the next segment its name. After a failure, call it again.
    pub(crate) fn add(&mut self, live: &LiveSegment) -> Result<()> {
        give_name(&self.dir, live)?;
        self.take_in(live.segment)
    }

    fn take_in(&mut self, segment: Segment) -> Result<()> {
        let mut size = 0;
        for name in files_of(&segment) {
            match self.dir.size_of(name) {
                Err(error) if error.is_io(io::ErrorKind::NotFound) => break,
                found => size += found?.max(LEAST_FILE_SIZE),
            }
        }
        // A power cut may have undone one rename and kept a later one.
        let start = |segment: &Segment| segment.stretch.previous.writes();
        let index = self.segments.partition_point(|(kept, _)| start(kept) < start(&segment));
        self.segments.insert(index, (segment, size));
        self.size += size;
        Ok(())
    }

    /// Removes the oldest segments, until the rest are within the limit.
    pub(crate) fn trim(&mut self) -> Result<()> {
        while self.size > self.limit
            && let Some(&(oldest, size)) = self.segments.front()
        {
            // No more files were found than make up its size.
            for name in files_of(&oldest).take((size / LEAST_FILE_SIZE) as usize) {
                self.dir.remove(name)?;
            }
            self.segments.pop_front();
            self.size -= size;
        }
        Ok(())
    }
}

/// The segment's own file comes first: without it, a feed does not look for the tables.
fn files_of(segment: &Segment) -> impl Iterator<Item = String> {
    [segment.to_string()].into_iter().chain(segment.table_names())
}

/// If the file is gone, an attempt that seemed to fail has renamed it.
fn give_name(dir: &Directory, live: &LiveSegment) -> Result<()> {
    match dir.rename(live.file, live.segment) {
        Err(error) if error.is_io(io::ErrorKind::NotFound) => Ok(()),
        renamed => renamed,
    }
}

fn names_in(listing: &Listing) -> impl Iterator<Item = &str> {
    listing.changes.iter().map(String::as_str)
}

/// Oldest first.
pub(super) fn segments_in(listing: &Listing) -> Vec<Segment> {
    let mut segments: Vec<_> = names_in(listing).filter_map(Segment::parse).collect();
    segments.sort_by_key(|segment| segment.stretch.previous.writes());
    segments
}

/// Removes every file of kept changes in `listing`.
pub(crate) fn remove_all_segments(dir: &Directory, listing: &Listing) -> Result<()> {
    for name in names_in(listing) {
        if head::NAMES.contains(&name)
            || Segment::parse(name).is_some()
            || Segment::is_table_name(name)
        {
            dir.remove(name)?;
        }
    }
    Ok(())
}

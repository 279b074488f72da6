//! Finding the pages as they were at the end of the redo log.
//!
//! A [`Capture`] only reads, and needs no lock. A read-only handle then rebuilds each page when it is
//! asked for. A handle that writes rebuilds them all, and makes a checkpoint.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use stepwell::{Result, SetAside};

use super::doublewrite::Doublewrite;
use super::frozen::Frozen;
use super::source::Source;
use crate::fs::{Directory, FileName, Lsn, Segment, sync};
use crate::page::{PAGE_SIZE, Page, PageId};
use crate::redo::{Log, Redo, SegmentBytes, Tail, control};
use crate::sync::Mutex;

/// What a tree's files held at one moment.
pub(crate) struct Capture {
    dir: Directory,
    frozen: Frozen,
    /// From the checkpoint's on.
    segments: Vec<SegmentBytes>,
    tail: Tail,
}

impl Capture {
    /// Beside a writer the order matters. A page that is read after the control file has all that its
    /// checkpoint promises, and a log that is read after a copy reaches at least as far.
    pub(crate) fn take(dir: &Directory) -> Result<Self> {
        let checkpoint = control::read(dir)?;
        let pages = dir.open(FileName::Pages)?;
        let (copies, synced) = read_copies(dir, checkpoint.start)?;

        let listing = dir.list()?;
        let later = listing.segments().filter(|segment| segment.number > checkpoint.number);
        // All are opened first, since a checkpoint may remove them while they are read.
        let open = |segment| Ok((segment, dir.open(FileName::Redo(segment))?));
        let files = [checkpoint].into_iter().chain(later).map(open).collect::<Result<Vec<_>>>()?;
        let mut segments = Vec::new();
        for (segment, file) in files {
            let bytes = file.read_all()?;
            segments.push(SegmentBytes { segment, path: file.path, bytes, replayed: 0..0 });
        }

        let (first, later) = segments.split_at_mut(1);
        let (redo, tail) = Redo::read(&mut first[0], later)?;
        if synced > redo.end {
            return Err(tail.error(format!(
                "the log ends at LSN {}, and pages were written when it had been synced up to {synced}",
                redo.end
            )));
        }
        Ok(Self { dir: dir.clone(), frozen: Frozen::new(pages, copies, redo), segments, tail })
    }

    /// The damage that has ended the log, if that is what did.
    pub(crate) fn damage(&self) -> Option<stepwell::Error> {
        let message = "a frame fails its checksum, or is missing before later ones";
        self.tail.is_damage.then(|| self.tail.error(message))
    }

    /// For a read-only handle. A torn end goes unreported, since a live writer's log looks the same.
    pub(crate) fn freeze(self) -> (Source, Vec<SetAside>) {
        let report = self.damage().map(|cause| SetAside::new(self.tail.path.clone(), cause, true));
        (Source::Frozen(Mutex::new(Some(Arc::new(self.frozen)))), Vec::from_iter(report))
    }

    /// Brings the pages file up to the end of the log. The caller holds the lock, and must make a
    /// checkpoint before it writes. A crash at any point leaves the same to recover.
    pub(crate) fn recover(self, batch_len: usize) -> Result<(Source, Vec<SetAside>)> {
        let Self { dir, frozen, .. } = &self;
        let (end, changed) = (frozen.redo.end, frozen.redo.pages());
        // A tree that cannot be recovered is left as it is.
        let mut page = Page::blank();
        changed.iter().try_for_each(|&id| self.rebuild(id, &mut page))?;

        self.mend_torn_pages()?;
        drop(dir.create_file(FileName::Doublewrite)?);
        let last_number = self.make_log_durable()?;
        let doublewrite = Doublewrite::open(dir, batch_len)?;
        let mut writer = doublewrite.writer();
        for ids in changed.chunks(batch_len) {
            let mut batch = Vec::with_capacity(ids.len());
            for &id in ids {
                self.rebuild(id, &mut page)?;
                batch.push(Arc::new(page.clone()));
            }
            writer.write(&batch, end)?;
        }
        writer.settle()?;
        drop(writer);

        let report = self.set_aside()?;
        let log = Arc::new(Log::new(dir.clone(), last_number, end));
        Ok((Source::Live { doublewrite, log }, report))
    }

    fn rebuild(&self, id: PageId, page: &mut Page) -> Result<()> {
        let Frozen { redo, .. } = &self.frozen;
        redo.rebuild(id, page, |page| {
            self.frozen.read_written(id, page)?;
            if page.lsn() > redo.end {
                return Err(self
                    .tail
                    .error(format!("the log ends here, and page {} is newer", id.0)));
            }
            Ok(())
        })
    }

    /// The writer may have been killed before it synced, or a sync of its own may have failed. So what it
    /// wrote since it last started a segment goes to a fresh one. Returns the last segment's number.
    fn make_log_durable(&self) -> Result<u64> {
        let segments = self.segments.iter().map(|file| file.segment);
        let number = segments.clone().map(|segment| segment.number).max().unwrap_or(0);
        let end = self.frozen.redo.end;
        let start = segments.map(|it| it.start).filter(|&start| start <= end).max().unwrap_or(end);
        let copy = (start < end).then_some(Segment { number: number + 1, start });
        let make_durable = || {
            copy.map(|copy| self.copy_log(copy)).transpose()?;
            // For the doublewrite file's name too.
            sync!(self.dir)?;
            if copy.is_some() {
                // Its start tells the next recovery that all is synced. Otherwise each attempt on a full
                // disk would leave a copy.
                self.dir.create_file(FileName::Redo(Segment { number: number + 2, start: end }))?;
            }
            Ok(number + 2 * u64::from(copy.is_some()))
        };
        make_durable().inspect_err(|_| _ = copy.map(|copy| self.dir.remove(FileName::Redo(copy))))
    }

    fn copy_log(&self, segment: Segment) -> Result<()> {
        let mut fresh = self.dir.create_file(FileName::Redo(segment))?;
        for file in &self.segments {
            let from = file.offset_of(segment.start).clamp(file.replayed.start, file.replayed.end);
            fresh.append(&file.bytes[from..file.replayed.end])?;
        }
        sync!(fresh)
    }

    /// Makes the old copies needless. A page that reads as whole is written too: after a sync that
    /// failed, the kernel may show bytes that it no longer means to write.
    fn mend_torn_pages(&self) -> Result<()> {
        if self.frozen.copies.is_empty() {
            return Ok(());
        }
        let (pages, mut page) = (self.dir.open_in_place(FileName::Pages)?, Page::blank());
        for &id in self.frozen.copies.keys() {
            self.frozen.read_written(id, &mut page)?;
            pages.write_at(page.bytes(), id.offset())?;
        }
        sync!(pages)
    }

    /// Keeps what comes after the end of the log in `lost/`.
    fn set_aside(&self) -> Result<Vec<SetAside>> {
        let lost = self.dir.subdirectory("lost");
        let cause = self.damage().unwrap_or_else(|| self.tail.error("a crash has torn the log"));
        let mut report = Vec::new();
        for file in &self.segments {
            let offset = file.offset_of(self.frozen.redo.end);
            let rest = &file.bytes[offset..];
            if rest.iter().any(|&byte| byte != 0) {
                let name = format!("{}.from-{offset}", FileName::Redo(file.segment));
                lost.create()?;
                let mut kept = lost.create_file(&name)?;
                kept.append(rest)?;
                sync!(kept)?;
                report.push(SetAside::new(lost.path_of(name), cause.clone(), self.tail.is_damage));
            }
        }
        if !report.is_empty() {
            sync!(lost)?;
        } else if self.tail.is_damage {
            report.push(SetAside::new(self.tail.path.clone(), cause, true));
        }
        Ok(report)
    }

    /// The files of a tree that has no pairs. Its control file comes last, and makes it a tree.
    pub(crate) fn create(dir: &Directory, pages: impl IntoIterator<Item = Page>) -> Result<()> {
        let mut file = dir.create_file(FileName::Pages)?;
        for mut page in pages {
            page.seal(0);
            file.append(page.bytes())?;
        }
        sync!(file)?;
        let first = Segment { number: 1, start: 0 };
        drop(dir.create_file(FileName::Redo(first))?);
        dir.sync_ancestors()?;
        control::write(dir, first)
    }
}

/// The whole copies that are newer than the checkpoint, and how far any copy shows the log to have been
/// synced. An older one cannot replace a page, since the changes that it lacks are gone.
fn read_copies(dir: &Directory, checkpoint: Lsn) -> Result<(FxHashMap<PageId, Box<Page>>, Lsn)> {
    let (mut copies, mut synced) = (FxHashMap::default(), 0);
    let Some(file) = dir.open_if_present(FileName::Doublewrite)? else {
        return Ok((copies, synced));
    };
    let mut page = Page::blank();
    for offset in (0..).step_by(PAGE_SIZE) {
        if file.read_at(page.bytes_mut(), offset)? < PAGE_SIZE {
            break;
        }
        if page.is_intact() {
            synced = synced.max(page.synced()).max(page.lsn());
            if page.lsn() > checkpoint {
                copies.insert(page.id(), Box::new(page.clone()));
            }
        }
    }
    Ok((copies, synced))
}

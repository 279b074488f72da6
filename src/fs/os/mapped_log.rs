//! A log that is appended to by copying into a shared mapping, which costs a tenth of a `write`.
//!
//! A store into a mapping cannot report an error: where the file system has no room for it, the
//! process gets SIGBUS. So only space that `fallocate` has reserved is ever stored to, and only on
//! file systems where a reservation means that. Whatever else fails, the append is a plain write.
//!
//! Nor does a store change the file's size or its time, by which programs such as rsync decide what
//! to copy. So the time is set at each sync, at the close, and soon after any store.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};
use std::time::{Duration, Instant};

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

use crate::format::prefetch;
use crate::fs::interface::WriteFile;
use crate::process::budget::Mapping;
use crate::process::{Pool, Purpose, Reminder, Task};
use crate::sync::Mutex;

/// A log this short takes plain writes, so an idle database reserves nothing.
const PLAIN_LEN: u64 = 4 << 10;
/// Reservations end on the format's block boundaries.
const UNIT: u64 = 32 << 10;
/// Reservations double up to this size. From there on a thread makes them, ahead of the appends.
const STEP: u64 = 256 << 10;
/// A log that is bound for the disk is sent there in pieces of this size. Smaller ones cost more
/// requests, and larger ones hold up the syncs of tables.
const WRITE_BACK_STEP: u64 = 512 << 10;
const WINDOW_LEN: u64 = 16 << 20;
/// A multiple of every page size in use.
const WINDOW_ALIGNMENT: u64 = 64 << 10;
/// The start of an append, which is stored last and at once.
const HEAD_LEN: usize = 8;
/// The file's time is set this long after a store, which leaves a busy pool time within a second.
const TOUCH_DELAY: Duration = Duration::from_millis(500);

/// Whether the file system overwrites in place. One that copies on write, or sends its writes to
/// a server, can run out of room in spite of a reservation.
pub(super) fn is_safe_on(file: &File) -> bool {
    // SAFETY: `statfs` holds only integers.
    let mut facts: libc::statfs = unsafe { std::mem::zeroed() };
    // SAFETY: the descriptor is open, and the pointer is to one `statfs`.
    let known = unsafe { libc::fstatfs(file.as_raw_fd(), &raw mut facts) } == 0;
    const EXT4: u64 = 0xef53;
    const XFS: u64 = 0x5846_5342;
    const TMPFS: u64 = 0x0102_1994;
    known && [EXT4, XFS, TMPFS].contains(&(facts.f_type as u64))
}

/// The clock that files' times come from, in seconds and nanoseconds. It ticks every few milliseconds.
fn file_clock() -> (libc::time_t, libc::c_long) {
    // SAFETY: `timespec` holds only integers, and the pointer is to one.
    unsafe {
        let mut now: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_REALTIME_COARSE, &raw mut now);
        (now.tv_sec, now.tv_nsec)
    }
}

pub(super) struct MappedLog {
    space: Arc<Space>,
    len: u64,
    window: Option<Arc<Window>>,
    /// An append that ends here or earlier lies in the window and in reserved space.
    ready_until: u64,
    /// Where an append must end for the next reservation to be asked for.
    ask_at: u64,
    syncer: Syncer,
    reserver: Option<Task<()>>,
    touch_soon: Reminder,
    /// False once there has been no mapping to be had, or no thread to set the time.
    may_map: bool,
    _pool: Arc<Pool>,
}

struct Syncer {
    space: Arc<Space>,
    /// By [`file_clock`].
    last_synced_at: Option<(libc::time_t, libc::c_long)>,
}

/// The file, and how much of it is reserved.
struct Space {
    file: File,
    reserved: AtomicU64,
    /// The syncs since a reservation was last asked for.
    recent_syncs: AtomicU64,
    /// Whether another thread syncs the log, so that all of it is bound for the disk. Most logs are
    /// removed before the kernel has written a page of them.
    is_written_back: AtomicBool,
    /// How far that has been started.
    written_back: AtomicU64,
    /// Held by whoever changes the file beyond `reserved`: how far plain writes have gone.
    written: Mutex<u64>,
    requests: Mutex<Requests>,
}

#[derive(Default)]
struct Requests {
    /// A later one covers all that an earlier one asked for.
    latest: Option<Request>,
    is_being_served: bool,
}

/// How a reservation leaves its pages.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pages {
    Untouched,
    /// Written with zeros. The kernel then makes them a unit at a time, which costs less than half
    /// of what a fault for each page does.
    Zeroed,
}

/// The mapped part of the file. It may reach past the file's end, where nothing touches it.
struct Window {
    start: u64,
    map: MmapRaw,
    _budget: Mapping,
}

struct Request {
    until: u64,
    /// Where to take the page faults for the newly reserved pages, so that appends meet none.
    fault_in: Option<Arc<Window>>,
    /// The appends have left the pages before this.
    passed: u64,
}

impl MappedLog {
    pub(super) fn new(file: File) -> Self {
        let (reserved, recent_syncs, is_written_back, written_back, written, requests) =
            Default::default();
        let space = Arc::new(Space {
            file,
            reserved,
            recent_syncs,
            is_written_back,
            written_back,
            written,
            requests,
        });
        let weak = Arc::downgrade(&space);
        let touch = move || weak.upgrade().iter().for_each(|space| space.touch());
        // rsync compares whole seconds, and may have made its last copy in the second of the store.
        let touch = move || {
            touch();
            let _ = Pool::shared().spawn_at(Instant::now() + Duration::from_secs(1), touch.clone());
        };
        Self {
            syncer: Syncer { space: space.clone(), last_synced_at: None },
            space,
            len: 0,
            window: None,
            ready_until: 0,
            ask_at: STEP,
            reserver: None,
            touch_soon: Reminder::new(TOUCH_DELAY, touch),
            may_map: true,
            _pool: Pool::shared(),
        }
    }

    /// Tries to make the file mapped and reserved from its present end to `end`.
    #[cold]
    fn prepare(&mut self, end: u64) -> io::Result<()> {
        self.ready_until = 0;
        let window = match self.window.take() {
            Some(window) if window.end() >= end => window,
            old => {
                drop(old);
                let mapped = Window::map(&self.space.file, self.len, end);
                Arc::new(mapped.inspect_err(|_| self.may_map = false)?)
            }
        };
        if self.space.reserved() < end {
            self.space.reserve((end + end.min(STEP)).next_multiple_of(UNIT), Pages::Untouched)?;
        }
        if end > self.ask_at {
            self.ask_at = end + STEP;
            // A touched page is dirty, and a sync would have to write it, zeros and all. One sync
            // from another thread does not mean that the next comes soon.
            let synced = self.space.recent_syncs.swap(0, Ordering::Relaxed)
                > u64::from(self.space.is_written_back.load(Ordering::Relaxed));
            let until = (end + 2 * STEP).next_multiple_of(UNIT);
            self.ask(Request {
                until,
                fault_in: (!synced).then(|| window.clone()),
                passed: self.len - self.len % WINDOW_ALIGNMENT,
            });
        }
        self.ready_until = window.end().min(self.space.reserved()).min(self.ask_at);
        self.window = Some(window);
        Ok(())
    }

    /// When the thread is behind, `prepare` reserves for itself.
    fn ask(&mut self, request: Request) {
        let mut requests = self.space.requests.lock();
        requests.latest = Some(request);
        if !std::mem::replace(&mut requests.is_being_served, true) {
            drop(requests);
            let space = self.space.clone();
            self.reserver = Some(Task::start(Purpose::Other, move || space.serve_requests()));
        }
    }

    #[cold]
    fn stop_mapping(&mut self) {
        (self.may_map, self.window, self.ready_until) = (false, None, 0);
        self.space.touch();
    }
}

impl WriteFile for MappedLog {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let end = self.len + bytes.len() as u64;
        let ready = end <= self.ready_until
            || (end > PLAIN_LEN && self.may_map && self.prepare(end).is_ok());
        match (&self.window, bytes.split_first_chunk::<HEAD_LEN>()) {
            (Some(window), Some((head, rest))) if ready => {
                // SAFETY: `self.len..end` lies in the window and in reserved space, as `prepare`
                // has just arranged or `ready_until` records, and no reference into the mapping
                // exists. A process killed between the two stores leaves a zeroed record header,
                // which every reader takes for the end of the log.
                unsafe {
                    let at = window.map.as_mut_ptr().add((self.len - window.start) as usize);
                    ptr::copy_nonoverlapping(rest.as_ptr(), at.add(HEAD_LEN), rest.len());
                    fence(Ordering::Release);
                    at.cast::<u64>().write_unaligned(u64::from_ne_bytes(*head));
                    prefetch::ahead(at.add(bytes.len()));
                }
                if !self.touch_soon.set() {
                    self.stop_mapping();
                }
            }
            _ => self.space.write(bytes, self.len)?,
        }
        self.len = end;
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        WriteFile::sync(&mut self.syncer)
    }

    fn trim(&mut self) -> io::Result<()> {
        self.reserver = None;
        self.stop_mapping();
        self.space.reserved.store(0, Ordering::Relaxed);
        if self.space.file.metadata()?.len() == self.len {
            return Ok(());
        }
        self.space.file.set_len(self.len)
    }

    fn appends_in_memory(&self) -> bool {
        true
    }

    fn sync_handle(&self) -> Option<Box<dyn WriteFile>> {
        self.space.is_written_back.store(true, Ordering::Relaxed);
        Some(Box::new(Syncer { space: self.space.clone(), last_synced_at: None }))
    }
}

impl WriteFile for Syncer {
    fn append(&mut self, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// On Linux this also writes the pages that were dirtied through the mapping.
    fn sync(&mut self) -> io::Result<()> {
        self.space.recent_syncs.fetch_add(1, Ordering::Relaxed);
        // Within one tick that would set the same time again, and still give the sync an inode to
        // write. The kernel leaves it out for a plain write too.
        let now = file_clock();
        if self.last_synced_at.replace(now) != Some(now) {
            self.space.touch();
        }
        self.space.file.sync_data()
    }
}

impl Space {
    fn reserved(&self) -> u64 {
        self.reserved.load(Ordering::Acquire)
    }

    /// Sets the file's time to now. A file system that refuses has still stored the bytes.
    fn touch(&self) {
        // SAFETY: the descriptor is open, and a null pointer stands for the present time.
        unsafe { libc::futimens(self.file.as_raw_fd(), ptr::null()) };
    }

    fn serve_requests(&self) {
        let next = || {
            let mut requests = self.requests.lock();
            requests.is_being_served = requests.latest.is_some();
            requests.latest.take()
        };
        std::iter::from_fn(next).for_each(|request| request.serve(self));
    }

    /// Starts to write the pages before `until`, so that a sync finds little left to do.
    fn write_back(&self, window: &Window, until: u64) {
        let from = self.written_back.load(Ordering::Relaxed).max(window.start);
        if until < from + WRITE_BACK_STEP {
            return;
        }
        self.written_back.store(until, Ordering::Relaxed);
        let (offset, len) = ((from - window.start) as usize, (until - from) as usize);
        // The kernel write-protects a mapped page before it writes it, and interrupts the appending
        // thread for each. Unmapping them takes one interrupt for all.
        // SAFETY: the mapping is shared, so the pages keep their contents, and nothing refers to them.
        let _ =
            unsafe { window.map.unchecked_advise_range(UncheckedAdvice::DontNeed, offset, len) };
        let (from, len) = (from as libc::off64_t, len as libc::off64_t);
        // SAFETY: the call takes an open descriptor and no pointers. Since it does not wait, a
        // failure of the writes is left for the next sync to report.
        unsafe {
            libc::sync_file_range(self.file.as_raw_fd(), from, len, libc::SYNC_FILE_RANGE_WRITE)
        };
    }

    fn write(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        *self.written.lock() = offset + bytes.len() as u64;
        self.file.write_all_at(bytes, offset)
    }

    fn reserve(&self, until: u64, pages: Pages) -> io::Result<()> {
        let written = self.written.lock();
        let from = self.reserved();
        if from >= until {
            return Ok(());
        }
        let offset = |value: u64| libc::off_t::try_from(value).map_err(io::Error::other);
        // Not `posix_fallocate`: glibc imitates that by writing, which would race with appends.
        // SAFETY: the call takes an open descriptor and no pointers.
        if unsafe {
            libc::fallocate(self.file.as_raw_fd(), 0, offset(from)?, offset(until - from)?)
        } != 0
        {
            return Err(io::Error::last_os_error());
        }
        if pages == Pages::Zeroed {
            static ZEROS: [u8; UNIT as usize] = [0; UNIT as usize];
            for offset in (from.max(*written).next_multiple_of(UNIT)..until).step_by(ZEROS.len()) {
                self.file.write_all_at(&ZEROS, offset)?;
            }
        }
        self.reserved.store(until, Ordering::Release);
        Ok(())
    }
}

impl Window {
    fn map(file: &File, from: u64, to: u64) -> io::Result<Self> {
        let start = from - from % WINDOW_ALIGNMENT;
        let len = usize::try_from((to - start).max(WINDOW_LEN)).map_err(io::Error::other)?;
        let _budget = Mapping::for_log(len).ok_or(io::ErrorKind::OutOfMemory)?;
        let map = MmapOptions::new().offset(start).len(len).map_raw(file)?;
        // Read-ahead makes large folios, and a sync writes a whole folio for one dirty record.
        let _ = map.advise(Advice::Random);
        Ok(Self { start, map, _budget })
    }

    fn end(&self) -> u64 {
        self.start + self.map.len() as u64
    }
}

impl Request {
    fn serve(self, space: &Space) {
        let from = space.reserved();
        let pages = if self.fault_in.is_some() { Pages::Zeroed } else { Pages::Untouched };
        if let (Ok(()), Some(window)) = (space.reserve(self.until, pages), &self.fault_in) {
            let (from, until) = (from.max(window.start), self.until.min(window.end()));
            if from < until {
                let (offset, len) = ((from - window.start) as usize, (until - from) as usize);
                // Kernels before 5.14 refuse this, and the appends then take the faults.
                let _ = window.map.advise_range(Advice::PopulateWrite, offset, len);
            }
        }
        if let Some(window) =
            self.fault_in.filter(|_| space.is_written_back.load(Ordering::Relaxed))
        {
            space.write_back(&window, self.passed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reservation_does_not_zero_what_plain_writes_have_put_there() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (log, bytes) = (MappedLog::new(file.reopen().unwrap()), vec![7; 3 * UNIT as usize / 2]);
        log.space.write(&bytes, 0).unwrap();
        log.space.reserve(4 * UNIT, Pages::Zeroed).unwrap();
        assert!(std::fs::read(&file).unwrap().starts_with(&bytes));
    }

    #[test]
    fn appends_of_every_size_arrive_in_order_across_windows() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut log = MappedLog::new(file.reopen().unwrap());
        let mut expected = Vec::new();
        for (round, len) in
            [1, 7, 8, 9, 140, 32 << 10, 700 << 10].iter().cycle().take(200).enumerate()
        {
            let bytes = vec![round as u8 + 1; *len];
            log.append(&bytes).unwrap();
            expected.extend(bytes);
        }
        assert!(log.window.as_ref().unwrap().start > 0);
        let untrimmed = std::fs::read(&file).unwrap();
        assert!(untrimmed.starts_with(&expected) && untrimmed.len() > expected.len());
        assert!(untrimmed[expected.len()..].iter().all(|&byte| byte == 0));
        log.trim().unwrap();
        assert!(std::fs::read(&file).unwrap() == expected);
    }
}

//! What the simulated disk holds, how a test controls it, and images of it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::call::{Call, CallKind, Verdict};
use super::file::{File, Write};
use super::tree::{Inode, Tree};

use crate::random::Rng;

/// A [`stepwell::FileSystem`] in memory. Its clones are the same disk.
#[derive(Clone)]
pub struct Disk(Arc<Mutex<State>>);

type Interceptor = dyn Fn(Call<'_>) -> Verdict + Send + Sync;

pub(super) struct State {
    pub(super) tree: Tree,
    pub(super) calls: u64,
    pub(super) bytes_read: u64,
    pub(super) rng: Rng,
    pub(super) interceptor: Option<Arc<Interceptor>>,
    pub(super) recording: Option<Vec<Image>>,
    pub(super) capacity: Option<usize>,
    pub(super) has_sync_handles: bool,
    /// The file of each open handle.
    pub(super) open: Vec<Inode>,
    pub(super) most_open: usize,
    pub(super) locked: BTreeSet<Inode>,
}

/// A disk frozen at one moment, with its knowledge of what has been synced.
#[derive(Clone)]
pub struct Image {
    pub(super) tree: Tree,
    pub(super) calls: u64,
    pub(super) next_call: Option<(CallKind, PathBuf)>,
    pub(super) next_write: Option<(Inode, Write<Vec<u8>>)>,
}

impl Default for Disk {
    fn default() -> Self {
        Self::new()
    }
}

impl Disk {
    /// An empty disk. Relative paths start at its root.
    pub fn new() -> Self {
        Self::holding(Tree::default(), 0)
    }

    fn holding(tree: Tree, seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            tree,
            calls: 0,
            bytes_read: 0,
            rng: Rng::with_seed(seed),
            interceptor: None,
            recording: None,
            capacity: None,
            has_sync_handles: false,
            open: Vec::new(),
            most_open: 0,
            locked: BTreeSet::new(),
        })))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many calls the disk has had: the clock by which an [`Image`] is dated.
    pub fn calls(&self) -> u64 {
        self.state().calls
    }

    /// How many bytes its reads have returned. Those taken from a mapping do not count.
    pub fn bytes_read(&self) -> u64 {
        self.state().bytes_read
    }

    /// The disk as it is now.
    pub fn image(&self) -> Image {
        self.state().image()
    }

    /// From now on, takes an image before each call that changes or syncs anything.
    pub fn start_recording(&self) {
        self.state().recording = Some(Vec::new());
    }

    /// The recorded images, and one of the present.
    pub fn stop_recording(&self) -> Vec<Image> {
        let mut state = self.state();
        let mut images = state.recording.take().expect("a recording");
        images.push(state.image());
        images
    }

    /// Asks `judge` about each call, on the caller's thread and with no lock held, so it may also
    /// block or panic. It replaces the one before.
    pub fn intercept(&self, judge: impl Fn(Call<'_>) -> Verdict + Send + Sync + 'static) {
        self.set_interceptor(Some(Arc::new(judge)));
    }

    fn set_interceptor(&self, interceptor: Option<Arc<Interceptor>>) {
        let old = std::mem::replace(&mut self.state().interceptor, interceptor);
        // It may own open files, and closing those takes the lock.
        drop(old);
    }

    /// Lets `skipped` calls pass, and fails the next `count`. `u64::MAX` fails them for good.
    pub fn fail_after(&self, skipped: u64, count: u64) {
        let seen = AtomicU64::new(0);
        self.intercept(move |_| match seen.fetch_add(1, Ordering::Relaxed).checked_sub(skipped) {
            Some(failed) if failed < count => Verdict::Fail(ErrorKind::Other),
            _ => Verdict::Proceed,
        });
    }

    /// Fails writes that would take the files past `bytes` in all, and creations once they are there.
    pub fn set_capacity(&self, bytes: usize) {
        self.state().capacity = Some(bytes);
    }

    /// From now on a log can be synced through a second handle while it is appended to, as a real one can.
    pub fn offer_sync_handles(&self) {
        self.state().has_sync_handles = true;
    }

    /// Ends all interception, and lifts the capacity.
    pub fn heal(&self) {
        self.set_interceptor(None);
        self.state().capacity = None;
    }

    /// The space in use, with that of removed files that are still open.
    pub fn used(&self) -> usize {
        self.state().used()
    }

    /// How many files are open, mapped or locked now, and the most that ever were.
    pub fn open_files(&self) -> (usize, usize) {
        let state = self.state();
        (state.open.len(), state.most_open)
    }

    /// Every file below `dir` with its bytes, by relative path.
    pub fn contents(&self, dir: impl AsRef<Path>) -> BTreeMap<PathBuf, Vec<u8>> {
        let tree = &self.state().tree;
        let files = tree.walk(dir.as_ref()).into_iter();
        files.map(|(path, inode)| (path, tree.file(inode).contents())).collect()
    }

    /// Every file below `dir` with its size, by relative path.
    pub fn sizes(&self, dir: impl AsRef<Path>) -> BTreeMap<PathBuf, usize> {
        let tree = &self.state().tree;
        let files = tree.walk(dir.as_ref()).into_iter();
        files.map(|(path, inode)| (path, tree.file(inode).size())).collect()
    }

    /// Creates or replaces a file and its directories, durably and without counting as a call.
    pub fn write(&self, path: impl AsRef<Path>, bytes: impl Into<Vec<u8>>) {
        let (tree, path) = (&mut self.state().tree, path.as_ref());
        let parents: Vec<_> = path.ancestors().skip(1).collect();
        parents.iter().rev().for_each(|parent| drop(tree.create_directory(parent)));
        tree.unlink(path).expect("a directory");
        tree.create_file(path, File::durable(bytes.into())).expect("a new file");
        parents.iter().for_each(|parent| tree.sync_directory(parent).expect("a directory"));
    }

    /// A copy of `dir` on the real file system, which is removed on drop.
    pub fn export(&self, dir: impl AsRef<Path>) -> tempfile::TempDir {
        crate::files::directory_of(self.contents(dir))
    }
}

impl State {
    pub(super) fn image(&self) -> Image {
        Image { tree: self.tree.clone(), calls: self.calls, next_call: None, next_write: None }
    }

    fn used(&self) -> usize {
        self.tree.used(self.open.iter().copied())
    }

    pub(super) fn room(&self) -> usize {
        self.capacity.map_or(usize::MAX, |capacity| capacity.saturating_sub(self.used()))
    }
}

impl Image {
    /// What [`Disk::calls`] said at this moment.
    pub fn calls(&self) -> u64 {
        self.calls
    }

    /// An independent copy, with no file open or locked.
    pub fn restore(&self) -> Disk {
        Disk::holding(self.tree.clone(), self.calls)
    }

    /// The disk if the process had died now, perhaps halfway through a write. What was not synced
    /// is all there, and is still not synced.
    pub fn after_kill(&self, rng: &mut Rng) -> Disk {
        Disk::holding(self.interrupted(rng), rng.u64(..))
    }

    /// One of the disks that a power cut could have left now.
    pub fn after_power_cut(&self, rng: &mut Rng) -> Disk {
        Disk::holding(self.interrupted(rng).after_power_cut(rng), rng.u64(..))
    }

    fn interrupted(&self, rng: &mut Rng) -> Tree {
        let mut tree = self.tree.clone();
        if let Some((inode, write)) = self.next_write.as_ref().filter(|_| rng.bool()) {
            tree.file_mut(*inode).write_part(write, rng);
        }
        tree
    }
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "after {} calls", self.calls)?;
        let mut next = self.next_call.iter();
        next.try_for_each(|(kind, path)| write!(f, ", before {kind:?} of {}", path.display()))
    }
}

/// Lists the files with their sizes.
impl fmt::Debug for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.sizes("")).finish()
    }
}

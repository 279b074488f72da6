//! Following the changes of a database: its own writer's, or those of one in another process.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::changes::Recorder;
use super::role::{Engine, Role};
use crate::directory::manifest::Manifest;
use crate::directory::{Capture, Follower};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::batch::BatchRecord;
use crate::format::file_name::FileNumber;
use crate::fs::{Directory, Listing};
use crate::history::{
    Change, Head, HistoryNote, Next, Position, Reader, other_history, unrecorded,
};

/// Another process cannot wake a feed, so that looks again after these pauses, which double.
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);
/// How often such a feed, while it waits, makes sure that the writer still keeps changes.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// No `Instant` overflows by this much. A longer wait is made of several.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

pub(crate) struct Feed {
    reader: Reader,
    source: Source,
    /// Last, so that the files are let go before the last handle closes the database.
    engine: Arc<Engine>,
}

enum Source {
    Writer(Arc<Recorder>),
    Directory(Box<Observer>),
}

/// What a feed knows of a writer in another process. The handle's own view is its owner's to move.
#[derive(Default)]
struct Observer {
    capture: Capture,
    checked_at: Option<Instant>,
}

impl Feed {
    pub(crate) fn new(engine: Arc<Engine>, position: Position) -> Result<Self> {
        let tree = &engine.tree;
        tree.check_owner()?;
        let source = match (&engine.role, tree.recorder()) {
            (Role::Primary(_), Some(recorder)) => Source::Writer(recorder.clone()),
            (Role::Primary(_), None) => return Err(not_kept(tree.dir())),
            (Role::ReadOnly(_), _) => {
                let mut observer = Observer::default();
                catch_panic(|| observer.read_note(tree.dir()))?;
                Source::Directory(Box::new(observer))
            }
        };
        let reader = Reader::new(tree.dir().clone(), tree.cache().options().clone(), position);
        let mut feed = Self { reader, source, engine };
        catch_panic(|| {
            let head = || feed.source.head(feed.engine.tree.dir());
            match feed.reader.locate(&head)? {
                Some(durable) => feed.check_before_waiting(durable).map(drop),
                None => Ok(()),
            }
        })?;
        Ok(feed)
    }

    pub(crate) fn position(&self) -> Position {
        self.reader.position()
    }

    pub(crate) fn next(&mut self, timeout: Duration) -> Result<Option<Change>> {
        let next = catch_panic(|| self.wait_for_next(timeout));
        // A close takes the writer's head away.
        next.map_err(|error| self.engine.tree.check_open().err().unwrap_or(error))
    }

    fn wait_for_next(&mut self, timeout: Duration) -> Result<Option<Change>> {
        let (mut began, mut pause) = (None, FIRST_PAUSE);
        loop {
            self.engine.tree.check_owner()?;
            let durable = match self.reader.next(&|| self.source.head(self.engine.tree.dir()))? {
                Next::Change(change) => return Ok(Some(change)),
                Next::Wait(durable) => durable,
            };
            let waited = began.get_or_insert_with(Instant::now).elapsed();
            if self.check_before_waiting(durable)? {
                continue;
            }
            let left = timeout.saturating_sub(waited).min(LONGEST_WAIT);
            match &self.source {
                _ if left.is_zero() => return Ok(None),
                Source::Writer(recorder) => recorder.wait_beyond(durable, Instant::now() + left),
                Source::Directory(_) => thread::sleep(pause.min(left)),
            }
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    /// Fails if no change would ever come. True if one has been found after all.
    fn check_before_waiting(&mut self, durable: Position) -> Result<bool> {
        let (tree, position) = (&self.engine.tree, self.reader.position());
        match &mut self.source {
            Source::Directory(observer) => observer.check(tree.dir(), &mut self.reader),
            Source::Writer(_) if position == durable => Ok(false),
            Source::Writer(_) => {
                let (state, sequence) = tree.settled();
                match &state.history {
                    Some(history) if history.has_passed(position, sequence) => Ok(false),
                    _ => Err(other_history(position, tree.dir().path())),
                }
            }
        }
    }
}

impl Source {
    fn head(&self, dir: &Directory) -> Result<Option<Head>> {
        match self {
            Self::Writer(recorder) => Ok(Some(recorder.head())),
            Self::Directory(_) => Head::read(dir),
        }
    }
}

impl Observer {
    fn read_note(&mut self, dir: &Directory) -> Result<HistoryNote> {
        self.capture.follow(dir, &mut NoReplica)?;
        let note = HistoryNote::read(&self.capture.manifest.state.pointers);
        note.filter(|note| note.limit > 0).ok_or_else(|| not_kept(dir))
    }

    /// The head says nothing of another engine's writes, and is out of date if the writer has died or
    /// cannot publish it. So now and then a feed that waits asks the MANIFEST and the logs.
    fn check(&mut self, dir: &Directory, reader: &mut Reader) -> Result<bool> {
        if self.checked_at.is_some_and(|at| at.elapsed() < CHECK_INTERVAL) {
            return Ok(false);
        }
        let (note, position) = (self.read_note(dir)?, reader.position());
        reader.list_again();
        let Some(durable) = reader.locate(&|| Head::read(dir))? else { return Ok(true) };
        let last = self.capture.prefix.last_applied;
        if !note.covers(&self.capture.manifest.state, last) {
            return Err(unrecorded(position, dir.path()));
        }
        if position != durable && !note.history.has_passed(position, last) {
            return Err(other_history(position, dir.path()));
        }
        self.checked_at = Some(Instant::now());
        Ok(false)
    }
}

struct NoReplica;

impl Follower for NoReplica {
    fn start_over(&mut self) {}

    fn hold_tables(&mut self, _: &Manifest, _: &Listing) -> Result<()> {
        Ok(())
    }

    fn apply(&mut self, _: FileNumber, _: BatchRecord<'_>) -> Result<()> {
        Ok(())
    }
}

fn not_kept(dir: &Directory) -> Error {
    let message = "the database keeps no changes: its writer must open it with `keep_changes`";
    Error::new(ErrorKind::Unrecorded, message).in_file(dir.path())
}

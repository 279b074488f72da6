//! Following the changes of a database: its own writer's, or those of one in another process.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::changes::{Observer, Recorder, not_kept};
use super::role::{Engine, Role};
use crate::error::{Result, catch_panic};
use crate::history::{Change, Head, Next, Position, Reader, other_history};

/// Another process cannot wake a feed, so that looks again after these pauses, which double.
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);
/// No `Instant` overflows by this much. A longer wait is made of several.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

pub(crate) struct Feed {
    reader: Reader,
    /// Last, so that the files are let go before the last handle closes the database.
    source: Source,
}

enum Source {
    Writer(Arc<Recorder>, Arc<Engine>),
    /// It needs nothing of the read-only engine, and so does not keep that one's tables on disk.
    Directory(Box<Observer>),
}

impl Feed {
    pub(crate) fn new(engine: &Arc<Engine>, position: Position) -> Result<Self> {
        let tree = &engine.tree;
        tree.check_owner()?;
        catch_panic(|| {
            let source = match (&engine.role, tree.recorder()) {
                (Role::Primary(_), Some(recorder)) => {
                    Source::Writer(recorder.clone(), engine.clone())
                }
                (Role::Primary(_), None) => return Err(not_kept(tree.dir())),
                (Role::ReadOnly(_), _) => Source::Directory(Box::new(Observer::new(
                    tree.dir(),
                    &engine.is_closed_by_caller,
                )?)),
            };
            let reader = Reader::new(tree.dir().clone(), tree.cache().options().clone(), position);
            let mut feed = Self { reader, source };
            if let Some(durable) = feed.reader.locate(&|| feed.source.head())? {
                feed.check_before_waiting(durable)?;
            }
            Ok(feed)
        })
    }

    pub(crate) fn position(&self) -> Position {
        self.reader.position()
    }

    pub(crate) fn next(&mut self, timeout: Duration) -> Result<Option<Change>> {
        let next = catch_panic(|| self.wait_for_next(timeout));
        // A close takes the writer's head away.
        next.map_err(|error| self.source.check_open().err().unwrap_or(error))
    }

    fn wait_for_next(&mut self, timeout: Duration) -> Result<Option<Change>> {
        let (mut began, mut pause) = (None, FIRST_PAUSE);
        loop {
            self.source.check_open()?;
            let durable = match self.reader.next(&|| self.source.head())? {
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
                Source::Writer(recorder, _) => recorder.wait_beyond(durable, Instant::now() + left),
                Source::Directory(_) => thread::sleep(pause.min(left)),
            }
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    /// Fails if no change would ever come. True if one has been found after all.
    fn check_before_waiting(&mut self, durable: Position) -> Result<bool> {
        let position = self.reader.position();
        match &mut self.source {
            Source::Directory(observer) => observer.check(&mut self.reader, durable),
            Source::Writer(..) if position == durable => Ok(false),
            Source::Writer(_, engine) => {
                let (state, sequence) = engine.tree.settled();
                match &state.history {
                    Some(history) if history.has_passed(position, sequence) => Ok(false),
                    _ => Err(other_history(position, engine.path())),
                }
            }
        }
    }
}

impl Source {
    fn check_open(&self) -> Result<()> {
        match self {
            Self::Writer(_, engine) => engine.tree.check_owner(),
            Self::Directory(observer) => observer.check_open(),
        }
    }

    fn head(&self) -> Result<Option<Head>> {
        match self {
            Self::Writer(recorder, _) => Ok(Some(recorder.head())),
            Self::Directory(observer) => observer.head(),
        }
    }
}

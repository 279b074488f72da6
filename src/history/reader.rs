//! Following a history through its segments, beside a writer that adds, renames and removes them.

use std::path::Path;

use super::archive::segments_in;
use super::change::{Body, Change};
use super::head::Head;
use super::note::HistoryNote;
use super::position::Position;
use super::segment::{Kind, LiveSegment, Segment};
use super::segment_reader::{Batches, Load, read_range_delete};
use crate::directory::manifest::{Manifest, read_current};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Directory;
use crate::table::ReadOptions;

/// A listing can miss a file that is being renamed, and a file can go before it is opened. So a
/// fault counts only if it is met this often in a row.
const ATTEMPTS: usize = 4;

pub(crate) enum Next {
    Change(Change),
    /// The reader stands at the durable position, or beyond it. That is given.
    Wait(Position),
}

pub(crate) struct Reader {
    dir: Directory,
    tables: ReadOptions,
    position: Position,
    /// How many pairs of the load after `position` have been yielded.
    pairs_yielded: u64,
    open: Open,
    /// The named segments, oldest first. `None` if the directory is to be listed again.
    named: Option<Vec<Segment>>,
}

enum Open {
    Nothing,
    Batches(Batches),
    Load(Load),
    RangeDelete(Change),
}

/// Gives the writer's head, if it has published one.
type HeadSource<'a> = &'a dyn Fn() -> Result<Option<Head>>;

impl Reader {
    pub(crate) fn new(dir: Directory, tables: ReadOptions, position: Position) -> Self {
        Self { dir, tables, position, pairs_yielded: 0, open: Open::Nothing, named: None }
    }

    pub(crate) fn position(&self) -> Position {
        self.position
    }

    /// For when the head may be out of date.
    pub(crate) fn list_again(&mut self) {
        self.named = None;
    }

    /// Finds the position without reading on. Returns the durable position if no change follows yet.
    pub(crate) fn locate(&mut self, head: HeadSource<'_>) -> Result<Option<Position>> {
        self.retry(|reader| reader.open_next(head))
    }

    /// After an error the reader stands where it stood.
    pub(crate) fn next(&mut self, head: HeadSource<'_>) -> Result<Next> {
        self.retry(|reader| {
            loop {
                if let Some(change) = reader.read_open()? {
                    return Ok(Next::Change(change));
                }
                if let Some(durable) = reader.open_next(head)? {
                    return Ok(Next::Wait(durable));
                }
            }
        })
    }

    fn retry<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        let mut attempts = 0;
        loop {
            let error = match read(self) {
                Ok(found) => return Ok(found),
                Err(error) => error,
            };
            (self.open, self.named, attempts) = (Open::Nothing, None, attempts + 1);
            match error.kind() {
                kind if attempts < ATTEMPTS && kind != ErrorKind::Io => {}
                ErrorKind::MissingFile => return Err(missing(self.position, self.dir.path())),
                // A repair of the database would not bring its history back.
                _ => return Err(error.without_advice()),
            }
        }
    }

    /// `None` if the open segment has no more that is known to be durable.
    fn read_open(&mut self) -> Result<Option<Change>> {
        let position = self.position;
        let change = match &mut self.open {
            Open::Batches(batches) if batches.stretch.continues(position) => {
                let change = batches.next_after(position)?;
                change.ok_or_else(|| other_history(position, self.dir.path()))?
            }
            Open::Load(load) if load.segment.stretch.continues(position) => {
                load.next_part(&self.dir, &self.tables, self.pairs_yielded)?
            }
            Open::RangeDelete(change) if change.previous() == position => change.clone(),
            _ => return Ok(None),
        };
        self.position = change.position();
        self.pairs_yielded = match &change.body {
            Body::LoadPart { pairs, is_last: false, .. } => self.pairs_yielded + pairs.len() as u64,
            _ => 0,
        };
        Ok(Some(change))
    }

    /// Opens the segment that continues the position, or else returns the durable position.
    fn open_next(&mut self, head: HeadSource<'_>) -> Result<Option<Position>> {
        let position = self.position;
        if let Some(segment) = self.named.as_deref().and_then(|named| find(named, position)) {
            return self.open(segment, segment.to_string()).map(|()| None);
        }
        // The head comes first. A segment that it no longer has is then in the listing.
        let head = head()?;
        let live = head.iter().flat_map(|head| &head.live);
        let continuing = live.clone().find(|it| it.segment.stretch.continues(position));
        let is_at_head = head.as_ref().is_some_and(|head| head.durable == position);
        if self.named.is_some() && is_at_head {
            return Ok(Some(position));
        }
        let recent = head.as_ref().and_then(|head| find(&head.recent, position));
        if let Some(segment) = recent.filter(|_| self.named.is_some()) {
            return self.open(segment, segment.to_string()).map(|()| None);
        }
        if self.named.is_none() || continuing.is_none() {
            self.named = Some(segments_in(&self.dir.list()?.unwrap_or_default()));
        }
        let named = self.named.as_deref().unwrap_or_default();
        if let Some(segment) = find(named, position) {
            return self.open(segment, segment.to_string()).map(|()| None);
        }
        if let Some(live) = continuing {
            return self.open_live(*live).map(|()| None);
        }
        let named_end = named.last().map_or(Position::START, |last| last.stretch.end());
        let unnamed = live.map(|it| it.segment);
        let unnamed = unnamed.filter(|it| it.stretch.previous.writes() >= named_end.writes());
        let segments: Vec<_> = named.iter().copied().chain(unnamed).collect();
        let published = head.as_ref().map(|head| head.durable);
        let durable = published.filter(|it| it.writes() > named_end.writes()).unwrap_or(named_end);
        if position == durable || position.writes() > durable.writes() {
            return Ok(Some(durable));
        }
        let oldest = segments.first().map_or(durable, |first| first.stretch.previous);
        // A log that has been removed for the limit can still be read to its end.
        if let Open::Batches(batches) = &mut self.open
            && batches.stretch.branch == oldest.branch()
            && position.writes() < oldest.writes()
        {
            return batches
                .grow_to(oldest.writes() - batches.stretch.previous.writes())
                .map(|()| None);
        }
        if let Some(live) = find_unnamed(&self.dir, position, durable)? {
            return self.open(live.segment, live.file.to_string()).map(|()| None);
        }
        Err(explain_absence(position, &segments, oldest, durable, self.dir.path()))
    }

    /// After a failed sync or a crash, a copy takes a log's place before the head says so.
    fn open_live(&mut self, live: LiveSegment) -> Result<()> {
        let missing = match self.open(live.segment, live.file.to_string()) {
            Err(error) if error.kind() == ErrorKind::MissingFile => error,
            opened => return opened,
        };
        let copy =
            find_unnamed(&self.dir, self.position, live.segment.stretch.end())?.ok_or(missing)?;
        self.open(copy.segment, copy.file.to_string())
    }

    fn open(&mut self, segment: Segment, name: String) -> Result<()> {
        let (dir, stretch) = (&self.dir, segment.stretch);
        self.open = match (segment.kind, &mut self.open) {
            (Kind::Batches, Open::Batches(open))
                if (open.stretch.previous, open.stretch.branch)
                    == (stretch.previous, stretch.branch) =>
            {
                return open.grow_to(stretch.len);
            }
            (Kind::Batches, _) => Open::Batches(Batches::open(dir, name, stretch)?),
            (Kind::RangeDelete | Kind::Load { .. }, _) if stretch.len != 1 => {
                return Err(Error::corruption("its name makes no sense").in_file(dir.path_of(name)));
            }
            (Kind::RangeDelete, _) => Open::RangeDelete(read_range_delete(dir, name, stretch)?),
            (Kind::Load { tables }, _) => Open::Load(Load::new(segment, tables)),
            (Kind::Unrecorded, _) => return Err(unrecorded(self.position, dir.path())),
        };
        Ok(())
    }
}

fn find(segments: &[Segment], position: Position) -> Option<Segment> {
    let after = segments.partition_point(|it| it.stretch.previous.writes() <= position.writes());
    segments[..after].last().copied().filter(|it| it.stretch.continues(position))
}

/// A power cut can undo a rename and keep what came after it. Until a recovery, only the MANIFEST
/// knows that segment. Its last edit may not be synced yet, so that alone makes nothing durable.
fn find_unnamed(
    dir: &Directory,
    position: Position,
    durable: Position,
) -> Result<Option<LiveSegment>> {
    let manifest = Manifest::read(dir.open(read_current(dir)?)?)?;
    let unnamed =
        HistoryNote::read(&manifest.state.pointers).map(|note| note.unnamed).unwrap_or_default();
    for mut live in unnamed {
        let stretch = &mut live.segment.stretch;
        stretch.len = stretch.len.min(durable.writes().saturating_sub(stretch.previous.writes()));
        if stretch.continues(position) {
            return Ok(live.is_unnamed(dir)?.then_some(live));
        }
    }
    Ok(None)
}

/// Why none of `segments`, which reach from `oldest` to `durable`, continues `position`.
fn explain_absence(
    position: Position,
    segments: &[Segment],
    oldest: Position,
    durable: Position,
    dir: &Path,
) -> Error {
    if position < oldest {
        return gone(position, oldest, dir);
    }
    // Another engine also swallows the writes that a crash has left in a log, with their positions.
    let is_swallowed = |it: &Segment| {
        it.kind == Kind::Unrecorded
            && it.stretch.previous < position
            && position.writes() <= it.stretch.end().writes()
            && position.branch().starts_by(it.stretch.previous)
    };
    if segments.iter().any(is_swallowed) {
        return unrecorded(position, dir);
    }
    let is_in_a_hole = oldest <= position
        && position < durable
        && !segments.iter().any(|it| it.stretch.spans(position));
    if is_in_a_hole { missing(position, dir) } else { other_history(position, dir) }
}

pub(crate) fn gone(position: Position, oldest: Position, dir: &Path) -> Error {
    let message = format!("the changes after {position} are gone: those after {oldest} are kept");
    Error::new(ErrorKind::ChangesGone, message).in_file(dir)
}

fn missing(position: Position, dir: &Path) -> Error {
    let message = format!("the file with the changes after {position} is missing");
    Error::new(ErrorKind::Unrecorded, message).in_file(dir)
}

pub(crate) fn other_history(position: Position, dir: &Path) -> Error {
    let message = format!(
        "this database has not passed through {position}: that is another history's position, or \
         a power cut, a restore or a repair has taken it back"
    );
    Error::new(ErrorKind::OtherHistory, message).in_file(dir)
}

pub(crate) fn unrecorded(position: Position, dir: &Path) -> Error {
    let message =
        format!("another engine has had the database after {position}, and kept no changes");
    Error::new(ErrorKind::Unrecorded, message).in_file(dir)
}

//! A transaction's cursor: its own writes laid over a scan. It notes how far it has read.

use std::sync::Arc;

use stepwell::Result;

use super::workspace::{Bytes, Workspace};
use crate::engine::read::Scan;
use crate::span::{Direction, Span, past};
use crate::storage::Pool;

pub(crate) struct Overlay {
    pub(crate) workspace: Arc<Workspace>,
    /// It sees the writes that came before it, which are so many.
    count: usize,
    direction: Direction,
    /// The next write in that direction. The scan stands at its own next pair.
    write: Option<(Bytes, Option<Bytes>)>,
    is_at_write: bool,
    /// Which of the transaction's read spans it is extending.
    read_span: usize,
}

impl Overlay {
    pub(crate) fn new(workspace: &Arc<Workspace>) -> Self {
        Self::seeing(workspace.clone(), workspace.0.lock().count)
    }

    fn seeing(workspace: Arc<Workspace>, count: usize) -> Self {
        Self {
            workspace,
            count,
            direction: Direction::Forward,
            write: None,
            is_at_write: false,
            read_span: 0,
        }
    }

    /// Another over the same writes, with no position.
    pub(crate) fn sibling(&self) -> Self {
        Self::seeing(self.workspace.clone(), self.count)
    }

    pub(crate) fn pair<'a>(&'a self, scan: &'a Scan) -> Option<(&'a [u8], &'a [u8])> {
        match &self.write {
            Some((key, Some(value))) if self.is_at_write => Some((key, value)),
            _ => scan.pair(),
        }
    }

    pub(crate) fn clear(&mut self) {
        self.write = None;
    }

    /// As [`Scan::seek`].
    pub(crate) fn seek(
        &mut self,
        scan: &mut Scan,
        pool: &Pool,
        boundary: Option<&[u8]>,
        direction: Direction,
    ) -> Result<()> {
        self.direction = direction;
        scan.seek(pool, boundary, direction)?;
        self.seek_write(&scan.span, boundary);
        // It is empty until `settle` moves its far end.
        let (start, end) = (boundary.unwrap_or_default().to_vec(), boundary.map(Vec::from));
        let mut state = self.workspace.0.lock();
        self.read_span = state.read_spans.len();
        state.read_spans.push(Span { start, end });
        drop(state);
        self.settle(scan, pool)
    }

    pub(crate) fn step(
        &mut self,
        scan: &mut Scan,
        pool: &Pool,
        direction: Direction,
    ) -> Result<()> {
        let Some((key, _)) = self.pair(scan) else { return Ok(()) };
        if direction != self.direction {
            let boundary = past(key, direction);
            return self.seek(scan, pool, Some(&boundary), direction);
        }
        if self.is_at_write {
            self.step_write(&scan.span);
        } else {
            scan.step(pool, direction)?;
        }
        self.settle(scan, pool)
    }

    fn seek_write(&mut self, span: &Span, boundary: Option<&[u8]>) {
        let next = self.workspace.0.lock().seek(boundary, self.direction, self.count);
        self.write = next.filter(|(key, _)| !span.is_left_at(key, self.direction));
    }

    fn step_write(&mut self, span: &Span) {
        if let Some((key, _)) = self.write.take() {
            self.seek_write(span, Some(&past(&key, self.direction)));
        }
    }

    /// Chooses the nearer of the two, and passes over what the transaction has replaced or deleted.
    fn settle(&mut self, scan: &mut Scan, pool: &Pool) -> Result<()> {
        self.is_at_write = false;
        while let Some((key, value)) = &self.write {
            if let Some((stored, _)) = scan.pair() {
                if stored == &key[..] {
                    scan.step(pool, self.direction)?;
                } else if (stored < key) == (self.direction == Direction::Forward) {
                    break;
                }
            }
            if value.is_some() {
                self.is_at_write = true;
                break;
            }
            self.step_write(&scan.span);
        }
        self.note_progress(scan);
        Ok(())
    }

    fn note_progress(&self, scan: &Scan) {
        let key = self.pair(scan).map(|(key, _)| key);
        let read = &mut self.workspace.0.lock().read_spans[self.read_span];
        match (self.direction, key) {
            (Direction::Forward, None) => read.end.clone_from(&scan.span.end),
            (Direction::Forward, Some(key)) => {
                let end = read.end.get_or_insert_default();
                key.clone_into(end);
                end.push(0);
            }
            (Direction::Backward, key) => {
                key.unwrap_or(&scan.span.start).clone_into(&mut read.start)
            }
        }
    }
}

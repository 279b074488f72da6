//! The writer's durable position, as it publishes it for feeds.
//!
//! Other processes read it from `CHANGES-HEAD`, a file in the log format whose last record counts.
//! It is never synced: what an older record says is still true, and the next open writes it anew.

use std::fmt::Write;

use super::position::Position;
use super::segment::{LiveSegment, Segment};
use crate::error::{ErrorKind, Result};
use crate::fs::Directory;
use crate::wal::{self, Item};

pub(super) const NAMES: [&str; 2] = [NAME, NEXT_NAME];
const NAME: &str = "CHANGES-HEAD";
const NEXT_NAME: &str = "CHANGES-HEAD.next";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    pub(crate) durable: Position,
    /// The last segments to get their names, so that a feed that keeps up need not list the directory.
    pub(crate) recent: Vec<Segment>,
    /// The durable part of each segment that has no name yet, oldest first.
    pub(crate) live: Vec<LiveSegment>,
}

impl Head {
    /// `None` if a power cut has left nothing of it.
    pub(crate) fn read(dir: &Directory) -> Result<Option<Self>> {
        let mut reader = match dir.open(NAME) {
            Err(error) if error.kind() == ErrorKind::MissingFile => return Ok(None),
            file => wal::Reader::new(file?),
        };
        let mut last = Vec::new();
        while let Some(Item::Record { bytes, .. }) = reader.next()? {
            bytes.clone_into(&mut last);
        }
        Ok(str::from_utf8(&last).ok().and_then(Self::parse))
    }

    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split(',');
        let durable = Position::parse(fields.next()?)?;
        let mut head = Self { durable, recent: Vec::new(), live: Vec::new() };
        for field in fields {
            match Segment::parse(field) {
                Some(segment) => head.recent.push(segment),
                None => head.live.push(LiveSegment::parse(field)?),
            }
        }
        Some(head)
    }

    fn to_text(&self) -> String {
        let mut text = self.durable.to_string();
        for segment in &self.recent {
            let _ = write!(text, ",{segment}");
        }
        for segment in &self.live {
            let _ = write!(text, ",{segment}");
        }
        text
    }
}

pub(crate) struct HeadFile {
    dir: Directory,
    /// With its last record. `None` at first and after a failure.
    open: Option<(wal::Writer, Head)>,
}

impl HeadFile {
    /// A reader goes through all of the file, so it is replaced at this size.
    const ROLL_SIZE: u64 = 64 << 10;

    pub(crate) fn new(dir: Directory) -> Self {
        Self { dir, open: None }
    }

    pub(crate) fn publish(&mut self, head: Head) -> Result<()> {
        let writer = match self.open.take() {
            Some((writer, last)) if last == head => writer,
            Some((mut writer, _)) if writer.len() < Self::ROLL_SIZE => {
                writer.append(&[], head.to_text().as_bytes())?;
                writer
            }
            _ => {
                self.dir.remove(NEXT_NAME)?;
                let mut writer = wal::Writer::new(self.dir.create(NEXT_NAME)?);
                writer.append(&[], head.to_text().as_bytes())?;
                self.dir.rename(NEXT_NAME, NAME)?;
                writer
            }
        };
        self.open = Some((writer, head));
        Ok(())
    }
}

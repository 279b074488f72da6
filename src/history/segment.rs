//! The files of kept changes, whose names say what they hold.
//!
//! A segment is called `CHANGES-<position before>_<branch>_<writes>.<kind>`, so a listing is the
//! index. It gets that name only when its changes are committed and durable. It lies in the
//! database's own directory, where a rename is atomic without a sync, and other engines ignore it.

use std::fmt;

use super::position::Stretch;
use crate::format::file_name::{CHANGES_PREFIX, FileName};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A write-ahead log. Whatever follows the segment's writes in it has failed.
    Batches,
    /// The bytes of the change.
    RangeDelete,
    /// An empty file, beside that many [tables](Segment::table_name).
    Load { tables: u32 },
    /// An empty file, for writes that another engine made.
    Unrecorded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Segment {
    pub(crate) stretch: Stretch,
    pub(crate) kind: Kind,
}

impl Segment {
    pub(super) fn parse(name: &str) -> Option<Self> {
        let (stretch, kind) = name.strip_prefix(CHANGES_PREFIX)?.split_once('.')?;
        let kind = match kind {
            "batches" => Kind::Batches,
            "range" => Kind::RangeDelete,
            "unrecorded" => Kind::Unrecorded,
            _ => Kind::Load { tables: kind.strip_prefix("load-")?.parse().ok()? },
        };
        Some(Self { stretch: Stretch::parse(stretch)?, kind }).filter(|it| it.to_string() == name)
    }

    /// The load's tables are numbered in key order.
    pub(super) fn table_name(&self, index: u32) -> String {
        format!("{CHANGES_PREFIX}{}.table-{index}", self.stretch)
    }

    /// Whether `name` is that of a table of any load.
    pub(super) fn is_table_name(name: &str) -> bool {
        let parts = name.strip_prefix(CHANGES_PREFIX).and_then(|name| name.split_once(".table-"));
        parts.is_some_and(|(stretch, index)| {
            Stretch::parse(stretch).is_some() && index.parse::<u32>().is_ok()
        })
    }

    pub(super) fn table_names(&self) -> impl Iterator<Item = String> {
        let tables = if let Kind::Load { tables } = self.kind { tables } else { 0 };
        (0..tables).map(|index| self.table_name(index))
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{CHANGES_PREFIX}{}.", self.stretch)?;
        match self.kind {
            Kind::Batches => f.write_str("batches"),
            Kind::RangeDelete => f.write_str("range"),
            Kind::Load { tables } => write!(f, "load-{tables}"),
            Kind::Unrecorded => f.write_str("unrecorded"),
        }
    }
}

/// A segment that does not have its name yet: a log, or a temporary file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LiveSegment {
    pub(crate) file: FileName,
    pub(crate) segment: Segment,
}

impl LiveSegment {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (file, segment) = text.split_once('>')?;
        let file = FileName::parse(file.as_ref())
            .filter(|file| matches!(file, FileName::Log(_) | FileName::Temporary(_)))?;
        Some(Self { file, segment: Segment::parse(segment)? })
    }
}

impl fmt::Display for LiveSegment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}>{}", self.file, self.segment)
    }
}

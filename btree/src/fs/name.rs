//! The names of a tree's files.

use std::fmt;

/// A log sequence number: how many bytes the redo log has had since the tree was created.
pub(crate) type Lsn = u64;

/// One file of the redo log. Segments may overlap, and then have the same bytes at the same LSN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Segment {
    pub(crate) number: u64,
    pub(crate) start: Lsn,
}

impl Segment {
    /// Far beyond any real count, and far enough from overflow.
    pub(crate) fn is_plausible(self) -> bool {
        self.number.max(self.start) < 1 << 62
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileName {
    Lock,
    Control,
    NewControl,
    Pages,
    Doublewrite,
    Redo(Segment),
}

impl FileName {
    pub(crate) fn parse(name: &str) -> Option<Self> {
        let segment = || {
            let numbers = name.strip_prefix("btree.")?.strip_suffix(".redo")?;
            let (number, start) = numbers.split_once('-')?;
            let segment = Segment { number: number.parse().ok()?, start: start.parse().ok()? };
            segment.is_plausible().then_some(Self::Redo(segment))
        };
        let fixed = [Self::Lock, Self::Control, Self::NewControl, Self::Pages, Self::Doublewrite];
        fixed.into_iter().chain(segment()).find(|known| known.to_string() == name)
    }

    pub(crate) fn segment(self) -> Option<Segment> {
        match self {
            Self::Redo(segment) => Some(segment),
            _ => None,
        }
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // The LevelDB engine's name, so that the two cannot both create a database here.
            Self::Lock => f.write_str("LOCK"),
            Self::Control => f.write_str("btree.control"),
            Self::NewControl => f.write_str("btree.control.tmp"),
            Self::Pages => f.write_str("btree.pages"),
            Self::Doublewrite => f.write_str("btree.doublewrite"),
            Self::Redo(Segment { number, start }) => write!(f, "btree.{number:06}-{start}.redo"),
        }
    }
}

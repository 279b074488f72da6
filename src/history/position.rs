//! Places in a history.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::str::FromStr;
use std::time::SystemTime;

use crate::error::{Error, ErrorKind, Result, ShownKey};
use crate::format::checksum;

/// Leaves a count room to grow from any that is accepted from outside.
const MOST_WRITES: u64 = 1 << 62;

/// A run of writes that one handle made with no failure in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Branch {
    /// The id of the history's first branch.
    root: u64,
    /// Random. Zero only in [`Position::START`].
    id: u64,
    /// How many writes of the history came before it.
    start: u64,
}

impl Branch {
    /// A branch that no other database has.
    pub(crate) fn new(previous: Position) -> Self {
        // Forked children and restored virtual machines share their random state.
        let random = RandomState::new().hash_one((std::process::id(), SystemTime::now()));
        Self::following(previous, random.max(1))
    }

    /// The branch `id`, which goes on from `previous` or begins there.
    fn following(previous: Position, id: u64) -> Self {
        match previous.branch {
            same if same.id == id => same,
            _ if previous == Position::START => Self { root: id, id, start: 0 },
            parent => Self { root: parent.root, id, start: previous.writes },
        }
    }

    /// Whether it began at `position` or before.
    pub(super) fn starts_by(self, position: Position) -> bool {
        self.start <= position.writes
    }

    /// `writes` counts from the start of the history, and must reach into this branch.
    pub(crate) fn at(self, writes: u64) -> Position {
        Position { branch: self, writes }
    }
}

/// A place in a database's history: the state after one change, and before the next.
///
/// It means the same after a restart, and in a standby, a checkpoint or a restored backup. Its text
/// form, from `Display` and `FromStr`, has only letters, digits and hyphens, and a checksum.
///
/// Positions of one history compare in the order of their changes. Those of unrelated databases do
/// not compare, nor does one that a power cut or a restore took back with those that replaced it.
/// But a position knows only its own branch. Once either side has been opened and written again, two
/// that have parted may compare all the same: [`changes_since`](crate::Db::changes_since) always tells.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Position {
    /// The branch that made the last write.
    branch: Branch,
    writes: u64,
}

impl Position {
    /// Where every history begins, and where a new database stands. Its text form is `start`.
    pub const START: Self = Self { branch: Branch { root: 0, id: 0, start: 0 }, writes: 0 };

    /// How far `earlier` lags behind this position: the puts and deletes between them, with one for
    /// each range delete and bulk load. `None` if it is later, or in another history, as far as
    /// [the two alone can show](Self).
    pub fn writes_since(&self, earlier: &Self) -> Option<u64> {
        (earlier <= self).then(|| self.writes - earlier.writes)
    }

    pub(crate) fn writes(self) -> u64 {
        self.writes
    }

    pub(crate) fn branch(self) -> Branch {
        self.branch
    }

    pub(super) fn numbers(self) -> [u64; 4] {
        [self.branch.root, self.branch.id, self.branch.start, self.writes]
    }

    pub(super) fn from_numbers([root, id, start, writes]: [u64; 4]) -> Option<Self> {
        let position = Branch { root, id, start }.at(writes);
        let is_possible = root != 0 && id != 0 && start < writes && writes <= MOST_WRITES;
        (is_possible || position == Self::START).then_some(position)
    }

    fn check(self) -> u16 {
        checksum::masked(self.numbers().map(u64::to_le_bytes).as_flattened()) as u16
    }

    fn comes_before(&self, later: &Self) -> bool {
        if self.branch == later.branch {
            return self.writes < later.writes;
        }
        *self == Self::START
            || self.branch.root == later.branch.root && self.writes <= later.branch.start
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        if text == "start" {
            return Some(Self::START);
        }
        let mut fields = text.split('-');
        let mut number = |radix| u64::from_str_radix(fields.next()?, radix).ok();
        let position = Self::from_numbers([number(16)?, number(16)?, number(10)?, number(10)?])?;
        (position.to_string() == text).then_some(position)
    }
}

impl PartialOrd for Position {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        if self == other {
            Some(Ordering::Equal)
        } else if self.comes_before(other) {
            Some(Ordering::Less)
        } else {
            other.comes_before(self).then_some(Ordering::Greater)
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::START {
            return f.write_str("start");
        }
        let [root, id, start, writes] = self.numbers();
        write!(f, "{root:016x}-{id:016x}-{start}-{writes}-{:04x}", self.check())
    }
}

impl fmt::Debug for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Position({self})")
    }
}

/// Ignores white space at either end, and the byte order mark that an editor may add to a file.
impl FromStr for Position {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text.trim_start_matches('\u{feff}').trim()).ok_or_else(|| {
            let text = ShownKey(text.as_bytes());
            let message = format!("{text} is not a position, or has been cut short or mistyped");
            Error::new(ErrorKind::InvalidArgument, message)
        })
    }
}

/// Successive writes of one branch. There may be none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stretch {
    pub(crate) previous: Position,
    pub(crate) branch: Branch,
    pub(crate) len: u64,
}

impl Stretch {
    pub(crate) fn end(self) -> Position {
        if self.len == 0 { self.previous } else { self.branch.at(self.previous.writes + self.len) }
    }

    /// Whether the write after `position` is one of these.
    pub(crate) fn continues(self, position: Position) -> bool {
        self.spans(position) && (position == self.previous || self.passes(position))
    }

    /// Whether one of these writes ends at `position`.
    pub(super) fn passes(self, position: Position) -> bool {
        position.branch == self.branch
            && (self.previous.writes + 1..=self.end().writes).contains(&position.writes)
    }

    /// Whether it has the write after that many, be `position` on its branch or not.
    pub(super) fn spans(self, position: Position) -> bool {
        (self.previous.writes..self.end().writes).contains(&position.writes)
    }

    pub(super) fn branch_id(self) -> u64 {
        self.branch.id
    }

    pub(super) fn from_numbers(previous: Position, branch_id: u64, len: u64) -> Option<Self> {
        let is_possible = branch_id != 0 && len <= MOST_WRITES - previous.writes;
        is_possible.then(|| Self { previous, branch: Branch::following(previous, branch_id), len })
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let (previous, rest) = text.split_once('_')?;
        let (id, len) = rest.split_once('_')?;
        let id = u64::from_str_radix(id, 16).ok()?;
        Self::from_numbers(Position::parse(previous)?, id, len.parse().ok()?)
            .filter(|stretch| stretch.to_string() == text)
    }
}

impl fmt::Display for Stretch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{:016x}_{}", self.previous, self.branch.id, self.len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_ordered_along_a_history_and_not_across_its_branches() {
        let first = Branch::new(Position::START);
        let (fork, lost) = (first.at(10), first.at(12));
        let (left, right) = (Branch::new(fork).at(15), Branch::new(fork).at(20));
        let later = Branch::new(left).at(16);
        assert!(Position::START < fork && fork < lost && fork < left && left < later);
        assert_eq!((later.writes_since(&fork), fork.writes_since(&later)), (Some(6), None));
        let stranger = Branch::new(Position::START).at(1);
        for (a, b) in [(lost, left), (left, right), (right, later), (stranger, later)] {
            assert_eq!((a.partial_cmp(&b), b.partial_cmp(&a)), (None, None));
        }
    }

    #[test]
    fn the_text_of_a_position_is_refused_if_it_is_cut_or_changed() {
        let position = Branch::following(Branch::following(Position::START, 7).at(9), 8).at(1234);
        let text = position.to_string();
        assert_eq!(format!("\u{feff}{text}\r\n").parse::<Position>().unwrap(), position);
        assert_eq!(Position::START.to_string().parse::<Position>().unwrap(), Position::START);
        assert!((0..text.len()).all(|len| text[..len].parse::<Position>().is_err()));
        assert!(text.replace("1234", "1243").parse::<Position>().is_err());
    }
}

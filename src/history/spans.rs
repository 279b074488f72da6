//! From a database's own sequence numbers to positions in its history.
//!
//! The two differ. A crash or a failed write uses up sequence numbers, and a standby has its own,
//! while positions count only the writes that took place and are the same in every copy.

use super::position::{Branch, Position, Stretch};
use crate::format::key::SequenceNumber;

/// The writes after `sequence` are those of `branch` after `previous`, up to the next span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) sequence: SequenceNumber,
    pub(super) previous: Position,
    pub(super) branch: Branch,
}

/// The spans since the database was opened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct History {
    /// Oldest first. Snapshots may need them.
    earlier: Vec<Span>,
    pub(super) current: Span,
}

impl History {
    /// The database stands at `previous`, and the writes after `sequence` belong to `branch`.
    pub(crate) fn new(sequence: SequenceNumber, previous: Position, branch: Branch) -> Self {
        Self { earlier: Vec::new(), current: Span { sequence, previous, branch } }
    }

    /// The same, as the continuation of this history.
    pub(crate) fn then(
        &self,
        sequence: SequenceNumber,
        previous: Position,
        branch: Branch,
    ) -> Self {
        let earlier = [&self.earlier[..], &[self.current]].concat();
        Self { earlier, ..Self::new(sequence, previous, branch) }
    }

    pub(crate) fn branch(&self) -> Branch {
        self.current.branch
    }

    /// The sequence number and the position after which the current span begins.
    pub(crate) fn origin(&self) -> (SequenceNumber, Position) {
        (self.current.sequence, self.current.previous)
    }

    /// The position of a reader that sees the writes up to `sequence`.
    pub(crate) fn position_at(&self, sequence: SequenceNumber) -> Position {
        let mut next: Option<&Span> = None;
        for span in [&self.current].into_iter().chain(self.earlier.iter().rev()) {
            if span.sequence < sequence {
                let writes = span.previous.writes() + (sequence.0 - span.sequence.0);
                return match next {
                    // The numbers between the two spans were skipped.
                    Some(next) if writes >= next.previous.writes() => next.previous,
                    _ => span.branch.at(writes),
                };
            }
            next = Some(span);
        }
        next.unwrap_or(&self.current).previous
    }

    /// The writes of the current branch after `after`, up to `last`.
    pub(crate) fn stretch(&self, after: SequenceNumber, last: SequenceNumber) -> Stretch {
        let previous = self.position_at(after);
        let len = self.position_at(last).writes().saturating_sub(previous.writes());
        Stretch { previous, branch: self.branch(), len }
    }

    /// Whether these spans show that the database passed `position` on its way to `sequence`.
    pub(crate) fn has_passed(&self, position: Position, sequence: SequenceNumber) -> bool {
        let ends = self.earlier.iter().chain([&self.current]).map(|span| span.previous);
        ends.chain([self.position_at(sequence)])
            .any(|end| end.branch() == position.branch() && position <= end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipped_sequence_numbers_have_the_position_of_the_write_before() {
        let first = Branch::new(Position::START);
        let second = Branch::new(first.at(3));
        let history = History::new(SequenceNumber(1), Position::START, first);
        let history = history.then(SequenceNumber(7), first.at(3), second);
        let found = [0, 1, 2, 4, 5, 7, 8].map(|it| history.position_at(SequenceNumber(it)));
        let (start, third) = (Position::START, first.at(3));
        assert_eq!(found, [start, start, first.at(1), third, third, third, second.at(4)]);
        let has_passed = |position| history.has_passed(position, SequenceNumber(8));
        assert!(has_passed(first.at(2)) && has_passed(second.at(4)));
        assert!(!has_passed(first.at(4)) && !has_passed(second.at(5)));
    }
}

//! Turning predicates into the stretches of an index that can hold their rows.

use crate::encoding::{self, Direction, key_of, key_prefix_of, successor};
use crate::filter::Comparison;
use crate::predicate::{Predicate, Slot, Test};
use crate::value::Value;

/// Lists on several columns multiply. A further column is used only while the number of intervals,
/// and the work of finding them, stay below these.
const MAX_INTERVALS: usize = 4096;
const MAX_WORK: usize = 1 << 20;

/// The keys from `start` up to but without `end`. A closed end is the successor of a value's bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Interval {
    pub(crate) start: Vec<u8>,
    pub(crate) end: Vec<u8>,
}

impl Interval {
    fn everything() -> Self {
        Self { start: Vec::new(), end: vec![0xff] }
    }

    fn starting_with(prefix: Vec<u8>) -> Self {
        Self { end: successor(prefix.clone()), start: prefix }
    }

    /// The value, if the interval holds only one.
    pub(super) fn point(&self, direction: Direction) -> Option<Value> {
        let (mut rest, mut value) = (&self.start[..], Value::Null);
        encoding::take(&mut rest, direction, &mut value)?;
        (rest.is_empty() && successor(self.start.clone()) == self.end).then_some(value)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Intervals {
    /// In order, and apart from each other.
    pub(crate) list: Vec<Interval>,
    /// For how many leading columns every key in the list passes the tests on that column alone.
    pub(crate) exact: usize,
    /// Whether each interval has one value, and no null, for every column.
    pub(crate) are_points: bool,
}

impl Intervals {
    /// Where rows that pass all of `conjuncts` can lie, in keys made of `columns`.
    pub(super) fn new(conjuncts: &[Predicate], columns: &[(Slot, Direction)]) -> Self {
        let size: usize = conjuncts.iter().map(Predicate::size).sum();
        // Those with one value for each column so far, which the next column can narrow.
        let mut points = vec![(Interval::everything(), Vec::new())];
        let (mut list, mut exact) = (Vec::new(), 0);
        let mut depth = 0;
        'columns: for &(slot, direction) in columns {
            if points.is_empty() || (depth > 0 && points.len() * size > MAX_WORK) {
                break;
            }
            let (mut narrowed, mut ranges) = (Vec::new(), Vec::new());
            for (prefix, fixed) in &points {
                for own in (Column { slot, direction, fixed }).of_all(conjuncts) {
                    let extend = |rest: &[u8]| [&prefix.start, rest].concat();
                    let whole = Interval { start: extend(&own.start), end: extend(&own.end) };
                    match own.point(direction) {
                        Some(value) => {
                            narrowed.push((whole, [fixed, &[(slot, value)][..]].concat()))
                        }
                        None => ranges.push(whole),
                    }
                }
                if depth > 0 && narrowed.len() + ranges.len() > MAX_INTERVALS.max(points.len()) {
                    break 'columns;
                }
            }
            exact += usize::from(list.is_empty());
            depth += 1;
            list.append(&mut ranges);
            points = narrowed;
        }
        let has_null = points.iter().flat_map(|(_, fixed)| fixed).any(|(_, value)| value.is_null());
        let are_points = list.is_empty() && depth == columns.len() && !has_null;
        list.extend(points.into_iter().map(|(interval, _)| interval));
        list.sort_unstable();
        Self { list, exact, are_points }
    }

    pub(crate) fn is_everything(&self) -> bool {
        matches!(&self.list[..], [only] if only.start.is_empty() && only.end == [0xff])
    }
}

/// One column of a key, after others whose values are known.
struct Column<'a> {
    slot: Slot,
    direction: Direction,
    fixed: &'a [(Slot, Value)],
}

impl Column<'_> {
    fn of_all(&self, predicates: &[Predicate]) -> Vec<Interval> {
        let mut sets = predicates.iter().map(|predicate| self.of(predicate));
        let first = sets.next().unwrap_or_else(|| vec![Interval::everything()]);
        sets.fold(first, |a, b| intersection(&a, &b))
    }

    /// The values of this column with which `predicate` may hold.
    fn of(&self, predicate: &Predicate) -> Vec<Interval> {
        match predicate {
            Predicate::Test(slot, test) if *slot == self.slot => self.of_test(test),
            Predicate::Test(slot, test)
                if self.fixed.iter().any(|(known, value)| known == slot && !test.holds(value)) =>
            {
                Vec::new()
            }
            Predicate::Test(..) | Predicate::Columns(..) => vec![Interval::everything()],
            Predicate::All(all) => self.of_all(all),
            Predicate::Any(any) => union(any.iter().flat_map(|branch| self.of(branch)).collect()),
        }
    }

    fn of_test(&self, test: &Test) -> Vec<Interval> {
        let point = |value: &Value| Interval::starting_with(key_of(value, self.direction));
        let not_null = || complement(vec![point(&Value::Null)], self.direction);
        let (passing, is_negated) = match test {
            Test::IsNull { is_negated: true } => return not_null(),
            Test::IsNull { is_negated: false } => return vec![point(&Value::Null)],
            Test::Compare(Comparison::Eq, value) => return vec![point(value)],
            Test::Compare(Comparison::Ne, value) => (vec![point(value)], true),
            Test::Compare(comparison, value) => {
                let (point, Interval { start, end }) = (point(value), Interval::everything());
                let is_closed = matches!(comparison, Comparison::Le | Comparison::Ge);
                let is_less = matches!(comparison, Comparison::Lt | Comparison::Le);
                let side = if is_less == (self.direction == Direction::Ascending) {
                    Interval { start, end: if is_closed { point.end } else { point.start } }
                } else {
                    Interval { start: if is_closed { point.start } else { point.end }, end }
                };
                (vec![side], false)
            }
            Test::In { values, is_negated } => {
                (union(values.iter().map(point).collect()), *is_negated)
            }
            Test::StartsWith { prefix, is_negated } => {
                (vec![Interval::starting_with(key_prefix_of(prefix, self.direction))], *is_negated)
            }
        };
        let passing = if is_negated { complement(passing, self.direction) } else { passing };
        intersection(&passing, &not_null())
    }
}

/// Intervals that merely touch stay apart, so that points stay points.
fn union(mut intervals: Vec<Interval>) -> Vec<Interval> {
    intervals.sort_unstable();
    intervals.dedup_by(|next, kept| {
        let overlaps = next.start < kept.end;
        if overlaps && next.end > kept.end {
            kept.end = std::mem::take(&mut next.end);
        }
        overlaps
    });
    intervals
}

fn intersection(mut a: &[Interval], mut b: &[Interval]) -> Vec<Interval> {
    let mut both = Vec::new();
    while let ([x, rest_of_a @ ..], [y, rest_of_b @ ..]) = (a, b) {
        let (start, end) = ((&x.start).max(&y.start), (&x.end).min(&y.end));
        if start < end {
            both.push(Interval { start: start.clone(), end: end.clone() });
        }
        if x.end < y.end { a = rest_of_a } else { b = rest_of_b }
    }
    both
}

/// Null is the first or last value, so there is no gap beyond it.
fn complement(intervals: Vec<Interval>, direction: Direction) -> Vec<Interval> {
    let (null, all) =
        (Interval::starting_with(key_of(&Value::Null, direction)), Interval::everything());
    let (mut start, end) = match direction {
        Direction::Ascending => (null.start, all.end),
        Direction::Descending => (all.start, null.end),
    };
    let mut gaps = Vec::new();
    for interval in intervals {
        gaps.push(Interval { start, end: interval.start });
        start = interval.end;
    }
    gaps.push(Interval { start, end });
    gaps.retain(|gap| gap.start < gap.end);
    gaps
}

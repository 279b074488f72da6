//! Turning predicates into the stretches of an index that can hold their rows.

use crate::encoding::{self, Direction, key_of, key_prefix_of, successor};
use crate::expr::Comparison;
use crate::predicate::{Predicate, Test};
use crate::scalar::Slot;
use crate::value::Value;

/// Lists on several columns multiply. A further column is used only while the number of intervals,
/// and the work of finding them, stay below these.
const MAX_INTERVALS: usize = 4096;
const MAX_WORK: usize = 1 << 20;
/// An `or` of more branches than this is taken apart. Whole, it would be read once for each value of
/// the first column.
const FEW_BRANCHES: usize = 8;
/// The other conditions narrow each such branch if they have no more constants than this.
const FEW_CONSTANTS: usize = 16;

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
        let mut rest = &self.start[..];
        let value = encoding::take_value(&mut rest, direction)?;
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
    /// A conjunct on several columns that every key in the list passes.
    pub(crate) enforced: Option<usize>,
}

impl Intervals {
    /// Where rows that pass all of `conjuncts` can lie, in keys made of `columns`.
    pub(super) fn new(conjuncts: &[Predicate], columns: &[(Slot, Direction)]) -> Self {
        let mut others: Vec<_> = conjuncts.iter().collect();
        let long_or = |(at, conjunct): (usize, &'_ Predicate)| match conjunct {
            Predicate::Any(branches) if branches.len() > FEW_BRANCHES => {
                let (mut first, mut has_several) = (None, false);
                conjunct
                    .for_each_slot(&mut |slot| has_several |= *first.get_or_insert(slot) != slot);
                let is_of_key = !conjunct.reads_only(|slot| columns.iter().all(|c| c.0 != slot));
                (has_several && is_of_key).then_some((branches.len(), at))
            }
            _ => None,
        };
        let longest = conjuncts.iter().enumerate().filter_map(long_or).max();
        let Some((at, Predicate::Any(branches))) = longest.map(|(_, at)| (at, others.remove(at)))
        else {
            return Self::column_by_column(&others, columns, MAX_INTERVALS);
        };
        let whole = Self::column_by_column(&others, columns, MAX_INTERVALS);
        others.retain(|other| other.constants(&|_| true) <= FEW_CONSTANTS);
        others.truncate(FEW_CONSTANTS);
        let (mut list, mut are_points, mut is_enforced) = (Vec::new(), true, true);
        for branch in branches {
            let most = (MAX_INTERVALS / branches.len()).max(FEW_CONSTANTS);
            let own = Self::column_by_column(&[&others[..], &[branch]].concat(), columns, most);
            is_enforced &= own.enforces(branch, columns);
            are_points &= own.are_points || own.list.is_empty();
            list.extend(own.list);
        }
        Self {
            list: intersection(&whole.list, &union(list)),
            exact: whole.exact,
            are_points: are_points || whole.are_points,
            enforced: is_enforced.then_some(at),
        }
    }

    /// Whether every key in the list passes `predicate`, from which the list was made.
    fn enforces(&self, predicate: &Predicate, columns: &[(Slot, Direction)]) -> bool {
        match predicate {
            Predicate::All(all) => all.iter().all(|conjunct| self.enforces(conjunct, columns)),
            _ => columns[..self.exact].iter().any(|c| predicate.tests_only(c.0)),
        }
    }

    /// A column after the first is used only while that gives no more than `most` intervals, or no
    /// more than the conditions spell out.
    fn column_by_column(
        conjuncts: &[&Predicate],
        columns: &[(Slot, Direction)],
        most: usize,
    ) -> Self {
        let size: usize = conjuncts.iter().map(|conjunct| conjunct.size()).sum();
        let most = most.max(conjuncts.iter().map(|conjunct| conjunct.constants(&|_| true)).sum());
        // Those with one value for each column so far, which the next column can narrow.
        let mut points = vec![(Interval::everything(), Vec::new())];
        let (mut list, mut exact) = (Vec::new(), 0);
        let mut depth = 0;
        'columns: for &(slot, direction) in columns {
            // Each point takes a pass over the conditions, and over their lists for this column.
            let lists: usize =
                conjuncts.iter().map(|conjunct| conjunct.constants(&|own| own == slot)).sum();
            let work = points.len().saturating_mul(size + lists);
            if points.is_empty() || (points.len() > 1 && work > MAX_WORK) {
                break;
            }
            let (mut narrowed, mut ranges) = (Vec::new(), Vec::new());
            for (prefix, fixed) in &points {
                for own in (KeyColumn { slot, direction, fixed }).of_all(conjuncts.iter().copied())
                {
                    let extend = |rest: &[u8]| [&prefix.start, rest].concat();
                    let whole = Interval { start: extend(&own.start), end: extend(&own.end) };
                    match own.point(direction) {
                        Some(value) => {
                            narrowed.push((whole, [fixed, &[(slot, value)][..]].concat()))
                        }
                        None => ranges.push(whole),
                    }
                }
                if depth > 0 && narrowed.len() + ranges.len() > most.max(points.len()) {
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
        Self { list, exact, are_points, enforced: None }
    }

    pub(crate) fn is_everything(&self) -> bool {
        matches!(&self.list[..], [only] if only.start.is_empty() && only.end == [0xff])
    }
}

/// One column of a key, after others whose values are known.
struct KeyColumn<'a> {
    slot: Slot,
    direction: Direction,
    fixed: &'a [(Slot, Value)],
}

impl KeyColumn<'_> {
    fn of_all<'p>(&self, predicates: impl Iterator<Item = &'p Predicate>) -> Vec<Interval> {
        let mut sets = predicates.map(|predicate| self.of(predicate));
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
            Predicate::Test(..) | Predicate::Columns(..) | Predicate::Computed(_) => {
                vec![Interval::everything()]
            }
            Predicate::All(all) => self.of_all(all.iter()),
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

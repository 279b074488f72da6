//! The joins that fill a buffer from one side, and run the other side past it.
//!
//! They differ in what the other side is, and in what they do about a full buffer. A block nested
//! loop scans the inner table again for the next buffer. Batched key access scans only the keys that
//! are in the buffer. A hash join splits both sides into files by hash, and joins the pairs of files.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::join_buffer::{JoinBuffer, Search};
use super::operator::{Operator, RunContext};
use super::scan::Scan;
use crate::encoding::{Direction, Fields, put_in_row};
use crate::error::Result;
use crate::plan::{Join, Side};
use crate::predicate::{Predicate, all_hold};
use crate::scalar::Slot;
use crate::source::Algorithm;
use crate::spill::{SpillReader, SpillWriter, damaged_record};
use crate::statement::Statement;
use crate::value::Value;

const PARTITIONS: usize = 16;

/// How the rows of one side become records.
struct Shape {
    keys: Vec<Slot>,
    others: Vec<Slot>,
    fields: Fields,
    /// Whether a row with no partner is returned.
    is_preserved: bool,
}

enum Input {
    Outer(Box<dyn Operator>),
    Inner(Box<Scan>),
    File(SpillReader, Vec<u8>),
    Empty,
}

/// Two inputs to be joined.
struct Task {
    /// The side that `build` is.
    side: Side,
    build: Input,
    probe: Input,
    /// If not, `build` is the outer side, and `probe` can be read again for each buffer.
    may_split: bool,
}

#[derive(Clone, Copy)]
enum State {
    Filling,
    Probing,
    Matching { search: Search, is_matched: bool },
    Unmatched { from: usize },
}

pub(super) struct BufferedJoin {
    member: usize,
    algorithm: Algorithm,
    on: Vec<Predicate>,
    /// By side.
    shapes: [Shape; 2],
    task: Task,
    waiting: Vec<Task>,
    state: State,
    buffer: JoinBuffer,
    /// The record that is being written, or the key that is being searched for.
    record: Vec<u8>,
}

impl Shape {
    fn new(keys: Vec<Slot>, slots: impl Iterator<Item = Slot>, is_preserved: bool) -> Self {
        let others: Vec<_> = slots.filter(|slot| !keys.contains(slot)).collect();
        let fields = keys.iter().chain(&others).map(|&slot| (Some(slot), Direction::Ascending));
        Self { fields: Fields::new(fields), keys, others, is_preserved }
    }

    /// Returns false if the key has a null, and so can have no partner.
    #[inline]
    fn put_key(&self, record: &mut Vec<u8>, row: &[Value]) -> bool {
        record.clear();
        self.keys.iter().for_each(|&slot| put_in_row(record, &row[slot]));
        self.keys.iter().all(|&slot| !row[slot].is_null())
    }

    /// Returns the length of the key, or `None` if the row is of no use to the join.
    fn put(&self, record: &mut Vec<u8>, row: &[Value]) -> Option<usize> {
        let key_len = (self.put_key(record, row) || self.is_preserved).then_some(record.len())?;
        self.others.iter().for_each(|&slot| put_in_row(record, &row[slot]));
        Some(key_len)
    }

    #[inline]
    fn load(&self, record: &[u8], row: &mut [Value]) -> Result<()> {
        self.fields.read(record, row).map(drop).ok_or_else(damaged_record)
    }

    fn set_null(&self, row: &mut [Value]) {
        self.keys.iter().chain(&self.others).for_each(|&slot| row[slot] = Value::Null);
    }
}

impl Input {
    #[inline]
    fn next(&mut self, shape: &Shape, context: &mut RunContext<'_>) -> Result<bool> {
        match self {
            Self::Outer(operator) => operator.next(context),
            Self::Inner(scan) => scan.next(context),
            Self::File(file, record) => {
                Ok(file.read(record)? && shape.load(record, &mut context.row).map(|()| true)?)
            }
            Self::Empty => Ok(false),
        }
    }
}

impl Task {
    fn new(outer: Input, inner: Input, side: Side, may_split: bool) -> Self {
        let (build, probe) = if side == Side::Outer { (outer, inner) } else { (inner, outer) };
        Self { side, build, probe, may_split }
    }

    /// Those of the build side and the probe side.
    fn shapes<'a>(&self, [outer, inner]: &'a [Shape; 2]) -> [&'a Shape; 2] {
        if self.side == Side::Outer { [outer, inner] } else { [inner, outer] }
    }
}

impl BufferedJoin {
    pub(super) fn new(
        statement: &Statement,
        join: &Join,
        outer: Box<dyn Operator>,
        outer_slots: &[Slot],
    ) -> Self {
        let (member, algorithm) = (join.access.member, join.algorithm);
        let (outer_keys, inner_keys) = join.keys.iter().map(|key| (key.outer, key.inner)).unzip();
        let is_left = statement.members[member].kind.keeps_outer();
        let inner = Input::Inner(Box::new(Scan::new(statement, &join.access)));
        Self {
            member,
            algorithm,
            on: join.on.clone(),
            shapes: [
                Shape::new(outer_keys, outer_slots.iter().copied(), is_left),
                Shape::new(inner_keys, statement.carried_slots(member), false),
            ],
            task: Task::new(
                Input::Outer(outer),
                inner,
                join.buffered,
                algorithm == Algorithm::Hash,
            ),
            waiting: Vec::new(),
            state: State::Filling,
            buffer: JoinBuffer::default(),
            record: Vec::new(),
        }
    }

    /// Fills the buffer, and readies the other side. Returns false if the join is done.
    fn fill(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        loop {
            if matches!(self.task.build, Input::Empty) {
                let Some(next) = self.waiting.pop() else { return Ok(false) };
                self.task = next;
                self.buffer.clear();
            }
            self.read_build_side(context)?;
            if self.task.may_split && !matches!(self.task.build, Input::Empty) {
                self.split(context)?;
                continue;
            }
            let [_, probe] = self.task.shapes(&self.shapes);
            if self.buffer.len() > 0 || probe.is_preserved {
                self.buffer.link();
                match &mut self.task.probe {
                    Input::Inner(scan) => scan.rewind(),
                    Input::File(file, _) => file.seek(0)?,
                    Input::Outer(_) | Input::Empty => {}
                }
                return Ok(true);
            }
        }
    }

    fn read_build_side(&mut self, context: &mut RunContext<'_>) -> Result<()> {
        let Self { task, buffer, record, .. } = self;
        let [shape, _] = task.shapes(&self.shapes);
        if let Some(last) = buffer.len().checked_sub(1) {
            // The operators below expect their slots as they left them.
            shape.load(buffer.record(last).0, &mut context.row)?;
        }
        buffer.clear();
        let mut lookups = match &mut task.probe {
            Input::Inner(scan) if self.algorithm == Algorithm::BatchedKeyAccess => Some(scan),
            _ => None,
        };
        lookups.iter_mut().for_each(|scan| scan.clear_probes());
        while buffer.memory() + lookups.as_ref().map_or(0, |s| s.probe_memory())
            <= context.budget.memory
        {
            if !task.build.next(shape, context)? {
                task.build = Input::Empty;
                break;
            }
            if let Some(key_len) = shape.put(record, &context.row) {
                buffer.push(record, key_len);
                lookups.iter_mut().for_each(|scan| scan.add_probe(&context.row));
            }
        }
        lookups.iter_mut().for_each(|scan| scan.sort_probes());
        Ok(())
    }

    /// Replaces the task by one for each partition of its rows.
    fn split(&mut self, context: &mut RunContext<'_>) -> Result<()> {
        let hasher = RandomState::default();
        let [build, probe] = self.task.shapes(&self.shapes);
        let mut sides = [Partitions::new(&hasher), Partitions::new(&hasher)];
        for at in 0..self.buffer.len() {
            sides[0].write(self.buffer.record(at), context)?;
        }
        let inputs = [(&mut self.task.build, build), (&mut self.task.probe, probe)];
        for ((input, shape), partitions) in inputs.into_iter().zip(&mut sides) {
            let mut input = std::mem::replace(input, Input::Empty);
            while input.next(shape, context)? {
                if let Some(key_len) = shape.put(&mut self.record, &context.row) {
                    partitions.write((&self.record, key_len), context)?;
                }
            }
        }
        let whole = sides[0].records;
        if self.task.side == Side::Inner {
            sides.reverse();
        }
        let [outer, inner] = sides;
        for (outer, inner) in outer.files.into_iter().zip(inner.files) {
            let [outer, inner] =
                [outer, inner].map(|file| file.map(SpillWriter::finish).transpose());
            let files = [outer?, inner?];
            let [a, b] = files.each_ref().map(|f| f.as_ref().map(|f| f.size).unwrap_or_default());
            context.tally.joins[self.member].spilled += a.bytes + b.bytes;
            // Rows with one key stay together however often they are split.
            let (side, smaller) =
                if b.bytes < a.bytes { (Side::Inner, b) } else { (Side::Outer, a) };
            let may_split = b.records > 0 && smaller.records < whole / 2;
            let [outer, inner] =
                files.map(|f| f.map_or(Input::Empty, |f| Input::File(f, Vec::new())));
            let side = if may_split { side } else { Side::Outer };
            if a.records > 0 && (b.records > 0 || self.shapes[0].is_preserved) {
                self.waiting.push(Task::new(outer, inner, side, may_split));
            }
        }
        Ok(())
    }
}

impl Operator for BufferedJoin {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        loop {
            let [build, probe] = self.task.shapes(&self.shapes);
            match self.state {
                State::Filling => {
                    if !self.fill(context)? {
                        return Ok(false);
                    }
                    self.state = State::Probing;
                }
                State::Probing => {
                    if !self.task.probe.next(probe, context)? {
                        self.state = State::Unmatched { from: 0 };
                    } else if probe.put_key(&mut self.record, &context.row) {
                        let search = self.buffer.search(&self.record);
                        self.state = State::Matching { search, is_matched: false };
                    } else if probe.is_preserved {
                        build.set_null(&mut context.row);
                        return Ok(true);
                    }
                }
                State::Matching { mut search, is_matched } => {
                    while let Some(at) = self.buffer.find(&mut search, &self.record) {
                        build.load(self.buffer.record(at).0, &mut context.row)?;
                        if all_hold(&self.on, &context.row)? {
                            self.buffer.mark_matched(at);
                            self.state = State::Matching { search, is_matched: true };
                            return Ok(true);
                        }
                    }
                    self.state = State::Probing;
                    if probe.is_preserved && !is_matched {
                        build.set_null(&mut context.row);
                        return Ok(true);
                    }
                }
                State::Unmatched { from } => {
                    match build.is_preserved.then(|| self.buffer.first_unmatched(from)).flatten() {
                        Some(at) => {
                            build.load(self.buffer.record(at).0, &mut context.row)?;
                            probe.set_null(&mut context.row);
                            self.state = State::Unmatched { from: at + 1 };
                            return Ok(true);
                        }
                        None => self.state = State::Filling,
                    }
                }
            }
        }
    }
}

/// One side's records, in files by the hash of their keys.
struct Partitions<'a> {
    hasher: &'a RandomState,
    files: [Option<SpillWriter>; PARTITIONS],
    records: u64,
}

impl<'a> Partitions<'a> {
    fn new(hasher: &'a RandomState) -> Self {
        Self { hasher, files: Default::default(), records: 0 }
    }

    fn write(&mut self, (record, key_len): (&[u8], usize), context: &RunContext<'_>) -> Result<()> {
        self.records += 1;
        match &mut self.files[self.hasher.hash_one(&record[..key_len]) as usize % PARTITIONS] {
            Some(file) => file.write(record),
            none => none.insert(SpillWriter::new(&context.budget)?).write(record),
        }
    }
}

//! Reading one table through one index.

use std::sync::Arc;

use super::fetch::fetch;
use super::operator::{Operator, RunContext};
use super::row_filter::RowFilter;
use crate::encoding::Fields;
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{RowFields, TableLayout, owner_in};
use crate::plan::{Access, Stage, entry_columns};
use crate::predicate::Predicate;
use crate::scalar::Slot;
use crate::source::Fetch;
use crate::spill::Records;
use crate::statement::Statement;
use crate::store::{Cursor, Readable, View};
use crate::value::Value;

/// The size of a multi-get. It starts small, and grows as far as the rows' size allows.
const FIRST_CHUNK: usize = 16;
const LARGEST_CHUNK: usize = 16_384;

/// What a fetched row needs beside its bytes: its key, its place in the list and its allocation.
const ROW_OVERHEAD: usize = 96;

pub(super) struct Scan {
    walk: Walk,
    decoder: RowDecoder,
    /// The key of the row to look up, or those of a multi-get one after another.
    keys: Vec<u8>,
    batch: Batch,
}

/// The entries in each interval, under each prefix.
struct Walk {
    access: Access,
    /// Sorted. A scan that looks nothing up has the empty one.
    prefixes: Records,
    /// How many pairs of a prefix and an interval have been begun.
    begun: usize,
    /// The present interval, as keys of the store.
    start: Vec<u8>,
    end: Vec<u8>,
    is_inside: bool,
    cursor: Option<Cursor>,
}

/// Puts entries and rows into their slots, and tests them.
struct RowDecoder {
    table: Arc<TableLayout>,
    is_primary: bool,
    /// For an entry of a secondary index: its own columns, and the primary key's.
    indexed: Fields,
    owner: Fields,
    entry_filter: RowFilter,
    row: RowFields,
    row_filter: RowFilter,
}

/// The state of a multi-range read.
#[derive(Default)]
struct Batch {
    /// Sorted primary keys, and how many of them have been returned.
    owners: Records,
    returned: usize,
    /// The rows of the next keys.
    fetched: std::vec::IntoIter<Option<Vec<u8>>>,
    chunk: usize,
}

impl Scan {
    pub(super) fn new(statement: &Statement, access: &Access) -> Self {
        let mut prefixes = Records::default();
        prefixes.push(&[]);
        let (start, end) = Default::default();
        let walk = Walk {
            access: access.clone(),
            prefixes,
            begun: 0,
            start,
            end,
            is_inside: false,
            cursor: None,
        };
        Self {
            walk,
            decoder: RowDecoder::new(statement, access),
            keys: Vec::new(),
            batch: Batch::default(),
        }
    }

    /// Has the scan start again, for the same outer rows.
    pub(super) fn rewind(&mut self) {
        (self.walk.begun, self.walk.is_inside) = (0, false);
        self.batch.owners.clear();
        self.batch.fetched = Default::default();
    }

    /// Has the scan start again, for no outer rows yet.
    pub(super) fn clear_probes(&mut self) {
        self.rewind();
        self.walk.prefixes.clear();
    }

    /// Has the scan find the partners of the outer `row` too.
    pub(super) fn add_probe(&mut self, row: &[Value]) {
        self.keys.clear();
        if self.walk.access.put_prefix(&mut self.keys, row) {
            self.walk.prefixes.push(&self.keys);
        }
    }

    pub(super) fn probe_memory(&self) -> usize {
        self.walk.prefixes.memory()
    }

    /// Call after adding more than one probe.
    pub(super) fn sort_probes(&mut self) {
        self.walk.prefixes.sort();
        self.walk.prefixes.dedup();
    }

    /// For when the entries have all that is needed.
    fn next_entry(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        let Self { walk, decoder, .. } = self;
        while let Some((access, key, value)) = walk.next(&context.view)? {
            context.tally.scans[access.member].entries += 1;
            let passes = match decoder.is_primary {
                true => decoder.row(key, value, &mut context.row)?,
                false => decoder.entry(access, key, value, &mut context.row)?.is_some(),
            };
            if passes {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Lends the primary key of the next row that has to be looked up.
    fn next_owner(
        (walk, decoder): (&mut Walk, &RowDecoder),
        context: &mut RunContext<'_>,
        take: impl FnOnce(&[u8]),
    ) -> Result<bool> {
        if decoder.is_primary {
            let has_more = walk.begin_interval();
            if has_more {
                take(walk.access.index.space.strip(&walk.start));
            }
            return Ok(has_more);
        }
        while let Some((access, key, value)) = walk.next(&context.view)? {
            context.tally.scans[access.member].entries += 1;
            if let Some(owner) = decoder.entry(access, key, value, &mut context.row)? {
                take(owner);
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn next_row_by_row(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        let Self { walk, decoder, keys: key, .. } = self;
        let space = &decoder.table.primary.space;
        loop {
            key.clone_from(&space.start);
            if !Self::next_owner((walk, decoder), context, |owner| key.extend_from_slice(owner))? {
                return Ok(false);
            }
            context.tally.scans[walk.access.member].lookups += 1;
            let read = |value: &[u8]| decoder.row(space.strip(key), value, &mut context.row);
            match context.view.get_with(&*key, read)?.transpose()? {
                Some(true) => return Ok(true),
                Some(false) => {}
                None => decoder.missing(&walk.access)?,
            }
        }
    }

    fn next_of_batch(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        loop {
            let Self { walk, decoder, batch, .. } = self;
            for value in batch.fetched.by_ref() {
                let key = batch.owners.get(batch.returned).unwrap_or_default();
                batch.returned += 1;
                match value {
                    Some(value) if decoder.row(key, &value, &mut context.row)? => return Ok(true),
                    Some(_) => {}
                    None => decoder.missing(&walk.access)?,
                }
            }
            if batch.returned >= batch.owners.len() {
                let owners = &mut batch.owners;
                owners.clear();
                while owners.memory() <= context.budget.memory / 4 * 3
                    && Self::next_owner((walk, decoder), context, |owner| owners.push(owner))?
                {
                }
                if owners.len() == 0 {
                    return Ok(false);
                }
                owners.sort();
                batch.returned = 0;
            }
            self.fetch_chunk(context)?;
        }
    }

    /// A multi-get holds all its rows at once. They get the quarter of the budget that keys leave.
    fn fetch_chunk(&mut self, context: &mut RunContext<'_>) -> Result<()> {
        let Self { walk, decoder, keys, batch } = self;
        let space = &decoder.table.primary.space.start;
        let chunk = if batch.chunk == 0 { FIRST_CHUNK } else { batch.chunk };
        let owners = (batch.returned..).take(chunk).map_while(|at| batch.owners.get(at));
        keys.clear();
        owners
            .clone()
            .flat_map(|owner| [space, owner])
            .for_each(|part| keys.extend_from_slice(part));
        let mut rest = &keys[..];
        let keys: Vec<_> =
            owners.filter_map(|owner| rest.split_off(..space.len() + owner.len())).collect();
        let rows = fetch(&context.view, &keys)?;
        context.tally.scans[walk.access.member].lookups += keys.len() as u64;
        let largest = rows.iter().flatten().map(Vec::len).max().unwrap_or(0);
        batch.chunk = (context.budget.memory / 4 / (largest + ROW_OVERHEAD))
            .clamp(1, LARGEST_CHUNK.min(chunk * 4));
        batch.fetched = rows.into_iter();
        Ok(())
    }
}

impl Operator for Scan {
    fn next(&mut self, context: &mut RunContext<'_>) -> Result<bool> {
        let found = match self.walk.access.fetch {
            None => self.next_entry(context)?,
            Some(Fetch::RowByRow) => self.next_row_by_row(context)?,
            Some(Fetch::MultiRange) => self.next_of_batch(context)?,
        };
        context.tally.scans[self.walk.access.member].rows += u64::from(found);
        Ok(found)
    }
}

/// The access that it came by, its key without the space, and its value.
type IndexEntry<'a> = (&'a Access, &'a [u8], &'a [u8]);

impl Walk {
    /// Returns false if there is none left.
    fn begin_interval(&mut self) -> bool {
        let (list, space) = (&self.access.intervals.list, &self.access.index.space.start);
        let prefix = self.begun.checked_div(list.len()).and_then(|at| self.prefixes.get(at));
        let Some(prefix) = prefix else { return false };
        let at = self.begun % list.len();
        let interval = &list[if self.access.is_reversed { list.len() - 1 - at } else { at }];
        for (key, rest) in [(&mut self.start, &interval.start), (&mut self.end, &interval.end)] {
            key.clone_from(space);
            key.extend_from_slice(prefix);
            key.extend_from_slice(rest);
        }
        self.begun += 1;
        true
    }

    /// A cursor does no work outside its range, and a transaction does not conflict there.
    fn open(access: &Access, view: &View<'_>) -> Cursor {
        let Access { index, probes, intervals, .. } = access;
        view.cursor_in(match (intervals.list.first(), intervals.list.last()) {
            (Some(first), Some(last)) if probes.is_empty() => {
                index.space.key(&first.start)..index.space.key(&last.end)
            }
            _ => index.space.range(),
        })
    }

    #[inline]
    fn next(&mut self, view: &View<'_>) -> Result<Option<IndexEntry<'_>>> {
        if let Some(cursor) = self.cursor.as_mut().filter(|_| self.is_inside) {
            if self.access.is_reversed {
                cursor.prev()?
            } else {
                cursor.next()?
            }
            self.is_inside = self.holds_position();
        }
        if !self.is_inside && !self.enter_interval(view)? {
            return Ok(None);
        }
        let entry = self.cursor.as_ref().and_then(Cursor::entry);
        Ok(entry.map(|(key, value)| (&self.access, self.access.index.space.strip(key), value)))
    }

    #[inline]
    fn holds_position(&self) -> bool {
        let Some(key) = self.cursor.as_ref().and_then(Cursor::key) else { return false };
        let Access { probes, intervals, is_reversed, .. } = &self.access;
        // With one interval, the cursor's own range is that interval.
        (probes.is_empty() && intervals.list.len() == 1)
            || if *is_reversed { key >= &self.start[..] } else { key < &self.end[..] }
    }

    /// Moves to the first entry of the next interval that has one.
    fn enter_interval(&mut self, view: &View<'_>) -> Result<bool> {
        while !self.is_inside && self.begin_interval() {
            let cursor = self.cursor.get_or_insert_with(|| Self::open(&self.access, view));
            if self.access.is_reversed {
                cursor.seek_lt(&self.end)?;
            } else if self.begun == 1 || cursor.key().is_some_and(|key| key < &self.start[..]) {
                // Otherwise leaving the last interval has brought it far enough.
                cursor.seek_ge(&self.start)?;
            }
            self.is_inside = self.holds_position();
        }
        Ok(self.is_inside)
    }
}

impl RowDecoder {
    fn new(statement: &Statement, access: &Access) -> Self {
        let member = &statement.members[access.member];
        let (table, is_primary) = (member.table.clone(), member.table.is_primary(&access.index));
        let filter = |stage| access.predicates(member, stage).cloned().collect::<Vec<_>>();
        let (mut entry_filter, mut row_filter) = (filter(Stage::Entry), filter(Stage::Row));
        if is_primary {
            row_filter.append(&mut entry_filter);
        }
        let wanted = |mut wanted: Vec<bool>, filter: &[Predicate]| {
            filter.iter().for_each(|predicate| predicate.for_each_slot(&mut |s| wanted[s] = true));
            move |slot: Slot| wanted[slot].then_some(slot)
        };
        let of_row = wanted(statement.carried.clone(), &row_filter);
        let row = table.fields(|column| of_row(member.slot(column)));
        let (mut indexed, mut owner) = Default::default();
        if !is_primary {
            let is_covering = access.fetch.is_none();
            let carried = statement.carried.iter().map(|carried| carried & is_covering).collect();
            let of_entry = wanted(carried, &entry_filter);
            let columns = entry_columns(member, &access.index).into_iter();
            let mut fields = columns.map(|(slot, direction)| (of_entry(slot), direction));
            indexed = Fields::new(fields.by_ref().take(access.index.parts.len()));
            owner = Fields::new(fields).trimmed();
        }
        let [entry_filter, row_filter] = [entry_filter, row_filter].map(RowFilter::new);
        Self { table, is_primary, indexed, owner, entry_filter, row, row_filter }
    }

    /// The primary key, if the entry passes.
    #[inline]
    fn entry<'a>(
        &self,
        access: &Access,
        key: &'a [u8],
        value: &'a [u8],
        row: &mut [Value],
    ) -> Result<Option<&'a [u8]>> {
        let owner = self.indexed.read(key, row).map(|rest| owner_in(rest, value));
        match owner.filter(|owner| self.owner.read(owner, row).is_some()) {
            Some(owner) => Ok(self.entry_filter.holds(row)?.then_some(owner)),
            None => Err(self.table.damaged(&access.index)),
        }
    }

    /// Whether the row passes.
    #[inline]
    fn row(&self, key: &[u8], value: &[u8], row: &mut [Value]) -> Result<bool> {
        match self.row.read(key, value, row) {
            Some(_) => self.row_filter.holds(row),
            None => Err(self.table.damaged(&self.table.primary)),
        }
    }

    /// A key from the query need not have a row, but one from an index must.
    fn missing(&self, access: &Access) -> Result<()> {
        if self.is_primary {
            return Ok(());
        }
        let (table, index) = (&self.table.name, &access.index.name);
        Err(Error::new(
            ErrorKind::Corruption,
            format!("index {table}.{index} has an entry with no row: drop it and create it again"),
        ))
    }
}

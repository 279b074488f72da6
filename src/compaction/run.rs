//! Carrying out flushes and merges: inputs to outputs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::expiry::Expiry;
use super::output::{NewTables, TableFactory};
use super::plan::Plan;
use super::retention::{Keep, Retention, Verdict};
use super::shape::Tuning;
use super::user_filter::{ChangedKeys, Decision, UserFilter};
use crate::comparator::KeyOrder;
use crate::cursor::{Cursor, Merge};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::batch::MAX_VALUE_LEN;
use crate::format::expiry_frame::Time;
use crate::format::key::{InternalKey, Kind, Tag, Target};
use crate::memtable::Memtable;
use crate::process::{Pool, Purpose, in_parallel};
use crate::sync::Mutex;
use crate::table::{Caching, TableFile, verify};

/// A merge looks for a request to stop each time it has read this much. Small ones therefore
/// finish, so that a program that opens the database only briefly still tidies it.
const BYTES_BETWEEN_CHECKS: usize = 1 << 20;
/// Background work offers its core to others each time it has read this much. The system's time
/// slices are several milliseconds long, and a writer that waits for one is stalled.
const BYTES_BETWEEN_YIELDS: usize = 512 << 10;

/// Writes what is to be kept of a memtable.
pub(crate) fn flush<'a>(
    factory: &'a TableFactory,
    memtable: &Memtable,
    keep: &Keep,
) -> Result<NewTables<'a>> {
    let mut retention = Retention::new(&factory.options.order, keep, None);
    let (mut tables, mut cursor) =
        (NewTables::new(factory).expecting_readers(true), memtable.cursor());
    let mut pause = Every::new(BYTES_BETWEEN_YIELDS);
    cursor.first()?;
    while let Some(key) = cursor.key() {
        if pause.is_due_after(key, cursor.value()) {
            thread::yield_now();
        }
        let verdict = retention.judge(key);
        if verdict == Verdict::KeepFirst && tables.open_table().is_some_and(|t| t.is_index_full()) {
            tables.end_table()?;
        }
        if verdict != Verdict::Drop {
            tables.add(key, cursor.value())?;
        }
        cursor.next()?;
    }
    tables.end_table()?;
    Ok(tables)
}

pub(crate) struct Compaction<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) factory: &'a TableFactory,
    pub(crate) tuning: &'a Tuning,
    pub(crate) keep: Keep,
    pub(crate) is_closing: &'a AtomicBool,
    pub(crate) filter: Option<&'a UserFilter>,
    /// With the time at which the compaction began. `None` if no key space expires.
    pub(crate) expiry: Option<(&'a Expiry, Time)>,
    /// The keys that the filter has changed, from all subcompactions.
    pub(crate) altered: Mutex<ChangedKeys>,
    pub(crate) has_removed_expired: AtomicBool,
}

impl<'a> Compaction<'a> {
    fn order(&self) -> &'a KeyOrder {
        &self.factory.options.order
    }

    /// Merges the inputs into durable tables. An input that turns out to be damaged is marked so.
    pub(crate) fn merge(&self) -> Result<Vec<Arc<TableFile>>> {
        self.run_subcompactions().map_err(|error| self.blame(error))?.finish()
    }

    fn run_subcompactions(&self) -> Result<NewTables<'a>> {
        let (files, pool) = (self.dividing_tables(), Pool::shared());
        let extra_slots: Vec<_> = (1..self.tuning.most_subcompactions.min(files.len() / 2))
            .map_while(|_| pool.extra_compaction_slot(self.tuning.pool_size))
            .collect();
        let count = 1 + extra_slots.len();
        let boundary = |index: usize| {
            (1..count).contains(&index).then(|| files[files.len() * index / count].first_key())
        };
        let results = in_parallel(Purpose::Compaction, count, |index| {
            catch_panic(|| self.run_subcompaction(boundary(index), boundary(index + 1)))
        });
        results.into_iter().try_fold(NewTables::new(self.factory), |mut all, tables| {
            all.append(tables?);
            Ok(all)
        })
    }

    /// The tables whose keys divide an urgent merge into subcompactions of about equal work.
    fn dividing_tables(&self) -> &'a [Arc<TableFile>] {
        let largest = self.plan.inputs.levels[1..].iter().max_by_key(|level| level.size());
        largest.filter(|_| self.plan.is_urgent).map_or(&[], |level| level.files())
    }

    /// Merges the keys from `start` up to but not including `end`.
    fn run_subcompaction(&self, start: Option<&[u8]>, end: Option<&[u8]>) -> Result<NewTables<'a>> {
        let (order, version) = (self.order(), &self.plan.version);
        let below = &version.levels[self.plan.output_level() + 1..];
        let mut retention = Retention::new(order, &self.keep, Some(below));
        let mut splitter = OutputSplitter {
            order,
            table_size: self.tuning.table_size(self.plan.output_level_size()),
            greatest_overlap: self.tuning.greatest_overlap(below.first().map_or(0, |it| it.size())),
            grandparents: below.first().map_or(&[], |level| level.files()),
            overlap: 0,
        };
        let runs = self.plan.inputs.cursors(&self.factory.cache, Caching::Bypass);
        let mut cursor = Merge::new(runs.collect(), order.clone());
        match start {
            Some(start) => cursor.seek(Target::new(InternalKey::newest(start), order))?,
            None => cursor.first()?,
        }
        let has_readers = self.plan.inputs.tables().any(|(_, file)| file.was_used());
        let mut tables = NewTables::new(self.factory).expecting_readers(has_readers);
        let mut altered = ChangedKeys::default();
        let (mut pause, mut check) =
            (Every::new(BYTES_BETWEEN_YIELDS), Every::new(BYTES_BETWEEN_CHECKS));
        while let Some(key) = cursor.key()
            && end.is_none_or(|end| order.compare(key.user, end).is_lt())
        {
            let (verdict, value) = (retention.judge(key), cursor.value());
            if verdict == Verdict::KeepFirst {
                let open = tables.open_table();
                if splitter.should_stop_before(key.user, open.map(|table| table.size()))
                    || open.is_some_and(|table| table.is_index_full())
                {
                    tables.cut_table()?;
                }
            }
            match self.filter {
                _ if verdict == Verdict::Drop => {}
                // Older versions too, or the table would be due again at once. The snapshots that
                // they were kept for go on reading the inputs.
                _ if self.has_expired(key, value) => {
                    add_removal(key, &mut retention, &mut tables)?;
                    self.has_removed_expired.store(true, Ordering::Relaxed);
                }
                Some(filter) if verdict == Verdict::KeepFirst && key.tag.kind() == Kind::Put => {
                    if add_filtered(filter, key, value, &mut retention, &mut tables)? {
                        altered.push(key.user);
                    }
                }
                _ => tables.add(key, value)?,
            }
            if pause.is_due_after(key, value) {
                thread::yield_now();
            }
            if check.is_due_after(key, value) && self.is_closing.load(Ordering::Relaxed) {
                return Err(Error::closed());
            }
            cursor.next()?;
        }
        tables.end_table()?;
        self.altered.lock().append(altered, order);
        Ok(tables)
    }

    #[inline]
    fn has_expired(&self, key: InternalKey<'_>, value: &[u8]) -> bool {
        self.expiry
            .is_some_and(|(expiry, now)| expiry.deadline(key, value).is_some_and(|it| it <= now))
    }

    /// Marks the input that caused `error`, if one did, and returns the error that names it.
    fn blame(&self, mut error: Error) -> Error {
        let mut inputs = self.plan.inputs.tables().map(|(_, file)| file);
        if error.kind() == ErrorKind::InvalidArgument {
            // The builder met keys out of order, and cannot say where they came from.
            error = inputs.find_map(|file| self.check_order(file).err()).unwrap_or(error);
        }
        for (_, file) in self.plan.inputs.tables() {
            if error.is_corruption() && error.path() == Some(&self.factory.dir.path_of(file.name)) {
                file.damage.get_or_init(|| error.clone());
            }
        }
        error
    }

    fn check_order(&self, file: &TableFile) -> Result<()> {
        verify::check(&*self.factory.cache.open_file(file)?, Some(&file.meta), self.order())
    }
}

/// Returns whether the filter has changed the pair.
fn add_filtered(
    filter: &UserFilter,
    key: InternalKey<'_>,
    value: &[u8],
    retention: &mut Retention<'_>,
    tables: &mut NewTables<'_>,
) -> Result<bool> {
    match (filter.0)(key.user, value) {
        Decision::Replace(new) if new.len() <= MAX_VALUE_LEN => tables.add(key, &new)?,
        Decision::Keep | Decision::Replace(_) => return tables.add(key, value).map(|()| false),
        Decision::Remove => add_removal(key, retention, tables)?,
    }
    Ok(true)
}

/// In place of the put that has just been judged, adds a tombstone if there may be anything to hide.
fn add_removal(
    key: InternalKey<'_>,
    retention: &mut Retention<'_>,
    tables: &mut NewTables<'_>,
) -> Result<()> {
    if retention.needs_no_tombstone(key.user) {
        return Ok(());
    }
    tables.add(InternalKey { tag: Tag::new(key.tag.sequence(), Kind::Delete), ..key }, &[])
}

/// Something to do each time that so many bytes of entries have passed.
struct Every {
    interval: usize,
    passed: usize,
}

impl Every {
    fn new(interval: usize) -> Self {
        Self { interval, passed: 0 }
    }

    #[inline]
    fn is_due_after(&mut self, key: InternalKey<'_>, value: &[u8]) -> bool {
        self.passed += key.user.len() + Tag::LEN + value.len();
        let is_due = self.passed >= self.interval;
        if is_due {
            self.passed = 0;
        }
        is_due
    }
}

/// Decides where output tables end. Ending where a table of the next level does keeps later
/// compactions from rewriting that table twice.
struct OutputSplitter<'a> {
    order: &'a KeyOrder,
    table_size: u64,
    greatest_overlap: u64,
    /// The tables of the level below the output that the keys have not passed yet.
    grandparents: &'a [Arc<TableFile>],
    /// How much of that level the open table spans.
    overlap: u64,
}

impl OutputSplitter<'_> {
    /// `size` is that of the open table, which is 0 until its first block is full.
    #[inline]
    fn should_stop_before(&mut self, key: &[u8], size: Option<u64>) -> bool {
        let mut is_at_boundary = false;
        while let Some((file, rest)) = self.grandparents.split_first()
            && self.order.compare(file.last_key(), key).is_lt()
        {
            (self.grandparents, is_at_boundary) = (rest, true);
            self.overlap += file.meta.size;
        }
        let Some(size) = size else {
            self.overlap = 0;
            return false;
        };
        let stops = size >= self.table_size
            || is_at_boundary && size >= self.table_size / 2
            || is_at_boundary && self.overlap > self.greatest_overlap;
        if stops {
            self.overlap = 0;
        }
        stops
    }
}

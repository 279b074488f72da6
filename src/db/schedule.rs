//! What background work is due or running, and waiting for it. No I/O happens under this lock.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::engine::Engine;
use super::log::Log;
use super::pace::{Backlog, MAX_SEALED};
use super::read::ReadState;
use super::stats::Work;
use crate::compaction::{Claim, LEVEL0_STOP, Picker, Plan};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::file_name::FileNumber;
use crate::format::key::SequenceNumber;
use crate::memtable::Memtable;
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::table::TableFile;
use crate::version::{Flushed, LEVELS, Pointers, Version, VersionSet};

const COMPACTION_THREADS: usize = 2;
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(30);
/// C++ LevelDB takes no writes with this many tables in level 0.
const LEVEL0_LIMIT_AT_OPEN: usize = 12;

/// A full memtable that waits for its flush.
pub(super) struct Sealed {
    pub(super) memtable: Arc<Memtable>,
    pub(super) log_number: FileNumber,
    /// Stays open until the flush, since a sync must cover it.
    pub(super) log: Mutex<Option<Log>>,
    /// What the MANIFEST will say after the flush.
    pub(super) flushed: Flushed,
}

pub(super) struct Scheduler {
    state: Mutex<Schedule>,
    pub(super) flush_due: Condvar,
    pub(super) plan_ready: Condvar,
    /// Notified when any work ends, well or badly.
    pub(super) progress: Condvar,
    pub(super) backlog: Backlog,
}

#[derive(Default)]
pub(super) struct Schedule {
    pub(super) memtable: Option<Arc<Memtable>>,
    /// Oldest first.
    pub(super) sealed: VecDeque<Arc<Sealed>>,
    pub(super) version: Arc<Version>,
    pub(super) pointers: Pointers,
    /// The last write that is in a table.
    pub(super) flushed: SequenceNumber,
    /// Tables that have left the version, and stay on disk until no reader holds them.
    pub(super) retired: Vec<Arc<TableFile>>,
    /// One for each compaction that is ready or running.
    pub(super) claims: Vec<Claim>,
    pub(super) ready: VecDeque<Plan>,
    /// How many callers wait to claim a range. Automatic compactions let them go first.
    pub(super) claimants: usize,
    /// Whether the flush thread is at work, and whether it should remove the retired tables now.
    pub(super) is_flushing: bool,
    pub(super) is_sweep_due: bool,
    pub(super) flushes: Attempts,
    pub(super) compactions: Attempts,
    pub(super) work: [Work; LEVELS],
    pub(super) last_error: Option<Error>,
    flusher: Option<JoinHandle<()>>,
    compactors: Vec<JoinHandle<()>>,
}

/// How one kind of background work has been faring.
#[derive(Default)]
pub(super) struct Attempts {
    failures: u64,
    /// Why the last attempt failed, if it did.
    error: Option<Error>,
    pause: Duration,
    retry_at: Option<Instant>,
}

impl Attempts {
    pub(super) fn record(&mut self, result: &Result<()>) {
        if self.is_fatal() {
            return;
        }
        self.error = result.clone().err();
        self.failures += u64::from(result.is_err());
        self.pause = match result {
            Ok(()) => Duration::ZERO,
            Err(_) => (self.pause * 2).clamp(FIRST_RETRY, LAST_RETRY),
        };
        self.retry_at = result.is_err().then(|| Instant::now() + self.pause);
    }

    fn is_fatal(&self) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Panicked)
    }

    pub(super) fn may_start(&self) -> bool {
        !self.is_fatal() && self.retry_at.is_none_or(|at| at <= Instant::now())
    }

    /// Fails if there has been a failure since there were `failures`, and no success after it.
    fn check_since(&self, failures: u64) -> Result<()> {
        self.error
            .clone()
            .filter(|_| self.failures > failures || self.is_fatal())
            .map_or(Ok(()), Err)
    }
}

impl Schedule {
    pub(super) fn read_state(&self) -> ReadState {
        let sealed = self.sealed.iter().rev().map(|sealed| &sealed.memtable);
        let memtables = self.memtable.iter().chain(sealed).cloned().collect();
        ReadState { memtables, version: self.version.clone(), flushed: self.flushed }
    }

    fn level0_tables(&self) -> usize {
        self.version.levels[0].files().len()
    }

    /// Whether another memtable may be sealed.
    pub(super) fn has_room(&self) -> bool {
        self.sealed.len() < MAX_SEALED && self.level0_tables() < LEVEL0_STOP
    }

    /// Lets go of all data, and returns the live and the retired tables.
    pub(super) fn clear(&mut self) -> (Arc<Version>, Vec<Arc<TableFile>>) {
        self.memtable = None;
        self.sealed.clear();
        (mem::take(&mut self.version), mem::take(&mut self.retired))
    }

    pub(super) fn release(&mut self, claim: &Claim) {
        self.claims.retain(|held| held != claim);
    }
}

impl Scheduler {
    pub(super) fn new(memtable: Arc<Memtable>, versions: &VersionSet) -> Self {
        let state = Mutex::new(Schedule {
            memtable: Some(memtable),
            version: versions.current().clone(),
            pointers: versions.pointers().clone(),
            flushed: versions.flushed().last_sequence,
            ..Schedule::default()
        });
        let (flush_due, plan_ready, progress, backlog) = Default::default();
        Self { state, flush_due, plan_ready, progress, backlog }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Schedule> {
        self.state.lock()
    }

    pub(super) fn wake_everyone(&self) {
        let _state = self.lock();
        for condition in [&self.flush_due, &self.plan_ready, &self.progress] {
            condition.notify_all();
        }
    }

    /// Once the database is marked closed, waits until no thread changes its files.
    pub(super) fn wait_for_threads(&self) {
        let mut state = self.lock();
        let mut threads = mem::take(&mut state.compactors);
        threads.extend(state.flusher.take());
        MutexGuard::unlocked(&mut state, || {
            // Their work runs under `catch_panic`, so there is no panic to pass on.
            threads.into_iter().for_each(|thread| drop(thread.join()));
        });
        while let Some(plan) = state.ready.pop_front() {
            state.release(&plan.claim);
        }
        self.progress.wait_while(&mut state, |state| !state.claims.is_empty());
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    /// Until another memtable may be sealed.
    Room,
    FlushOfLogsBelow(FileNumber),
    /// Until level 0 has fewer tables than this.
    Level0Below(usize),
    /// Until nothing is running and nothing is due.
    Rest,
}

impl Engine {
    /// Starts whatever work the database was opened with.
    pub(super) fn start(self: &Arc<Self>) {
        let mut state = self.scheduler.lock();
        self.publish(&mut state);
        if state.version.size() > 0 && self.follower.is_none() {
            self.start_flusher(&mut state);
        }
        drop(state);
        // Each open adds a table, and a program may close again before a compaction can end. If
        // this fails, the data is still there to be read, and writers will hear of it.
        let _ = self.wait_for(Awaited::Level0Below(LEVEL0_LIMIT_AT_OPEN));
    }

    pub(super) fn hand_over(self: &Arc<Self>, sealed: Sealed, memtable: Arc<Memtable>) {
        let mut state = self.scheduler.lock();
        state.sealed.push_back(Arc::new(sealed));
        state.memtable = Some(memtable);
        self.show(&state);
        self.start_flusher(&mut state);
    }

    pub(super) fn show(&self, state: &Schedule) {
        self.read_state.store(Arc::new(state.read_state()));
        self.scheduler.backlog.sealed.store(state.sealed.len(), Relaxed);
        self.scheduler.backlog.level0_tables.store(state.level0_tables(), Relaxed);
    }

    /// Shows a new version to readers, and to whoever waits for one.
    pub(super) fn publish(self: &Arc<Self>, state: &mut Schedule) {
        self.show(state);
        self.start_compactions(state);
        self.scheduler.progress.notify_all();
    }

    fn spawn(self: &Arc<Self>, name: &str, work: fn(&Arc<Self>)) -> Result<JoinHandle<()>> {
        let engine = self.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || work(&engine));
        thread.map_err(|cause| Error::io("start a thread", cause))
    }

    pub(super) fn start_flusher(self: &Arc<Self>, state: &mut Schedule) {
        if state.flusher.is_none() && self.check_open().is_ok() {
            match self.spawn("stepwell-flush", Self::run_flusher) {
                Ok(thread) => state.flusher = Some(thread),
                Err(error) => state.flushes.record(&Err(error)),
            }
        }
        if !state.sealed.is_empty() || state.is_sweep_due {
            self.scheduler.flush_due.notify_one();
        }
    }

    pub(super) fn picker<'a>(&'a self, state: &'a Schedule) -> Picker<'a> {
        Picker {
            version: &state.version,
            order: self.order(),
            tuning: &self.tuning,
            pointers: &state.pointers,
            claims: &state.claims,
            oldest_snapshot: self.snapshots.oldest(),
        }
    }

    /// Hands each compaction that is due to a thread, as far as there are threads.
    pub(super) fn start_compactions(self: &Arc<Self>, state: &mut Schedule) {
        while state.claims.len() < COMPACTION_THREADS
            && state.claimants == 0
            && state.compactions.may_start()
            && self.follower.is_none()
            && self.check_open().is_ok()
        {
            let started = catch_panic(|| {
                let Some(plan) = self.picker(state).pick() else { return Ok(false) };
                if state.compactors.len() <= state.claims.len() {
                    state.compactors.push(self.spawn("stepwell-compact", Self::run_compactor)?);
                }
                state.claims.push(plan.claim.clone());
                state.ready.push_back(plan);
                self.scheduler.plan_ready.notify_one();
                Ok(true)
            });
            match started {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => state.compactions.record(&Err(error)),
            }
        }
    }

    /// Fails if the work that is waited for does. Work that failed earlier is tried again at once,
    /// so a caller succeeds as soon as the cause is gone.
    pub(super) fn wait_for(self: &Arc<Self>, awaited: Awaited) -> Result<()> {
        let mut state = self.scheduler.lock();
        let (flushes, compactions) = (state.flushes.failures, state.compactions.failures);
        let mut waiting_since = None;
        let result = loop {
            let (needs_flush, needs_compaction) = match awaited {
                Awaited::Room => {
                    (state.sealed.len() >= MAX_SEALED, state.level0_tables() >= LEVEL0_STOP)
                }
                Awaited::FlushOfLogsBelow(log) => {
                    (state.sealed.front().is_some_and(|sealed| sealed.log_number < log), false)
                }
                Awaited::Level0Below(tables) => (false, state.level0_tables() >= tables),
                Awaited::Rest => (!state.sealed.is_empty() || state.is_flushing, true),
            };
            let mut advance = || {
                self.check_open()?;
                if needs_flush {
                    state.flushes.check_since(flushes)?;
                    state.flushes.retry_at = None;
                    self.start_flusher(&mut state);
                    state.flushes.check_since(flushes)?;
                }
                if needs_compaction {
                    state.compactions.check_since(compactions)?;
                    state.compactions.retry_at = None;
                    self.start_compactions(&mut state);
                    state.compactions.check_since(compactions)?;
                }
                Ok(needs_compaction && (!state.claims.is_empty() || state.claimants > 0))
            };
            match advance() {
                Err(error) => break Err(error),
                Ok(false) if needs_compaction && awaited != Awaited::Rest => {
                    break Err(blocking_damage(&state.version));
                }
                Ok(false) if !needs_flush => break Ok(()),
                Ok(_) => {}
            }
            waiting_since.get_or_insert_with(Instant::now);
            self.scheduler.progress.wait(&mut state);
        };
        if let (Some(since), Awaited::Room) = (waiting_since, awaited) {
            self.scheduler.backlog.count_stall(since);
        }
        result
    }
}

/// Level 0 is full and no compaction can run, which only damaged tables can bring about.
fn blocking_damage(version: &Version) -> Error {
    let damage = version.tables().find_map(|(_, file)| file.damage.get().cloned());
    damage.unwrap_or_else(|| Error::corruption("level 0 is full and cannot be compacted"))
}

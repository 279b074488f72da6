//! What one thread does in LevelDB's workloads.

use std::hint::black_box;
use std::sync::RwLock;
use std::time::Instant;
use std::{panic, thread};

use fastrand::Rng;
use stepwell_tools::exit::{Failure, Outcome, Status};

use super::kind::Order;
use crate::data::{Keys, Values, scramble};
use crate::engine::{Batch, Cursor, Durability, Engine, Move, Store};
use crate::flags::Flags;
use crate::meter::Meter;
use crate::session::Session;

#[derive(Clone, Copy)]
pub(super) struct Writes {
    pub(super) count: u64,
    pub(super) order: Order,
    /// In place of the length that each value has by the flags.
    pub(super) value_len: Option<usize>,
    pub(super) batch_len: usize,
    /// The part of them that are deletes.
    pub(super) deletes: f64,
    pub(super) durability: Durability,
}

impl Writes {
    pub(super) fn random(flags: &Flags) -> Self {
        Self {
            count: flags.num,
            order: Order::Random,
            value_len: None,
            batch_len: flags.batch_size.unwrap_or(1),
            deletes: 0.0,
            durability: Durability::Buffered,
        }
    }
}

/// What the threads of a workload share.
pub(super) struct Team<'a, S> {
    flags: &'a Flags,
    store: &'a S,
    values: &'a Values,
    seed: u64,
}

impl<'a, S: Store> Team<'a, S> {
    pub(super) fn of<'s: 'a, E>(session: &'a mut Session<'s, E>) -> Outcome<Self>
    where
        E: Engine<Store = S>,
    {
        let (flags, values, seed) = (session.flags, session.values, session.next_seed());
        Ok(Self { flags, values, seed, store: session.store()? })
    }

    pub(super) fn worker<'w>(&self, index: usize, meter: &'w mut Meter) -> Worker<'w, S>
    where
        'a: 'w,
    {
        let Self { flags, store, values, seed } = *self;
        let rng = Rng::with_seed(scramble(seed.wrapping_add(index as u64)));
        Worker { index, flags, store, values, keys: Keys::new(flags), rng, meter }
    }

    /// Runs `work` in `--threads` threads that start together.
    pub(super) fn run(
        &self,
        work: impl Fn(&mut Worker<'_, S>) -> Outcome + Sync,
    ) -> Outcome<Meter> {
        self.run_in(self.flags.threads, work)
    }

    pub(super) fn run_in(
        &self,
        threads: usize,
        work: impl Fn(&mut Worker<'_, S>) -> Outcome + Sync,
    ) -> Outcome<Meter> {
        let gate = RwLock::new(());
        let one = |index: usize| {
            let mut meter = Meter::new(self.flags);
            drop(gate.read());
            meter.time(|meter| work(&mut self.worker(index, meter))).map(|()| meter)
        };
        thread::scope(|scope| {
            let closed = gate.write();
            let spawn = |index| thread::Builder::new().spawn_scoped(scope, move || one(index));
            let others = (1..threads).map(spawn).collect::<Result<Vec<_>, _>>();
            let start = Instant::now();
            drop(closed);
            let others = others.map_err(|cause| {
                Failure::new(Status::System, format!("cannot start a thread: {cause}"))
            })?;
            let mut total = one(0)?;
            let join = |other: thread::ScopedJoinHandle<'_, Outcome<Meter>>| {
                other.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
            };
            let others = others.into_iter().map(join).collect::<Outcome<Vec<_>>>()?;
            total.wall = start.elapsed();
            for other in others {
                total.merge(other);
            }
            Ok(total)
        })
    }
}

pub(super) fn in_threads<E: Engine>(
    session: &mut Session<'_, E>,
    work: impl Fn(&mut Worker<'_, E::Store>) -> Outcome + Sync,
) -> Outcome<Meter> {
    Team::of(session)?.run(work)
}

pub(super) struct Worker<'a, S> {
    /// Which of the workload's threads this is.
    pub(super) index: usize,
    pub(super) flags: &'a Flags,
    pub(super) store: &'a S,
    pub(super) values: &'a Values,
    pub(super) keys: Keys,
    pub(super) rng: Rng,
    pub(super) meter: &'a mut Meter,
}

impl<S: Store> Worker<'_, S> {
    #[inline]
    pub(super) fn put(&mut self, id: u64) -> Outcome {
        let (key, value) = (self.keys.of(id), self.values.of(id));
        self.meter.bytes_stored += (key.len() + value.len()) as u64;
        self.store.set(key, Some(value))
    }

    #[inline]
    pub(super) fn get(&mut self, id: u64) -> Outcome {
        let checked = self.store.get(self.keys.of(id), |value| self.values.check(id, value))?;
        self.meter.looked_up(checked.transpose()?.is_some());
        Ok(())
    }

    pub(super) fn write(&mut self, writes: Writes) -> Outcome {
        let is_batched = writes.batch_len > 1 || writes.durability == Durability::Synced;
        let (mut batch, mut pending) = (self.store.batch(), 0);
        for index in 0..writes.count {
            let id = match writes.order {
                Order::Rising => index,
                Order::Random => self.rng.u64(..self.flags.num),
            };
            let is_delete = writes.deletes > 0.0 && self.rng.f64() < writes.deletes;
            let value = (!is_delete).then(|| match writes.value_len {
                Some(len) => self.values.with_len(id, len),
                None => self.values.of(id),
            });
            let key = self.keys.of(id);
            let len = (key.len() + value.map_or(0, <[u8]>::len)) as u64;
            self.meter.bytes_stored += len;
            self.meter.bytes += if is_delete { 0 } else { len };
            if !is_batched {
                self.store.set(key, value)?;
                self.meter.done(1);
                continue;
            }
            batch.set(key, value);
            pending += 1;
            if pending == writes.batch_len || index + 1 == writes.count {
                self.store.write(&mut batch, writes.durability)?;
                self.meter.done(std::mem::take(&mut pending) as u64);
            }
        }
        Ok(())
    }

    pub(super) fn read(&mut self, count: u64, among: u64) -> Outcome {
        for _ in 0..count {
            let id = self.rng.u64(..among);
            self.get(id)?;
            self.meter.done(1);
        }
        Ok(())
    }

    pub(super) fn read_missing(&mut self) -> Outcome {
        for _ in 0..self.flags.reads() {
            let key = self.keys.missing(self.rng.u64(..self.flags.num));
            self.meter.looked_up(self.store.get(key, |_| ())?.is_some());
            self.meter.done(1);
        }
        Ok(())
    }

    pub(super) fn scan(&mut self, mut movement: Move<'_>, step: Move<'static>) -> Outcome {
        let mut cursor = self.store.cursor();
        for _ in 0..self.flags.reads() {
            let Some((key, value)) = black_box(cursor.go(movement)?) else { break };
            self.meter.bytes += (key.len() + value.len()) as u64;
            self.meter.done(1);
            movement = step;
        }
        Ok(())
    }

    /// A new cursor for each seek.
    pub(super) fn seek_random(&mut self) -> Outcome {
        for _ in 0..self.flags.reads() {
            let id = self.rng.u64(..self.flags.num);
            self.seek(&mut self.store.cursor(), id)?;
            self.meter.done(1);
        }
        Ok(())
    }

    /// One cursor, which moves on by up to 100 keys at a time.
    pub(super) fn seek_ordered(&mut self) -> Outcome {
        let (mut cursor, mut id) = (self.store.cursor(), 0);
        for _ in 0..self.flags.reads() {
            id = (id + self.rng.u64(..100)) % self.flags.num;
            self.seek(&mut cursor, id)?;
            self.meter.done(1);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn seek(&mut self, cursor: &mut impl Cursor, id: u64) -> Outcome {
        let key = self.keys.of(id);
        let found = cursor.go(Move::Seek(key))?.filter(|(found, _)| *found == key);
        self.meter.looked_up(found.is_some());
        found.map_or(Ok(()), |(_, value)| self.values.check(id, value))
    }
}

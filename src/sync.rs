//! Every lock and condition variable of the engine comes from here, so that one place decides
//! whose they are.
//!
//! They are the standard library's, which keep all of their state in themselves. `parking_lot`
//! queues its waiters in one table for the process, where a forked child would find threads that
//! no longer exist, and hang or crash on locks of its own.
//!
//! None is poisoned by a panic. The engine catches those of the caller's code, and records them.

pub(crate) use std::sync::{MutexGuard, OnceLock, RwLockReadGuard, RwLockWriteGuard};

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, PoisonError, TryLockError};
use std::time::{Duration, Instant};

/// Keeps what every write changes off the cache lines that other threads only read.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Padded<T>(pub(crate) T);

/// `N` counts that many threads add to. Each thread has a stripe, so that they do not fight over a
/// cache line.
pub(crate) struct Counters<const N: usize>([Padded<[AtomicU64; N]>; STRIPES]);

const STRIPES: usize = 16;

impl<const N: usize> Default for Counters<N> {
    fn default() -> Self {
        Self([const { Padded([const { AtomicU64::new(0) }; N]) }; STRIPES])
    }
}

impl<const N: usize> Counters<N> {
    #[inline]
    pub(crate) fn add(&self, counts: [u64; N]) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        for (total, count) in self.0[STRIPE.with(|stripe| *stripe)].0.iter().zip(counts) {
            if count > 0 {
                total.fetch_add(count, Relaxed);
            }
        }
    }

    pub(crate) fn totals(&self) -> [u64; N] {
        std::array::from_fn(|index| self.0.iter().map(|stripe| stripe.0[index].load(Relaxed)).sum())
    }
}

#[derive(Default)]
pub(crate) struct Mutex<T>(std::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::sync::Mutex::new(value))
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match self.0.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A lock that is held across I/O, and that one thread may take over and over.
///
/// A plain mutex goes to whoever is running, so a loop of synced writes would keep it from a
/// sleeping waiter for ever. Strict turns would cost a context switch for each write. Here a
/// thread may go ahead of the first waiter only until that one has been first for a millisecond.
pub(crate) struct FairMutex<T> {
    value: Mutex<T>,
    /// When the first waiter may no longer be overtaken, in microseconds since `created`. Zero if
    /// nobody waits.
    overtake_until: AtomicU64,
    /// In the order of arrival.
    waiters: Mutex<VecDeque<Arc<Waiter>>>,
    created: Instant,
}

struct Waiter {
    arrival: Instant,
    /// It sleeps until this is set.
    is_first: OnceLock<()>,
}

impl<T> FairMutex<T> {
    const PATIENCE: Duration = Duration::from_millis(1);
    /// Whoever has waited this long is not overtaken at all, so that a long queue of slow holders
    /// moves quickly.
    const LONG_WAIT: Duration = Duration::from_millis(10);

    pub(crate) fn new(value: T) -> Self {
        let (overtake_until, waiters) = Default::default();
        Self { value: Mutex::new(value), overtake_until, waiters, created: Instant::now() }
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait())
    }

    #[inline]
    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        let until = self.overtake_until.load(Relaxed);
        if until != 0 && self.created.elapsed().as_micros() as u64 >= until {
            return None;
        }
        self.value.try_lock()
    }

    /// Waits in the same queue, and leaves it at the deadline. The standard mutex has no wait that
    /// ends, so this looks at intervals. They are short, since the lock may stand idle meanwhile.
    #[cold]
    pub(crate) fn lock_until(&self, deadline: Instant) -> Option<MutexGuard<'_, T>> {
        if let Some(guard) = self.try_lock() {
            return Some(guard);
        }
        let turn = self.enqueue();
        let guard = loop {
            let guard = turn.is_first.get().and_then(|()| self.value.try_lock());
            if guard.is_some() || Instant::now() >= deadline {
                break guard;
            }
            std::thread::sleep((turn.arrival.elapsed() / 16).min(Self::PATIENCE));
        };
        self.leave(&turn);
        guard
    }

    #[cold]
    fn wait(&self) -> MutexGuard<'_, T> {
        let turn = self.enqueue();
        turn.is_first.wait();
        let guard = self.value.lock();
        self.leave(&turn);
        guard
    }

    fn enqueue(&self) -> Arc<Waiter> {
        let turn = Arc::new(Waiter { arrival: Instant::now(), is_first: OnceLock::new() });
        let mut waiters = self.waiters.lock();
        waiters.push_back(turn.clone());
        if waiters.len() == 1 {
            self.start_turn(Some(&turn));
        }
        turn
    }

    fn leave(&self, turn: &Arc<Waiter>) {
        let mut waiters = self.waiters.lock();
        let Some(place) = waiters.iter().position(|it| Arc::ptr_eq(it, turn)) else { return };
        waiters.remove(place);
        if place == 0 {
            self.start_turn(waiters.front());
        }
    }

    fn start_turn(&self, first: Option<&Arc<Waiter>>) {
        let Some(first) = first else { return self.overtake_until.store(0, Relaxed) };
        let until = (Instant::now() + Self::PATIENCE).min(first.arrival + Self::LONG_WAIT);
        self.overtake_until.store((until - self.created).as_micros() as u64, Relaxed);
        first.is_first.get_or_init(|| ());
    }
}

#[derive(Default)]
pub(crate) struct RwLock<T>(std::sync::RwLock<T>);

impl<T> RwLock<T> {
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each wait may also end for no reason.
#[derive(Default)]
pub(crate) struct Condvar(std::sync::Condvar);

impl Condvar {
    pub(crate) fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        self.0.wait(guard).unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn wait_until<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Instant,
    ) -> MutexGuard<'a, T> {
        let time = deadline.saturating_duration_since(Instant::now());
        self.0.wait_timeout(guard, time).unwrap_or_else(PoisonError::into_inner).0
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn waiters_are_served_in_the_order_of_their_arrival() {
        let turns = &FairMutex::new(Vec::new());
        thread::scope(|scope| {
            let _held = turns.lock();
            for number in 0..16 {
                scope.spawn(move || turns.lock().push(number));
                while turns.waiters.lock().len() <= number {
                    thread::yield_now();
                }
            }
        });
        assert_eq!(*turns.lock(), Vec::from_iter(0..16));
    }

    #[test]
    fn a_waiter_that_leaves_at_its_deadline_holds_nobody_up() {
        let turns = &FairMutex::new(());
        let soon = || Instant::now() + Duration::from_millis(5);
        thread::scope(|scope| {
            let held = turns.lock();
            assert!(turns.lock_until(soon()).is_none());
            let patient =
                scope.spawn(move || turns.lock_until(soon() + Duration::from_secs(60)).is_some());
            while turns.waiters.lock().is_empty() {
                thread::yield_now();
            }
            scope.spawn(|| drop(turns.lock()));
            assert!(turns.lock_until(soon()).is_none());
            drop(held);
            assert!(patient.join().unwrap());
        });
        assert!(turns.waiters.lock().is_empty() && turns.try_lock().is_some());
    }

    #[test]
    fn a_thread_that_has_waited_long_is_not_overtaken() {
        let turns = FairMutex::new(Vec::new());
        for _ in 0..20 {
            thread::scope(|scope| {
                let held = turns.lock();
                scope.spawn(|| turns.lock().push("waiter"));
                while turns.overtake_until.load(Relaxed) == 0 {
                    thread::yield_now();
                }
                thread::sleep(2 * FairMutex::<()>::PATIENCE);
                drop(held);
                turns.lock().push("holder");
            });
        }
        assert_eq!(*turns.lock(), ["waiter", "holder"].repeat(20));
    }
}

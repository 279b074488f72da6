//! A writer whose pairs tell how many of its writes a reader has seen.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use stepwell::Db;
use stepwell_testkit::Pairs;
use stepwell_testkit::check::{Check, ensure};

use crate::noise;

pub(super) const VALUE_LEN: usize = 100;
const DIGITS: usize = 12;
/// Its keys lie before, between and after those of the lanes.
const KEY_SPACES: [u8; 3] = *b"ace";

/// Overwrites its slots in turn, so any prefix of its writes leaves consecutive numbers.
pub(super) struct Writer {
    slots: u64,
    count: AtomicU64,
    is_stopped: AtomicBool,
}

impl Writer {
    /// Fills every slot once.
    pub(super) fn new(db: &Db, slots: u64) -> Self {
        let writer = Self { slots, count: slots.into(), is_stopped: false.into() };
        let pairs = writer.state_after(slots);
        db.bulk_load(|loader| pairs.iter().try_for_each(|(key, value)| loader.put(key, value)))
            .unwrap();
        writer
    }

    fn pair(&self, number: u64) -> (Vec<u8>, Vec<u8>) {
        // A prime stride spreads each memtable over all the keys.
        let slot = number * 7919 % self.slots;
        let key = format!("{}{slot:04}", char::from(KEY_SPACES[slot as usize % 3]));
        let mut value = format!("{number:0DIGITS$}").into_bytes();
        value.extend(noise(number as usize, VALUE_LEN - DIGITS));
        (key.into(), value)
    }

    fn state_after(&self, count: u64) -> Pairs {
        let numbers = count.saturating_sub(self.slots)..count;
        let mut pairs: Pairs = numbers.map(|number| self.pair(number)).collect();
        pairs.sort();
        pairs
    }

    pub(super) fn run(&self, db: &Db) -> Check {
        while !self.is_stopped.load(SeqCst) {
            let (key, value) = self.pair(self.count());
            db.put(key, value)?;
            self.count.fetch_add(1, SeqCst);
        }
        Ok(())
    }

    pub(super) fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
    }

    /// How many writes have returned. One more may be under way.
    pub(super) fn count(&self) -> u64 {
        self.count.load(SeqCst)
    }

    /// How many writes `pairs` show, if they show a prefix of them.
    pub(super) fn writes_in(&self, pairs: &Pairs) -> Check<u64> {
        let own = pairs.iter().filter(|(key, _)| KEY_SPACES.contains(&key[0]));
        let number = |value: &[u8]| str::from_utf8(&value[..DIGITS]).unwrap().parse::<u64>();
        let last = own.clone().map(|(_, value)| number(value).unwrap()).max();
        let count = last.map_or(0, |last| last + 1);
        let complaint = || format!("it has write {last:?}, and not exactly those before it");
        ensure(own.eq(&self.state_after(count)), complaint).map(|()| count)
    }
}

//! One round: new stores, which take turns at each workload.

use std::fs::{self, Metadata};
use std::time::Instant;

use tempfile::TempDir;

use crate::args::Args;
use crate::data::{Data, Digest, Key, RANGE_LEN};
use crate::error::Result;
use crate::report::{Measure, Report};
use crate::stores::{Durability, Kind, Store};
use crate::workload::Workload;

const BATCH_LEN: usize = 1000;

pub fn run(args: &Args, number: usize, data: &Data, report: &mut Report) -> Result {
    use Workload::{Batch, BatchSync, Get, GetSmallCache, Load, Put, PutSync, Range, Scan};
    // No store always goes first.
    let mut stores = args.stores.clone();
    stores.rotate_left(number % args.stores.len());
    let mut round = Round { args, stores: &stores, data, report };
    if round.wants(&[Batch, Get, Scan, Range, GetSmallCache, Put, PutSync]) {
        let mut entrants = round.fill(Batch)?;
        round.read(&entrants)?;
        round.close(Batch, &mut entrants)?;
        if round.wants(&[GetSmallCache]) {
            round.read_with_small_cache(&mut entrants)?;
        }
        if round.wants(&[Put, PutSync]) {
            round.insert_singly(&mut entrants)?;
        }
    }
    for workload in [BatchSync, Workload::Sequential, Load] {
        if round.wants(&[workload]) && (workload != BatchSync || number < args.synced_rounds) {
            let mut entrants = round.fill(workload)?;
            round.close(workload, &mut entrants)?;
        }
    }
    Ok(())
}

struct Round<'a> {
    args: &'a Args,
    stores: &'a [Kind],
    data: &'a Data,
    report: &'a mut Report,
}

impl Round<'_> {
    fn wants(&self, any_of: &[Workload]) -> bool {
        any_of.iter().any(|workload| self.args.workloads.contains(workload))
    }

    /// Holds every page of the emptiest store, with room for the copies that a commit makes.
    fn large_cache(&self) -> usize {
        (self.data.size() * 8).max(64 << 20)
    }

    fn time<T>(
        &mut self,
        workload: Workload,
        store: Kind,
        ops: usize,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let start = Instant::now();
        let done = work().map_err(|why| format!("{}, {}: {why}", store.name(), workload.name()))?;
        let seconds = start.elapsed().as_secs_f64();
        if self.wants(&[workload]) {
            self.report.add(Measure::Micros, workload, store, seconds * 1e6 / ops as f64);
        }
        Ok(done)
    }

    /// Makes new stores, and gives each all the pairs in the way of `workload`.
    fn fill(&mut self, workload: Workload) -> Result<Vec<Entrant>> {
        let Data { values, shuffled, sorted, .. } = self.data;
        let (mut entrants, expected) = (Vec::new(), self.data.digest(sorted));
        for &kind in self.stores {
            let dir = tempfile::tempdir_in(&self.args.dir)?;
            let mut entrant = Entrant { kind, store: None, dir };
            let store = entrant.open(self.large_cache())?;
            self.time(workload, kind, sorted.len(), || match workload {
                Workload::Load => store.load(sorted, values),
                Workload::Sequential => {
                    store.insert(sorted, values, BATCH_LEN, Durability::Unsynced)
                }
                Workload::BatchSync => {
                    store.insert(shuffled, values, BATCH_LEN, Durability::Synced)
                }
                _ => store.insert(shuffled, values, BATCH_LEN, Durability::Unsynced),
            })?;
            store.settle()?;
            check(kind, workload, scan(store)?, expected)?;
            entrants.push(entrant);
        }
        Ok(entrants)
    }

    fn read(&mut self, entrants: &[Entrant]) -> Result {
        let data = self.data;
        let (lookups, starts) =
            (&data.lookups[..data.lookups.len() / 4], &data.lookups[..data.lookups.len() / 40]);
        let expected = data.digest(lookups);
        self.passes(Workload::Get, entrants, lookups.len(), expected, |it| it.get(lookups))?;
        let expected = data.digest(&data.sorted);
        self.passes(Workload::Scan, entrants, data.sorted.len(), expected, scan)?;
        let expected = data.digest(starts.iter().flat_map(|start| data.range(start)));
        self.passes(Workload::Range, entrants, starts.len(), expected, |store| {
            store.scan(starts, RANGE_LEN)
        })
    }

    /// The files stay in the operating system's cache, so a miss costs a system call and no seek.
    fn read_with_small_cache(&mut self, entrants: &mut [Entrant]) -> Result {
        let data = self.data;
        let (warm_up, rest) = data.lookups.split_at(data.lookups.len() / 20);
        let lookups = &rest[..data.lookups.len() / 10];
        for entrant in entrants.iter_mut().filter(|it| it.kind.has_cache()) {
            entrant.open(data.size() / 10)?.get(warm_up)?;
        }
        let expected = data.digest(lookups);
        self.passes(Workload::GetSmallCache, entrants, lookups.len(), expected, |store| {
            store.get(lookups)
        })?;
        entrants.iter_mut().try_for_each(Entrant::close)
    }

    /// Times `read` on the stores that are open.
    fn passes(
        &mut self,
        workload: Workload,
        entrants: &[Entrant],
        ops: usize,
        expected: Digest,
        read: impl Fn(&dyn Store) -> Result<Digest>,
    ) -> Result {
        if !self.wants(&[workload]) {
            return Ok(());
        }
        for _ in 0..self.args.passes {
            for Entrant { kind, store, .. } in entrants {
                if let Some(store) = store {
                    let found = self.time(workload, *kind, ops, || read(&**store))?;
                    check(*kind, workload, found, expected)?;
                }
            }
        }
        Ok(())
    }

    fn insert_singly(&mut self, entrants: &mut [Entrant]) -> Result {
        let data = self.data;
        for entrant in &mut *entrants {
            // Lookups fill a cache, which a scan need not.
            entrant.open(self.large_cache())?.get(&data.sorted)?;
        }
        let mut all: Vec<Key> = data.sorted.clone();
        for (workload, keys, durability) in [
            (Workload::Put, &data.unsynced, Durability::Unsynced),
            (Workload::PutSync, &data.synced, Durability::Synced),
        ] {
            if !self.wants(&[workload]) {
                continue;
            }
            all.extend(keys);
            all.sort();
            let expected = data.digest(&all);
            for Entrant { kind, store, .. } in &*entrants {
                let Some(store) = store else { continue };
                let insert = || store.insert(keys, &data.values, 1, durability);
                self.time(workload, *kind, keys.len(), insert)?;
                store.settle()?;
                check(*kind, workload, scan(&**store)?, expected)?;
            }
        }
        entrants.iter_mut().try_for_each(Entrant::close)
    }

    /// Closes the stores, and notes the space that `workload` has left them taking.
    fn close(&mut self, workload: Workload, entrants: &mut [Entrant]) -> Result {
        for entrant in entrants {
            if let Some(store) = &entrant.store
                && let Some(fill) = store.leaf_fill()?
            {
                self.report.add(Measure::LeafFill, workload, entrant.kind, fill * 100.0);
            }
            entrant.close()?;
            let megabytes = entrant.size_on_disk()? as f64 / 1e6;
            self.report.add(Measure::Megabytes, workload, entrant.kind, megabytes);
        }
        Ok(())
    }
}

fn scan(store: &dyn Store) -> Result<Digest> {
    store.scan(&[Key::default()], usize::MAX)
}

fn check(store: Kind, workload: Workload, found: Digest, expected: Digest) -> Result {
    if found != expected {
        return Err(format!("{} gave a wrong answer in {}", store.name(), workload.name()).into());
    }
    Ok(())
}

/// A store and its directory.
struct Entrant {
    kind: Kind,
    /// Is dropped before the directory.
    store: Option<Box<dyn Store>>,
    dir: TempDir,
}

impl Entrant {
    fn open(&mut self, cache_size: usize) -> Result<&dyn Store> {
        Ok(&**self.store.insert(self.kind.open(self.dir.path(), cache_size)?))
    }

    fn close(&mut self) -> Result {
        self.store.take().map_or(Ok(()), Store::close)
    }

    fn size_on_disk(&self) -> Result<u64> {
        let mut size = 0;
        for entry in fs::read_dir(self.dir.path())? {
            size += without_holes(&entry?.metadata()?);
        }
        Ok(size)
    }
}

/// redb and LMDB lengthen their files far beyond what they have written.
fn without_holes(file: &Metadata) -> u64 {
    #[cfg(unix)]
    return file.len().min(std::os::unix::fs::MetadataExt::blocks(file) * 512);
    #[cfg(not(unix))]
    return file.len();
}

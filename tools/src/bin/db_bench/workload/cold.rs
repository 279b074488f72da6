//! Reads of tables that are not in memory, as in a database much larger than it. Each runs in one
//! thread. The engine keeps its tables open, and its own cache.

use std::path::Path;

use fastrand::Rng;
use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::Direction;

use super::features::native;
use super::kind::Cold;
use super::scans::{self, SEEK_STEPS};
use super::worker::{Team, Worker};
use crate::data::Keys;
use crate::engine::Engine;
use crate::flags::Flags;
use crate::meter::Meter;
use crate::session::Session;
use crate::{page_cache, resources};

/// The default of `--reads`, since each waits for the disk.
pub(crate) const COLD_READS: u64 = 2000;
/// Few enough that one seldom finds the pages that another has fetched.
const READS_FOR_EACH_EVICTION: u64 = 20;
const KEYS_IN_A_MULTI_GET: u64 = 100;

impl Cold {
    pub(super) fn run<E: Engine>(self, session: &mut Session<'_, E>) -> Outcome<Meter> {
        let flags = session.flags;
        let steps = flags.seek_nexts.unwrap_or(SEEK_STEPS);
        page_cache::sync_tables(session.dir)?;
        match self {
            Self::Lookups => in_rounds(session, |worker, count| worker.read(count, flags.num)),
            Self::Seeks => in_rounds(session, |it, count| scans::seek_random(it, count, steps)),
            Self::Scan => scan(session),
            Self::MultiGet => multi_get(session),
        }
    }
}

/// The reads of a workload, split into rounds of `round_len` and a rest.
fn rounds(flags: &Flags, round_len: u64) -> impl Iterator<Item = u64> {
    let reads = flags.reads_or(COLD_READS.min(flags.num));
    (0..reads).step_by(round_len as usize).map(move |done| round_len.min(reads - done))
}

/// Evicts the tables, and then adds the time of `work` and the bytes that it fetches.
fn time_from_disk<T>(
    dir: &Path,
    meter: &mut Meter,
    work: impl FnOnce(&mut Meter) -> Outcome<T>,
) -> Outcome<T> {
    page_cache::evict_tables(dir)?;
    let before = resources::bytes_fetched();
    let result = meter.time(work);
    if let (Some(before), Some(after)) = (before, resources::bytes_fetched()) {
        *meter.bytes_fetched.get_or_insert(0) += after.saturating_sub(before);
    }
    result
}

fn in_rounds<E: Engine>(
    session: &mut Session<'_, E>,
    read: impl Fn(&mut Worker<'_, E::Store>, u64) -> Outcome,
) -> Outcome<Meter> {
    let (flags, dir, team) = (session.flags, session.dir, Team::of(session)?);
    let mut meter = Meter::new(flags);
    for (round, count) in rounds(flags, READS_FOR_EACH_EVICTION).enumerate() {
        // Each round is a worker of its own, and so draws other keys.
        time_from_disk(dir, &mut meter, |meter| read(&mut team.worker(round, meter), count))?;
    }
    Ok(meter)
}

fn scan<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, dir, team) = (session.flags, session.dir, Team::of(session)?);
    let mut meter = Meter::new(flags);
    time_from_disk(dir, &mut meter, |meter| {
        scans::scan_all(&mut team.worker(0, meter), Direction::Forward)
    })?;
    Ok(meter)
}

/// The two ways take turns, each on keys of its own from all over the database.
fn multi_get<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, dir, values, db) = (session.flags, session.dir, session.values, native(session)?);
    let (mut rng, mut keys) = (Rng::with_seed(session.next_seed()), Keys::new(flags));
    type Fetch<'a> = &'a dyn Fn(&[Vec<u8>]) -> stepwell::Result<Vec<Option<Vec<u8>>>>;
    let mut call = |meter: &mut Meter, count: u64, fetch: Fetch<'_>| -> Outcome {
        let ids: Vec<_> = (0..count).map(|_| rng.u64(..flags.num)).collect();
        let group: Vec<_> = ids.iter().map(|&id| keys.of(id).to_vec()).collect();
        let found = time_from_disk(dir, meter, |meter| {
            let found = fetch(&group)?;
            meter.done(count);
            Ok(found)
        })?;
        for (id, value) in ids.into_iter().zip(found) {
            meter.looked_up(value.is_some());
            if let Some(value) = value {
                values.check(id, &value)?;
            }
        }
        Ok(())
    };
    let (mut meter, mut ordinary) = (Meter::new(flags), Meter::new(flags));
    for count in rounds(flags, KEYS_IN_A_MULTI_GET) {
        call(&mut ordinary, count, &|group| group.iter().map(|key| db.get(key)).collect())?;
        call(&mut meter, count, &|group| db.multi_get(group))?;
    }
    meter.baseline = Some((ordinary.micros_per_op(), "a loop of gets"));
    Ok(meter)
}

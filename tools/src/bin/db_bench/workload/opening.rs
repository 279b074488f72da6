//! What it costs to open and close a database.

use stepwell_tools::exit::Outcome;

use super::worker::Team;
use crate::data::Keys;
use crate::directory;
use crate::engine::{Engine, Native, Settings, Store};
use crate::flags::Flags;
use crate::meter::Meter;
use crate::session::Session;

const TINY_PAIRS: u64 = 10;
/// The least that Stepwell allows, and the size of the one value in each table.
const SMALL_TABLE: usize = 1 << 10;

fn rounds(flags: &Flags) -> u64 {
    (flags.num / 10_000).max(1)
}

/// Each operation closes the database and opens it again.
pub(super) fn reopen<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let mut meter = Meter::new(session.flags);
    meter.time(|meter| {
        (0..rounds(session.flags)).try_for_each(|_| {
            session.close();
            session.store().map(|_| meter.done(1))
        })
    })?;
    Ok(meter)
}

/// Each operation opens a database of `--tables` tables, reads one key and closes it. Stepwell
/// writes the tables for every engine, so that all get the same directory.
pub(super) fn open_tables<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let (flags, values) = (session.flags, session.values);
    session.wipe()?;
    let settings = Settings { table_size: Some(SMALL_TABLE), ..Settings::new(flags) };
    let mut keys = Keys::new(flags);
    let mut pairs: Vec<_> = (0..flags.tables as u64).map(|id| (keys.of(id).to_vec(), id)).collect();
    pairs.sort();
    let writing = Settings { block_size: Some(1), snappy: false, ..settings.clone() };
    Native.open(session.dir, &writing)?.bulk_load(|loader| {
        pairs.iter().try_for_each(|(key, id)| loader.put(key, values.with_len(*id, SMALL_TABLE)))
    })?;
    let mut meter = Meter::new(flags);
    meter.time(|meter| {
        (0..rounds(flags)).try_for_each(|_| {
            let store = session.engine.open(session.dir, &settings)?;
            store.get(keys.of(0), |value| values.check(0, value))?.transpose()?;
            drop(store);
            meter.done(1);
            Outcome::Ok(())
        })
    })?;
    meter.note = format!("({} tables)", directory::sizes(session.dir, ".ldb").count());
    Ok(meter)
}

/// Each operation creates a database, writes and reads ten pairs, and closes it.
pub(super) fn tiny_databases<E: Engine>(session: &mut Session<'_, E>) -> Outcome<Meter> {
    let mut meter = Meter::new(session.flags);
    for _ in 0..rounds(session.flags) {
        session.wipe()?;
        meter.time(|meter| {
            let mut worker = Team::of(session)?.worker(0, meter);
            (0..TINY_PAIRS).try_for_each(|id| worker.put(id))?;
            (0..TINY_PAIRS).try_for_each(|id| worker.get(id))?;
            session.close();
            meter.done(1);
            Outcome::Ok(())
        })?;
    }
    Ok(meter)
}

//! Running one workload.

use stepwell_tools::exit::Outcome;

use super::kind::{Cold, LARGE_VALUE_LEN, Order, Report, Workload};
use super::worker::{Writes, in_threads};
use super::{churn, features, mixes, opening, scans, services, shuffled};
use crate::data::wrong_answer;
use crate::engine::{Durability, Engine, Move, Store};
use crate::flags::Flags;
use crate::meter::{Done, Meter};
use crate::session::Session;

const BATCH_LEN: usize = 1000;

impl Workload {
    /// Why the workload must be skipped in this session, if it must.
    pub(crate) fn obstacle<E: Engine>(
        self,
        session: &mut Session<'_, E>,
    ) -> Outcome<Option<&'static str>> {
        let is_feature = matches!(self, Self::BulkLoad | Self::DeleteRange | Self::MultiGet);
        let is_for_native_lsm =
            self.is_for_services() || matches!(self, Self::Codec(_) | Self::Cold(Cold::MultiGet));
        let needs_ordered_keys = is_feature || matches!(self, Self::Queue(_) | Self::HotKeys);
        let is_native = session.store()?.as_native().is_some();
        let is_tree = session.store()?.as_tree().is_some();
        Ok(match self {
            _ if self.needs_new_database() && session.flags.use_existing_db => {
                Some("--use_existing_db is true")
            }
            Self::Compact | Self::CompactPairs if is_tree => Some("a B+ tree has no compaction"),
            Self::OpenTables | Self::Report(Report::Tables) if is_tree => {
                Some("a B+ tree has no SSTables")
            }
            _ if is_tree && is_for_native_lsm => Some("only Stepwell's LSM store runs it"),
            _ if !is_native && !is_tree && (is_feature || is_for_native_lsm) => {
                Some("only Stepwell runs it")
            }
            _ if needs_ordered_keys && session.flags.random_keys => Some("--random_keys is true"),
            Self::OpenTables if !session.engine.has_leveldbs_format() => {
                Some("it needs LevelDB's format")
            }
            _ => None,
        })
    }

    pub(crate) fn run<E: Engine>(self, session: &mut Session<'_, E>) -> Outcome<Done> {
        let flags = session.flags;
        let (num, reads) = (flags.num, flags.reads());
        let random = Writes::random(flags);
        let rising = Writes { order: Order::Rising, ..random };
        let few = Writes { count: num / 1000, ..random };
        let batches = Writes { batch_len: flags.batch_size.unwrap_or(BATCH_LEN), ..rising };
        let mut write = |writes: Writes| in_threads(session, |worker| worker.write(writes));
        let meter = match self {
            Self::FillSeq => write(rising),
            Self::FillBatch => write(batches),
            Self::FillRandom => write(random),
            Self::FillSync => write(Writes { durability: Durability::Synced, ..few }),
            Self::FillLarge => write(Writes { value_len: Some(LARGE_VALUE_LEN), ..few }),
            Self::Overwrite => write(Writes { deletes: flags.delete_ratio, ..random }),
            Self::Delete(order) => write(Writes { order, deletes: 1.0, ..random }),
            Self::FillUnique | Self::OverwriteUnique => shuffled::write(session, random.batch_len),
            Self::FillUniqueBatch => shuffled::write(session, batches.batch_len),
            Self::Compact | Self::CompactPairs => {
                let ops = if self == Self::Compact { 1 } else { num };
                let (store, mut meter) = (session.store()?, Meter::new(flags));
                meter.time(|meter| store.compact().map(|()| meter.done(ops))).map(|()| meter)
            }
            Self::ReadSeq => in_threads(session, |it| it.scan(Move::First, Move::Next)),
            Self::ReadReverse => in_threads(session, |it| it.scan(Move::Last, Move::Prev)),
            Self::FullScan(direction) => in_threads(session, |it| scans::scan_all(it, direction)),
            Self::ReadRandom => in_threads(session, |it| it.read(reads, num)),
            Self::ReadRandomSmall => in_threads(session, |it| it.read(reads / 1000, num)),
            Self::ReadHot => in_threads(session, |it| it.read(reads, num.div_ceil(100))),
            Self::ReadMissing => in_threads(session, |it| it.read_missing()),
            Self::SeekRandom => match flags.seek_nexts {
                None | Some(0) => in_threads(session, |it| it.seek_random()),
                Some(steps) => in_threads(session, |it| scans::seek_random(it, reads, steps)),
            },
            Self::SeekOrdered => in_threads(session, |it| it.seek_ordered()),
            Self::Cold(cold) => cold.run(session),
            Self::Queue(direction) => churn::queue(session, direction),
            Self::HotKeys => in_threads(session, churn::hot_keys),
            Self::ReadAndWrite => in_threads(session, mixes::read_and_write),
            Self::ReadWhileWriting => mixes::read_while_writing(session),
            Self::Ycsb(mix) => mixes::ycsb(session, mix),
            Self::Open => opening::reopen(session),
            Self::OpenTables => opening::open_tables(session),
            Self::TinyDb => opening::tiny_databases(session),
            Self::BulkLoad => features::bulk_load(session, batches),
            Self::DeleteRange => features::delete_range(session),
            Self::MultiGet => features::multi_get(session),
            Self::KeepChanges => services::keep_changes(session, random),
            Self::ReadChanges => services::read_changes(session),
            Self::HotCounter => services::hot_counter(session),
            Self::Codec(codec) => in_threads(session, |it| codec.run(it)),
            Self::Report(report) => return session.store()?.report(report).map(Done::Text),
        };
        let mut meter = meter?;
        self.check_found(flags, &meter)?;
        match self {
            Self::FillSync | Self::FillLarge => meter.note = format!("({} ops)", few.count),
            // LevelDB's lines for these say no more.
            Self::ReadHot | Self::ReadMissing => {}
            _ if meter.lookups > 0 => {
                meter.note = format!("({} of {} found)", meter.found, meter.lookups);
            }
            _ => {}
        }
        Ok(Done::Timed(Box::new(meter)))
    }

    fn check_found(self, flags: &Flags, meter: &Meter) -> Outcome {
        let Meter { found, lookups, .. } = *meter;
        let expected = if self == Self::ReadMissing { 0 } else { lookups };
        if flags.expects_every_key() && found != expected {
            let message =
                format!("{found} of {lookups} lookups found a key, and {expected} should");
            return Err(wrong_answer(message));
        }
        Ok(())
    }
}

//! The suite `shapes`: one short plan, on keys and values of several kinds.

use stepwell_tools::keys::Direction;

use super::name::{Shape, Suite};
use super::plan::Plan;
use crate::data::Keys;
use crate::flags::Flags;
use crate::workload::kind::Workload;

/// A shape has at most this many bytes for each of `--num`, which is the length of a pair of
/// `Prefix`. So a shape with longer pairs has fewer, and by default none exceeds 180 MB.
const BYTES_FOR_EACH_OF_NUM: u64 = 180;
/// The default of `--reads` is half of `--num`, up to this.
const MOST_READS: u64 = 200_000;
/// Keeps the lookups of a few long values from taking minutes.
const MOST_READS_FOR_EACH_PAIR: u64 = 10;
/// A batch of either shape then stays well below the default write buffer.
const BATCH_LEN: usize = 100;

impl Shape {
    /// `flags` with this shape's keys and values. `Real` has none without `--values_from`.
    fn data(self, flags: &Flags) -> Option<Flags> {
        let own_keys = Flags { key_prefix: 0, random_keys: false, ..flags.clone() };
        let plain =
            Flags { value_size: 100, compression_ratio: 0.5, sample: None, ..own_keys.clone() };
        Some(match self {
            Self::Values1K => Flags { value_size: 1 << 10, batch_size: Some(BATCH_LEN), ..plain },
            Self::Values4K => Flags { value_size: 4 << 10, batch_size: Some(BATCH_LEN), ..plain },
            Self::Prefix => Flags { key_prefix: 64, ..plain },
            Self::Hashed => Flags { random_keys: true, compression_ratio: 1.0, ..plain },
            Self::Values100K => Flags { value_size: 100_000, ..plain },
            Self::Real if flags.sample.is_some() => own_keys,
            Self::Real => return None,
        })
    }

    pub(super) fn plan(self, flags: &Flags) -> Option<Plan> {
        let mut data = self.data(flags)?;
        let pair_len = (Keys::new(&data).len() + data.value_size) as u64;
        data.num = (flags.num * BYTES_FOR_EACH_OF_NUM / pair_len).clamp(1, flags.num);
        let reads = flags.reads_or(flags.num.div_ceil(2).min(MOST_READS));
        let data = data.with_reads(reads.min(data.num * MOST_READS_FOR_EACH_PAIR));

        let mut plan = Plan::new(Suite::OneShape(self), &data);
        let usual = &plan.flags.clone();
        let writes = if usual.batch_size.is_some() { "writes in batches" } else { "writes" };
        plan.time(writes, Workload::FillUnique, usual);
        plan.prepare("compact", Workload::CompactPairs, usual);
        plan.time("present keys", Workload::ReadRandom, usual);
        plan.cost("disk after compact, MB", |record| record.allocated_mb);
        // These read no value, so they need not be fewer where the values are long.
        plan.time("absent keys", Workload::ReadMissing, &usual.with_reads(reads));
        plan.time("hot keys", Workload::ReadHot, usual);
        plan.time("full scan", Workload::FullScan(Direction::Forward), usual);
        Some(plan)
    }
}

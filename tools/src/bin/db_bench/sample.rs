//! Real values, from the database that `--values_from` names.

use std::fmt;
use std::path::Path;

use stepwell::Options;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};

use crate::workload::kind::LARGE_VALUE_LEN;

/// The sample stays in memory, so reading stops at this many bytes or values.
const MOST_BYTES: usize = 64 << 20;
const MOST_VALUES: usize = 1 << 20;

pub(crate) struct Sample {
    /// The values end to end, and then again for `LARGE_VALUE_LEN` bytes, so that any of them can
    /// be continued to that length.
    bytes: Vec<u8>,
    /// Where each value starts, and where the last one ends.
    bounds: Vec<usize>,
}

impl Sample {
    /// Takes no lock and changes no file.
    pub(crate) fn read(dir: &Path) -> Outcome<Self> {
        let options = Options::new().read_only(true).create_if_missing(false);
        let db = options.open(dir).map_err(|error| Failure::of_opening(dir, error))?;
        let (mut bytes, mut bounds) = (Vec::new(), vec![0]);
        for pair in db.iter().take(MOST_VALUES) {
            let (_, value) = pair?;
            bytes.extend(value);
            bounds.push(bytes.len());
            if bytes.len() >= MOST_BYTES {
                break;
            }
        }
        if bytes.is_empty() {
            let shown = escape::path(dir);
            return Err(Failure::usage(format!("{shown} has no values for --values_from to take")));
        }
        let again: Vec<u8> = bytes.iter().copied().cycle().take(LARGE_VALUE_LEN).collect();
        bytes.extend(again);
        Ok(Self { bytes, bounds })
    }

    fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    fn total_len(&self) -> usize {
        self.bounds[self.count()]
    }

    pub(crate) fn mean_len(&self) -> usize {
        self.total_len().div_ceil(self.count())
    }

    /// An estimate: what Snappy makes of the first blocks of 4 KiB.
    pub(crate) fn compression_ratio(&self) -> f64 {
        let start = &self.bytes[..self.total_len().min(1 << 20)];
        let mut encoder = snap::raw::Encoder::new();
        let mut stored = 0;
        for block in start.chunks(4 << 10) {
            stored += encoder.compress_vec(block).map_or(block.len(), |out| out.len());
        }
        (stored as f64 / start.len() as f64).min(1.0)
    }

    /// The bytes from the start of the value of `id` onward, and the length of that value.
    #[inline]
    pub(crate) fn locate(&self, id: u64) -> (&[u8], usize) {
        let index = (id % self.count() as u64) as usize;
        let (start, end) = (self.bounds[index], self.bounds[index + 1]);
        (&self.bytes[start..], end - start)
    }
}

impl fmt::Debug for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} values in {} bytes", self.count(), self.total_len())
    }
}

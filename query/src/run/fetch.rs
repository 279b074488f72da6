//! Looking many rows up at once.
//!
//! In the LSM tree, rows from all over a table each lie in a block that has to be verified and
//! decompressed, and that is most of the work. So there a large batch is shared with a second thread,
//! which ends with the call.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{iter, panic, thread};

use crate::error::Result;
use crate::store::{Readable, View};

/// Starting a thread takes about as long as 200 lookups of neighbouring rows.
const LEAST_TO_SHARE: usize = 1024;
/// Each thread takes this many keys at a time, so a helper that gets no core holds nobody up for long.
const PIECE: usize = 256;

type Values = Vec<Option<Vec<u8>>>;

/// The value of each of the sorted `keys`.
pub(super) fn fetch(view: &View<'_>, keys: &[&[u8]]) -> Result<Values> {
    let is_shared = keys.len() >= LEAST_TO_SHARE && view.decompresses() && cores() > 1;
    Ok(if is_shared { fetch_shared(view, keys)? } else { view.multi_get(keys)? })
}

fn fetch_shared(view: &View<'_>, keys: &[&[u8]]) -> stepwell::Result<Values> {
    let taken = AtomicUsize::new(0);
    let work = || {
        let pieces = iter::from_fn(|| {
            let at = taken.fetch_add(1, Relaxed);
            Some((at, view.multi_get(keys.chunks(PIECE).nth(at)?)))
        });
        pieces.collect::<Vec<_>>()
    };
    let mut pieces = thread::scope(|scope| {
        let helper = thread::Builder::new().name("stepwell-fetch".into()).spawn_scoped(scope, work);
        let mut pieces = work();
        // If the process is at its limit of threads, this one has done it all.
        if let Ok(helper) = helper {
            pieces.extend(helper.join().unwrap_or_else(|panic| panic::resume_unwind(panic)));
        }
        pieces
    });
    pieces.sort_unstable_by_key(|(at, _)| *at);
    let mut values = Vec::with_capacity(keys.len());
    for (_, piece) in pieces {
        values.extend(piece?);
    }
    Ok(values)
}

/// Finding out reads several files. The answer is kept with no lock, which a forked child could inherit.
fn cores() -> usize {
    static CORES: AtomicUsize = AtomicUsize::new(0);
    if CORES.load(Relaxed) == 0 {
        CORES.store(thread::available_parallelism().map_or(1, NonZero::get), Relaxed);
    }
    CORES.load(Relaxed)
}

//! Ctrl-C while the shell runs a statement.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::SIGINT;
use signal_hook::flag;
use stepwell_tools::exit::{Failure, Outcome};

/// What a shell reports for a program that SIGINT has ended.
const STATUS: i32 = 128 + SIGINT;

static IS_PENDING: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on Ctrl-C fails the next [`check`]. A statement can work for long without giving a row,
/// so a second Ctrl-C before that ends the program.
pub(super) fn catch() -> io::Result<()> {
    flag::register_conditional_shutdown(SIGINT, STATUS, IS_PENDING.clone())?;
    flag::register(SIGINT, IS_PENDING.clone()).map(drop)
}

pub(super) fn forget() {
    IS_PENDING.store(false, Ordering::Relaxed);
}

pub(super) fn check() -> Outcome {
    if IS_PENDING.load(Ordering::Relaxed) { Err(Failure::usage("interrupted")) } else { Ok(()) }
}

//! The key spaces whose expired pairs a command removes.

use std::ffi::OsString;
use std::time::Duration;

use stepwell::Db;
use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::Typing;

#[derive(clap::Args)]
pub(crate) struct ExpiringArgs {
    /// Remove the expired pairs of the expiring key space with this prefix; may be repeated
    #[arg(long, value_name = "PREFIX", allow_negative_numbers = true)]
    expiring: Vec<OsString>,
}

impl ExpiringArgs {
    pub(crate) fn prefixes(&self, typing: Typing) -> Outcome<Vec<Vec<u8>>> {
        self.expiring.iter().map(|prefix| typing.bytes("--expiring", prefix)).collect()
    }
}

/// Fails under a comparator that has no key spaces.
pub(crate) fn declare(db: &Db, prefixes: &[Vec<u8>]) -> Outcome {
    for prefix in prefixes {
        // The lifetime is that of puts, and each pair already has its deadline.
        db.keyspace(prefix).expiring(Duration::ZERO).contains_key("")?;
    }
    Ok(())
}

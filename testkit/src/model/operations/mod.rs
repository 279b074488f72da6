//! What a database can be asked to do. A new operation is one function and one row of [`all`].

mod copies;
mod followers;
mod keyspaces;
mod lifetimes;
mod maintenance;
mod snapshots;
mod standbys;
mod updates;
mod writes;

pub use self::maintenance::{flush, sync};
pub use self::snapshots::read;
pub use self::writes::{put_pair, write, write_sync};

use self::copies::{back_up, checkpoint};
use self::followers::{catch_up, inspect, open_read_only};
use self::keyspaces::{paginate, span_keyspaces, use_keyspace};
use self::lifetimes::outlive_pairs;
use self::maintenance::{compact, expire};
use self::snapshots::{move_cursor, read_snapshot, release_snapshot, take_snapshot};
use self::standbys::{follow_read_only, follow_writer};
use self::updates::{compare_and_swap, transact, update};
use self::writes::{bulk_load, delete, delete_range, put, transaction};
use super::Harness;
use crate::check::{Check, within};

/// One kind of operation, and how often it comes up.
#[derive(Debug)]
pub struct Operation<H> {
    /// The name of its function.
    pub name: &'static str,
    /// How often it runs in a short round, every call of which is then crashed or failed.
    pub in_short_round: usize,
    /// How often it runs in about a thousand steps of a long run.
    pub in_long_run: usize,
    /// Does it, and checks the result.
    pub run: fn(&mut H) -> Check,
}

// Derived, these would ask the same of `H`.
impl<H> Clone for Operation<H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H> Copy for Operation<H> {}

impl<H> Operation<H> {
    /// Runs it, and adds its name to a violation.
    pub fn apply(&self, harness: &mut H) -> Check {
        within(|| self.name.into(), (self.run)(harness))
    }
}

/// Every operation that needs nothing but a [`Harness`].
pub fn all<H: Harness>() -> Vec<Operation<H>> {
    macro_rules! table {
        ($($run:ident: $in_short_round:expr, $in_long_run:expr;)*) => {
            vec![$(Operation {
                name: stringify!($run),
                in_short_round: $in_short_round,
                in_long_run: $in_long_run,
                run: $run,
            }),*]
        };
    }
    table! {
        put: 10, 375;
        delete: 3, 125;
        write: 10, 50;
        write_sync: 4, 50;
        transaction: 3, 15;
        transact: 1, 5;
        update: 1, 20;
        compare_and_swap: 1, 20;
        use_keyspace: 2, 15;
        span_keyspaces: 1, 5;
        outlive_pairs: 1, 3;
        delete_range: 1, 2;
        bulk_load: 1, 3;
        sync: 2, 2;
        flush: 1, 3;
        compact: 1, 1;
        expire: 1, 1;
        read: 2, 225;
        paginate: 1, 2;
        take_snapshot: 1, 4;
        read_snapshot: 1, 125;
        move_cursor: 1, 6;
        release_snapshot: 1, 8;
        open_read_only: 1, 1;
        catch_up: 1, 3;
        follow_writer: 1, 2;
        follow_read_only: 1, 2;
        inspect: 1, 1;
        checkpoint: 1, 2;
        back_up: 1, 1;
    }
}

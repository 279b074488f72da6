//! The functions of `stepwell.h`, which LevelDB has no counterpart for.

mod backup;
mod bulk;
mod change;
mod feed;
mod keyspace;
mod position;
mod stats;
mod transaction;
mod update;

use crate::status::Failure;

/// What a callback's return of 0 stands for.
fn abandoned(what: &str) -> Failure {
    Failure::invalid(format_args!("the caller abandoned the {what}"))
}

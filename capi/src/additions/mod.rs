//! The functions of `stepwell.h`, which LevelDB has no counterpart for.

mod backup;
mod bulk;
mod change;
mod earlier_names;
mod feed;
mod keyspace;
mod position;
mod stats;
mod transaction;
mod update;

//! `leveldb_env_t`: the operating system's file system, one in memory, or the caller's.

mod custom;
mod custom_file;
mod directory_sync;
mod file;
mod handle;
mod mode;
mod random_file;
mod session;
mod spelling;

pub(crate) use handle::{Env, failure_at};

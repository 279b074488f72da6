//! What belongs to the host program, and is shared by all databases in it: threads, mappings and
//! descriptors. A forked child starts with a fresh pool, and none of its parent's locks.

pub(crate) mod budget;
mod fork;
pub(crate) mod heap;
mod limits;
mod pool;
mod reminder;
mod task;
mod thread;
mod thread_id;
mod visitor;

#[cfg(unix)]
pub(crate) use fork::ForkHandlers;
pub(crate) use fork::{PerProcess, Process};
#[cfg(target_os = "linux")]
pub(crate) use limits::page_size;
pub(crate) use pool::{CompactionSlot, Pool};
pub(crate) use reminder::Reminder;
pub(crate) use task::{Task, in_parallel};
pub(crate) use thread::Purpose;
pub(crate) use thread_id::ThreadId;
pub(crate) use visitor::Visitor;

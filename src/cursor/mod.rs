//! The one interface to sorted entries, and the ways of composing it.

mod either;
pub(crate) mod forward;
mod interface;
mod merge;
mod two_level;

pub(crate) use either::Either;
pub(crate) use interface::{Cursor, Direction};
pub(crate) use merge::Merge;
pub(crate) use two_level::{Parts, TwoLevel};

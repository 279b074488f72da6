//! The engines that can be timed, behind one interface.

mod btree;
mod c_api;
mod c_library;
mod comparator;
mod interface;
mod native;
mod rust_api;
mod settings;

pub(crate) use btree::Btree;
pub(crate) use c_library::CLibrary;
pub(crate) use comparator::take_comparisons;
pub(crate) use interface::{Batch, Cursor, Durability, Engine, Move, Store};
pub(crate) use native::Native;
pub(crate) use settings::Settings;

//! Random operations on a database, checked against a map.
//!
//! [`operations`] is the one list of what a database can be asked to do. A test supplies a
//! [`Harness`], which says where the database lies and which errors and states it allows.

mod clock;
mod contents;
pub mod expiry;
mod harness;
pub mod operations;
mod profile;
mod reads;
mod scope;

pub use clock::Clock;
pub use contents::Model;
pub use harness::{Durability, Harness, Readers};
pub use profile::{Filter, Order, Profile};

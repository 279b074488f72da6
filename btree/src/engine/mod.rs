//! An open tree: its reads, its writers and their locks, and its work in the background.

mod background;
mod check;
mod load;
mod locks;
mod open;
mod primary;
mod priority;
mod read;
mod role;
mod transaction;
mod undo_logs;
mod upkeep;
mod writer;

pub use check::Shape;
pub use load::Loader;
pub(crate) use locks::{Claim, KeySet};
pub(crate) use open::{destroy, exists, open};
pub(crate) use primary::Primary;
pub(crate) use read::{Lend, Scan, Values, lookup, lookup_latest, lookup_sorted};
pub(crate) use role::Engine;
pub use role::Stats;
pub(crate) use transaction::{Overlay, Workspace};
pub(crate) use writer::{Write, check_write};

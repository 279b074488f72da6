//! The key-value store under a catalog: the LSM tree or the B+ tree.
//!
//! Each type here has a variant for either engine. They are enums and not trait objects so that a
//! cursor's step and a lookup's closure can be inlined.

/// Evaluates `$body` with `$inner` as whichever engine's value `$value` holds.
macro_rules! on_either {
    ($value:expr, $inner:ident => $body:expr) => {
        match $value {
            Self::Lsm($inner) => $body,
            Self::Btree($inner) => $body,
        }
    };
}

mod cursor;
mod handle;
mod reader;
mod stand_in;
mod transaction;
mod view;

pub(crate) use cursor::Cursor;
pub(crate) use handle::Store;
pub(crate) use reader::{Readable, Reader};
pub(crate) use stand_in::StandIn;
pub(crate) use transaction::StoreTransaction;
pub(crate) use view::View;

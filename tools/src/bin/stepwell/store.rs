//! Reading a database of either engine.

use std::path::Path;

use stepwell::Result;
use stepwell_btree::Tree;
use stepwell_tools::engine::{self, Engine};
use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::{self, Direction, KeyBounds};

use crate::open::{self, Opened, Order};
use crate::{retry, tree};

#[derive(Clone)]
pub(crate) enum Store {
    Lsm(Opened),
    Btree(Tree),
}

/// Evaluates `$call` with `$db` as the `Db` or the `Tree`, whose methods have the same names.
macro_rules! on_either {
    ($store:expr, $db:ident => $call:expr) => {
        match $store {
            Store::Lsm(Opened { db: $db, .. }) => $call,
            Store::Btree($db) => $call,
        }
    };
}

impl Store {
    /// A handle that changes no file and takes no lock: see [`Self::unless_damaged`].
    pub(crate) fn read_only(dir: &Path) -> Outcome<Self> {
        Ok(match engine::is_btree(dir) {
            true => Self::Btree(tree::read_only(dir)?),
            false => Self::Lsm(open::read_only(dir)?),
        })
    }

    /// A read-only handle for a copy, which refuses a damaged log.
    pub(crate) fn to_copy(dir: &Path) -> Outcome<Self> {
        Ok(match engine::is_btree(dir) {
            true => Self::Btree(tree::to_copy(dir)?),
            false => Self::Lsm(open::to_copy(dir)?),
        })
    }

    pub(crate) fn engine(&self) -> Engine {
        match self {
            Self::Lsm(_) => Engine::Lsm,
            Self::Btree(_) => Engine::Btree,
        }
    }

    pub(crate) fn order(&self) -> Order {
        match self {
            Self::Lsm(opened) => opened.order,
            Self::Btree(_) => Order::Bytewise,
        }
    }

    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        on_either!(self, db => db.get(key))
    }

    pub(crate) fn contains_key(&self, key: &[u8]) -> Result<bool> {
        on_either!(self, db => db.contains_key(key))
    }

    /// False also if it cannot be read.
    pub(crate) fn is_empty(&self) -> bool {
        on_either!(self, db => db.iter().next().is_none())
    }

    /// Syncs, leaves no log for the next open to replay, and lets background work come to an end.
    pub(crate) fn settle(&self) -> Result<()> {
        on_either!(self, db => db.flush().and_then(|()| db.wait_for_background()))
    }

    /// Visits the pairs whose keys' bytes are in `bounds`, in the database's order, while `visit`
    /// returns true.
    pub(crate) fn scan(
        &self,
        bounds: &KeyBounds,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> Outcome<bool>,
    ) -> Outcome {
        // In another order, such keys may lie anywhere.
        let is_exact = self.order() == Order::Bytewise;
        let range = if is_exact { bounds.clone() } else { keys::ALL };
        let is_forward = direction == Direction::Forward;
        macro_rules! scan {
            ($reader:expr) => {{
                let mut cursor = $reader.cursor_in(range);
                if is_forward { cursor.first() } else { cursor.last() }?;
                while let Some((key, value)) = cursor.entry() {
                    if (is_exact || keys::contains(bounds, key)) && !visit(key, value)? {
                        break;
                    }
                    if is_forward { cursor.next() } else { cursor.prev() }?;
                }
            }};
        }
        match self {
            Self::Lsm(opened) => scan!(opened.db.uncached()),
            Self::Btree(tree) => scan!(tree),
        }
        Ok(())
    }

    /// Whether both have the same pairs in `bounds`.
    pub(crate) fn agrees_with(&self, other: &Self, bounds: &KeyBounds) -> Result<bool> {
        macro_rules! agree {
            ($a:expr, $b:expr) => {{
                let (mut a, mut b) = ($a.cursor_in(bounds.clone()), $b.cursor_in(bounds.clone()));
                a.first()?;
                b.first()?;
                while a.entry().is_some() && a.entry() == b.entry() {
                    a.next()?;
                    b.next()?;
                }
                Ok(a.entry() == b.entry())
            }};
        }
        match (self, other) {
            (Self::Lsm(a), Self::Lsm(b)) => agree!(a.db.uncached(), b.db.uncached()),
            (Self::Btree(a), Self::Btree(b)) => agree!(a, b),
            (Self::Lsm(a), Self::Btree(b)) | (Self::Btree(b), Self::Lsm(a)) => agree!(a.db, b),
        }
    }

    /// How a read has ended, or a failure if it could not see every write.
    pub(crate) fn unless_damaged(&self, done: Outcome) -> Outcome {
        open::unless_damaged(on_either!(self, db => db.recovery_report()), done)
    }
}

/// Gives `work` a read-only handle, and a new one if a writer overtakes it. So once `work` has
/// printed, its failure must pass through [`retry::after_output`]. If a log is damaged, the command
/// fails after the work.
pub(crate) fn to_read(dir: &Path, mut work: impl FnMut(&Store) -> Outcome) -> Outcome {
    retry::while_overtaken(|| {
        let store = Store::read_only(dir)?;
        store.unless_damaged(work(&store))
    })
}

/// Whether `dir` is missing or empty, or has only what a creation that was cut short leaves.
pub(crate) fn is_vacant(dir: &Path) -> bool {
    if engine::is_btree(dir) { tree::is_vacant(dir) } else { open::is_vacant(dir) }
}

/// Removes a database that the command has made and not filled. If that fails, it stays empty.
pub(crate) fn discard(dir: &Path) {
    let _ = match engine::is_btree(dir) {
        true => stepwell_btree::Options::new().destroy(dir),
        false => stepwell::Options::new().destroy(dir),
    };
}

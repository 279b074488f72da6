//! An open database of either engine.

use std::{fmt, mem};

use stepwell::{Db, KeyRange};
use stepwell_btree::Tree;

use super::reader::{Readable, Reader};
use super::transaction::StoreTransaction;
use super::view::View;
use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) enum Store {
    Lsm(Db),
    Btree(Tree),
}

impl Store {
    pub(crate) fn max_key_len(&self) -> usize {
        match self {
            Self::Lsm(_) => stepwell::MAX_KEY_LEN,
            Self::Btree(_) => stepwell_btree::MAX_KEY_LEN,
        }
    }

    /// A handle whose scans leave the cache as it is. A B+ tree's always do.
    pub(crate) fn uncached(&self) -> Self {
        match self {
            Self::Lsm(db) => Self::Lsm(db.uncached()),
            Self::Btree(tree) => Self::Btree(tree.clone()),
        }
    }

    #[inline]
    pub(crate) fn snapshot(&self) -> View<'static> {
        match self {
            Self::Lsm(db) => View::Lsm(db.snapshot()),
            Self::Btree(tree) => View::Btree(tree.snapshot()),
        }
    }

    pub(crate) fn transaction(&self) -> StoreTransaction {
        match self {
            Self::Lsm(db) => StoreTransaction::Lsm(db.transaction()),
            Self::Btree(tree) => StoreTransaction::Btree(tree.transaction()),
        }
    }

    /// Runs `work` in a transaction and commits it, and again after a conflict.
    pub(crate) fn transact<T>(
        &self,
        mut work: impl FnMut(&mut StoreTransaction) -> Result<T>,
    ) -> Result<T> {
        self.transact_owned(|mut store| Ok((work(&mut store)?, store)))
    }

    /// The same for `work` that has to own the transaction, and gives it back to be committed.
    pub(crate) fn transact_owned<T, E: From<Error>>(
        &self,
        mut work: impl FnMut(StoreTransaction) -> Result<(T, StoreTransaction), E>,
    ) -> Result<T, E> {
        /// Carries either kind of error through the engine's loop.
        struct Failure<E>(E);
        impl<E: From<Error>> From<stepwell::Error> for Failure<E> {
            fn from(error: stepwell::Error) -> Self {
                Self(Error::from(error).into())
            }
        }
        // The loop only lends its transaction, and commits whichever it then finds in that place.
        macro_rules! run {
            ($handle:ident, $engine:path) => {
                $handle.transact(|place| {
                    let taken = mem::replace(place, $handle.transaction());
                    let (answer, returned) = work($engine(taken)).map_err(Failure)?;
                    match returned {
                        $engine(returned) => *place = returned,
                        // The caller has swapped it for one of another catalog.
                        other => other.commit()?,
                    }
                    Ok(answer)
                })
            };
        }
        let outcome = match self {
            Self::Lsm(db) => run!(db, StoreTransaction::Lsm),
            Self::Btree(tree) => run!(tree, StoreTransaction::Btree),
        };
        outcome.map_err(|Failure(error)| error)
    }

    pub(crate) fn delete(&self, key: &[u8]) -> stepwell::Result<()> {
        on_either!(self, handle => handle.delete(key))
    }

    pub(crate) fn delete_range(&self, range: impl KeyRange) -> stepwell::Result<()> {
        on_either!(self, handle => handle.delete_range(range))
    }

    pub(crate) fn sync(&self) -> stepwell::Result<()> {
        on_either!(self, handle => handle.sync())
    }
}

/// Each read sees the newest state.
impl Readable for Store {
    #[inline]
    fn reader(&self) -> Reader<'_> {
        match self {
            Self::Lsm(db) => Reader::Lsm(stepwell::Readable::reader(db)),
            Self::Btree(tree) => Reader::Btree(stepwell_btree::Readable::reader(tree)),
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        on_either!(self, handle => handle.fmt(f))
    }
}

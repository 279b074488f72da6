//! Opening and closing the database under a session.

use std::fs;
use std::path::{Path, PathBuf};

use stepwell::{MemoryFileSystem, Options};
use stepwell_query::sql::{Answer, Session};
use stepwell_query::{Catalog, Table};
use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::{escape, keys};

use super::prefix;
use crate::choice::Choice;
use crate::open::{Opened, Order};
use crate::retry;
use crate::sql::failure::{failure, with_result};
use crate::sql::hint;
use crate::sql::request::Request;
use crate::store::{self, Store};
use crate::writer::Writer;

/// From this size of the memtables, a writer flushes before it closes. Each later reader would replay
/// the write-ahead log, at about 80 ms for each MB of small records, and this keeps that under 0.1 s.
const FLUSH_BYTES: usize = 1 << 20;

/// A session, and the open database that it works on.
pub(super) struct Handle {
    pub(super) session: Session,
    store: Store,
    access: Access,
}

enum Access {
    /// There is no database. An empty one in memory stands in, for statements that read no table.
    Absent {
        why: String,
    },
    /// While no catalog has been found, one may appear under any prefix.
    Reading {
        knows_prefix: bool,
    },
    Writing {
        writer: Writer,
        made_dirs: Vec<PathBuf>,
    },
}

impl Handle {
    fn new(store: Store, prefix: Option<&[u8]>, access: Access) -> Outcome<Self> {
        let prefix = prefix.unwrap_or(prefix::DEFAULT);
        let catalog = match &store {
            Store::Lsm(opened) => Catalog::open(&opened.db, prefix),
            Store::Btree(tree) => Catalog::open_btree(tree, prefix),
        };
        Ok(Self { session: Session::new(&catalog.map_err(failure)?), store, access })
    }

    /// A handle with no tables, which never catches up.
    pub(super) fn in_memory() -> Outcome<Self> {
        Self::absent(None, String::new())
    }

    fn absent(prefix: Option<&[u8]>, why: String) -> Outcome<Self> {
        let db = Options::new().file_system(MemoryFileSystem::new()).open("absent")?;
        Self::new(Store::Lsm(Opened { db, order: Order::Bytewise }), prefix, Access::Absent { why })
    }

    pub(super) fn is_writable(&self) -> bool {
        matches!(self.access, Access::Writing { .. })
    }

    /// Returns false if only a new handle can show the database as it is now.
    pub(super) fn catch_up(&self) -> bool {
        match (&self.access, &self.store) {
            (Access::Absent { .. }, _) | (Access::Reading { .. }, Store::Btree(_)) => false,
            (Access::Reading { knows_prefix }, Store::Lsm(opened)) => {
                *knows_prefix && opened.db.catch_up().is_ok()
            }
            (Access::Writing { .. }, _) => true,
        }
    }

    /// Runs a statement that does not write.
    pub(super) fn read(
        &mut self,
        request: &Request<'_>,
        show: impl FnOnce(Answer<'_>) -> Outcome,
    ) -> Outcome {
        match (request.run(&mut self.session), &self.access) {
            (Ok(answer), _) if answer.columns().is_empty() => Ok(()),
            (Err(error), Access::Absent { why }) if hint::missing_table(&error).is_some() => {
                Err(Failure::usage(why))
            }
            (answer, _) => {
                let shown = answer.map_err(|error| request.failure(error)).and_then(show);
                self.store.unless_damaged(shown)
            }
        }
    }

    pub(super) fn with_tables(&self, show: impl FnOnce(&[Table]) -> Outcome) -> Outcome {
        if let Access::Absent { why } = &self.access {
            return Err(Failure::usage(why));
        }
        let shown = self.session.tables().map_err(failure).and_then(|tables| show(&tables));
        self.store.unless_damaged(shown)
    }

    pub(super) fn settle(&self) -> Outcome {
        Ok(self.store.settle()?)
    }

    /// A B+ tree needs none of this, since its close is a checkpoint.
    fn settle_if_large(&self) -> Outcome {
        if let Store::Lsm(opened) = &self.store
            && self.is_writable()
            && opened.db.stats()?.memtable_bytes >= FLUSH_BYTES
        {
            self.settle()?;
        }
        Ok(())
    }
}

/// Where the tables are.
pub(super) struct Place {
    dir: PathBuf,
    choice: Choice,
    /// For writing to an LSM store.
    options: Options,
    /// Once it has been given or found.
    prefix: Option<Vec<u8>>,
}

impl Place {
    pub(super) fn new(
        dir: &Path,
        choice: Choice,
        options: Options,
        prefix: Option<Vec<u8>>,
    ) -> Self {
        Self { dir: dir.into(), choice, options, prefix }
    }

    pub(super) fn is_vacant(&self) -> bool {
        store::is_vacant(&self.dir)
    }

    pub(super) fn explain_vacancy(&self, failure: Failure) -> Failure {
        with_result(failure, &format!("There is no database at {}.", escape::path(&self.dir)))
    }

    /// Chromium would misread a database that had the keys of a table.
    fn check_order(&self, order: Order) -> Outcome {
        if order == Order::Bytewise {
            return Ok(());
        }
        let dir = escape::path(&self.dir);
        Err(Failure::usage(format!("{dir}: this is an IndexedDB, and tables need bytewise order")))
    }

    fn find_prefix(&mut self, store: &Store) -> Outcome {
        if self.prefix.is_none() {
            self.prefix = prefix::find(store)?;
        }
        Ok(())
    }

    pub(super) fn open_to_read(&mut self) -> Outcome<Handle> {
        self.choice.engine_for(&self.dir)?;
        retry::while_overtaken(|| self.try_to_read())
    }

    fn try_to_read(&mut self) -> Outcome<Handle> {
        let store = match Store::read_only(&self.dir) {
            Ok(store) => {
                self.check_order(store.order())?;
                store
            }
            Err(failure) if self.is_vacant() => {
                return Handle::absent(self.prefix.as_deref(), failure.message);
            }
            Err(failure) => return Err(failure),
        };
        self.find_prefix(&store)?;
        let access = Access::Reading { knows_prefix: self.prefix.is_some() };
        Handle::new(store, self.prefix.as_deref(), access)
    }

    pub(super) fn open_to_write(&mut self) -> Outcome<Handle> {
        let is_missing = |dir: &&Path| matches!(dir.try_exists(), Ok(false));
        let made_dirs = self.dir.ancestors().take_while(is_missing).map(PathBuf::from).collect();
        let engine = self.choice.engine_for(&self.dir)?;
        let mut writer = Writer::open_or_create(&self.dir, engine, self.options.clone())?;
        self.check_order(writer.reader().order())?;
        let store = writer.writable()?;
        self.find_prefix(&store)?;
        let access = Access::Writing { writer, made_dirs };
        Handle::new(store, self.prefix.as_deref(), access)
    }

    /// Whether both see the same pairs in the catalog. The store numbers its writes in public only
    /// where it keeps its changes, so this compares them all.
    pub(super) fn has_same_tables(&self, a: &Handle, b: &Handle) -> Outcome<bool> {
        let range = keys::with_prefix(self.prefix.as_deref().unwrap_or(prefix::DEFAULT));
        match a.store.agrees_with(&b.store, &range).map_err(Failure::from) {
            // What the older handle saw can no longer be read, so it has to count as changed.
            Err(failure) if failure.is_overtaken => Ok(false),
            agrees => agrees,
        }
    }

    /// Syncs and closes. Directories that were made for writes that all failed are removed again.
    pub(super) fn close(&self, handle: Handle) -> Outcome {
        let settled = handle.settle_if_large();
        let Handle { session, store, access } = handle;
        drop(session);
        let Access::Writing { writer, made_dirs } = access else { return Ok(()) };
        let is_unused = !made_dirs.is_empty() && store.is_empty();
        writer.close()?;
        if is_unused {
            store::discard(&self.dir);
            made_dirs.iter().for_each(|dir| drop(fs::remove_dir(dir)));
        }
        settled
    }
}

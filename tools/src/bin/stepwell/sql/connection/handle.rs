//! Opening and closing the database under a session.

use std::fs;
use std::path::{Path, PathBuf};

use stepwell::{Db, MemoryFileSystem, Options};
use stepwell_query::sql::{Answer, Session};
use stepwell_query::{Catalog, Table};
use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::{escape, keys};

use super::prefix;
use crate::editor::{Editor, Missing};
use crate::open::{self, Order};
use crate::sql::failure::{failure, with_result};
use crate::sql::hint;
use crate::sql::request::Request;

/// From this size of the memtables, a writer flushes before it closes. Each later reader would replay
/// the write-ahead log, at about 80 ms for each MB of small records, and this keeps that under 0.1 s.
const FLUSH_BYTES: usize = 1 << 20;

/// A session, and the open database that it works on.
pub(super) struct Handle {
    pub(super) session: Session,
    db: Db,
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
        editor: Box<Editor>,
        made_dirs: Vec<PathBuf>,
    },
}

impl Handle {
    fn new(db: Db, prefix: Option<&[u8]>, access: Access) -> Outcome<Self> {
        let catalog = Catalog::open(&db, prefix.unwrap_or(prefix::DEFAULT)).map_err(failure)?;
        Ok(Self { session: Session::new(&catalog), db, access })
    }

    /// A handle with no tables, which never catches up.
    pub(super) fn in_memory() -> Outcome<Self> {
        Self::absent(None, String::new())
    }

    fn absent(prefix: Option<&[u8]>, why: String) -> Outcome<Self> {
        let db = Options::new().file_system(MemoryFileSystem::new()).open("absent")?;
        Self::new(db, prefix, Access::Absent { why })
    }

    pub(super) fn is_writable(&self) -> bool {
        matches!(self.access, Access::Writing { .. })
    }

    /// Returns false if only a new handle can show the database as it is now.
    pub(super) fn catch_up(&self) -> bool {
        match self.access {
            Access::Absent { .. } => false,
            Access::Reading { knows_prefix } => knows_prefix && self.db.catch_up().is_ok(),
            Access::Writing { .. } => true,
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
                open::unless_damaged(&self.db, shown)
            }
        }
    }

    pub(super) fn with_tables(&self, show: impl FnOnce(&[Table]) -> Outcome) -> Outcome {
        if let Access::Absent { why } = &self.access {
            return Err(Failure::usage(why));
        }
        let shown = self.session.tables().map_err(failure).and_then(|tables| show(&tables));
        open::unless_damaged(&self.db, shown)
    }

    pub(super) fn settle(&self) -> Outcome {
        self.db.flush()?;
        Ok(self.db.wait_for_background()?)
    }

    fn settle_if_large(&self) -> Outcome {
        if self.is_writable() && self.db.stats()?.memtable_bytes >= FLUSH_BYTES {
            self.settle()?;
        }
        Ok(())
    }
}

/// Where the tables are.
pub(super) struct Place {
    dir: PathBuf,
    /// For writing.
    options: Options,
    /// Once it has been given or found.
    prefix: Option<Vec<u8>>,
}

impl Place {
    pub(super) fn new(dir: &Path, options: Options, prefix: Option<Vec<u8>>) -> Self {
        Self { dir: dir.into(), options, prefix }
    }

    pub(super) fn is_vacant(&self) -> bool {
        open::is_vacant(&self.dir)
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

    fn find_prefix(&mut self, db: &Db) -> Outcome {
        if self.prefix.is_none() {
            self.prefix = prefix::find(db)?;
        }
        Ok(())
    }

    pub(super) fn open_to_read(&mut self) -> Outcome<Handle> {
        let db = match open::read_only(&self.dir) {
            Ok(opened) => {
                self.check_order(opened.order)?;
                opened.db
            }
            Err(failure) if self.is_vacant() => {
                return Handle::absent(self.prefix.as_deref(), failure.message);
            }
            Err(failure) => return Err(failure),
        };
        self.find_prefix(&db)?;
        let access = Access::Reading { knows_prefix: self.prefix.is_some() };
        Handle::new(db, self.prefix.as_deref(), access)
    }

    pub(super) fn open_to_write(&mut self) -> Outcome<Handle> {
        let is_missing = |dir: &&Path| matches!(dir.try_exists(), Ok(false));
        let made_dirs = self.dir.ancestors().take_while(is_missing).map(PathBuf::from).collect();
        let mut editor = Editor::open(&self.dir, self.options.clone(), Missing::Create)?;
        self.check_order(editor.order())?;
        let db = editor.writer()?.clone();
        self.find_prefix(&db)?;
        let access = Access::Writing { editor: editor.into(), made_dirs };
        Handle::new(db, self.prefix.as_deref(), access)
    }

    /// Whether both see the same pairs in the catalog. The store numbers its writes in public only
    /// where it keeps its changes, so this compares them all.
    pub(super) fn has_same_tables(&self, a: &Handle, b: &Handle) -> Outcome<bool> {
        let range = keys::with_prefix(self.prefix.as_deref().unwrap_or(prefix::DEFAULT));
        let [mut a, mut b] = [a, b].map(|handle| handle.db.uncached().cursor_in(range.clone()));
        a.first()?;
        b.first()?;
        while a.entry().is_some() && a.entry() == b.entry() {
            a.next()?;
            b.next()?;
        }
        Ok(a.entry() == b.entry())
    }

    /// Syncs and closes. Directories that were made for writes that all failed are removed again.
    pub(super) fn close(&self, handle: Handle) -> Outcome {
        let settled = handle.settle_if_large();
        let Handle { session, db, access } = handle;
        drop(session);
        let Access::Writing { editor, made_dirs } = access else { return Ok(()) };
        let is_unused = !made_dirs.is_empty() && db.iter().next().is_none();
        editor.close()?;
        if is_unused {
            // If this fails, what stays is an empty database.
            let _ = Options::new().destroy(&self.dir);
            made_dirs.iter().for_each(|dir| drop(fs::remove_dir(dir)));
        }
        settled
    }
}

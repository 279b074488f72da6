//! `leveldb_t`: opening, closing, compacting, destroying and repairing.

use std::io;
use std::ops::Bound::Included;
use std::path::Path;
use std::sync::Arc;

use stepwell::{Db, Error, ErrorKind};

use crate::callbacks::Leases;
use crate::diagnostics::Diagnostics;
use crate::memory::{Text, bound};
use crate::options::{Options, Prepared};
use crate::status::{ErrorOut, Failure, Result, guard};
use crate::system;

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub(crate) struct Database {
    pub(crate) db: Db,
    /// Made once, so that a read without `fill_cache` touches no reference count.
    pub(crate) uncached: Db,
    pub(crate) diagnostics: Arc<Diagnostics>,
    /// Released after [`Drop::drop`] has closed the engine, which then calls no callback. `None` in a
    /// [tracked](Self::tracked) handle, which closes nothing.
    leases: Option<Leases>,
}

impl Database {
    /// Another handle to the same database, which remembers its last write.
    pub(crate) fn tracked(&self) -> Self {
        let (db, diagnostics) = (self.db.tracked(), self.diagnostics.clone());
        Self { uncached: db.uncached(), db, diagnostics, leases: None }
    }

    /// For functions that have no `errptr`: a failure of `work` goes to the log.
    pub(crate) fn logging<T>(&self, what: &str, work: impl FnOnce() -> Result<T>) -> Option<T> {
        let log = |failure| self.diagnostics.report(format_args!("{what} failed: {failure}"));
        guard(work).map_err(log).ok()
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if self.leases.is_some() {
            self.logging("closing", || Ok(self.db.close()?));
            self.diagnostics.close();
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_open(
    options: &Options,
    name: Text,
    error: ErrorOut<'_>,
) -> Option<Box<Database>> {
    error.catch(|| {
        let name = name.path();
        let dir = options.env.directory(&name);
        let Prepared { options: engine, diagnostics, leases } = options.prepare(&name)?;
        let db = engine.open(dir).map_err(|error| refusal(error, options, dir))?;
        diagnostics.report(format_args!("Stepwell {VERSION} has opened the database"));
        Ok(Box::new(Database { uncached: db.uncached(), db, diagnostics, leases: Some(leases) }))
    })
}

/// LevelDB's own words, for the refusals that programs tell apart by them.
fn refusal(error: Error, options: &Options, dir: &Path) -> Failure {
    let shown = dir.display();
    match error.kind() {
        ErrorKind::AlreadyExists => {
            Failure::invalid(format_args!("{shown}: exists (error_if_exists is true)"))
        }
        ErrorKind::NotFound | ErrorKind::NotADatabase => match obstacle_to_lock(options, dir) {
            Some(cause) => Failure::io(format_args!("{shown}/LOCK: {cause}")),
            None if options.create_if_missing => error.into(),
            None => Failure::invalid(format_args!(
                "{shown}: does not exist (create_if_missing is false)"
            )),
        },
        _ => error.into(),
    }
}

/// LevelDB creates `LOCK` before it looks for a database, so a path where that cannot be done is an
/// I/O error there. We look first, and so have to ask.
fn obstacle_to_lock(options: &Options, dir: &Path) -> Option<io::Error> {
    if !options.env.is_system() || options.read_only {
        return None;
    }
    system::check_writable(dir).err().filter(|cause| cause.kind() != io::ErrorKind::NotFound)
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_close(_: Option<Box<Database>>) {}

#[unsafe(no_mangle)]
extern "C" fn stepwell_log(db: &Database, message: Text) {
    db.diagnostics.report(String::from_utf8_lossy(message.bytes()));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn leveldb_compact_range(
    db: &Database,
    first: *const u8,
    first_len: usize,
    last: *const u8,
    last_len: usize,
) {
    // SAFETY: by the contract each key is null or has its length.
    let range = unsafe { (bound(first, first_len, Included), bound(last, last_len, Included)) };
    db.logging("compacting", || Ok(db.db.compact(range)?));
}

/// As in LevelDB, it is no error that there is nothing to destroy or repair. Programs do either
/// before their first open.
fn finds_no_database(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADatabase)
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_destroy_db(options: &Options, name: Text, error: ErrorOut<'_>) {
    // Only the file system matters, so callbacks that are already destroyed do no harm.
    let (env, name, mut leases) = (&options.env, name.path(), Leases::default());
    let options = stepwell::Options::new().file_system(env.lease(&name, &mut leases));
    error.catch(|| match options.destroy(env.directory(&name)) {
        Err(error) if finds_no_database(&error) => Ok(()),
        outcome => Ok(outcome?),
    });
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_repair_db(options: &Options, name: Text, error: ErrorOut<'_>) {
    error.catch(|| {
        let name = name.path();
        let dir = options.env.directory(&name);
        let prepared = options.prepare(&name)?;
        let report = match prepared.options.repair(dir) {
            Err(error) if finds_no_database(&error) => return Ok(()),
            outcome => outcome?,
        };
        let log = &prepared.diagnostics;
        for damage in &report.damage {
            let file = damage.path().unwrap_or(dir);
            log.report(format_args!("repair found damage in {file:?}: {}", damage.message()));
        }
        for keys in &report.lost {
            log.report(format_args!("repair lost writes to {keys}"));
        }
        for keys in &report.stale {
            log.report(format_args!("repair may have brought back older values of {keys}"));
        }
        let (pairs, files) = (report.pairs, report.set_aside.len());
        log.report(format_args!("repair kept {pairs} pairs, and moved {files} files to lost/"));
        Ok(())
    });
}

//! An env, and its functions for names and directories.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::ptr;
use std::sync::Arc;

use stepwell::{FileSystem, MemoryFileSystem, OsFileSystem};

use super::custom::CustomFiles;
use super::session::{Functions, Session};
use super::spelling;
use crate::callbacks::{Callbacks, Destructor, Leases, State};
use crate::memory::{Text, hand_over};
use crate::status::{ErrorOut, Failure, guard};
use crate::system;

#[derive(Clone)]
pub(crate) struct Env {
    pub(crate) files: Arc<dyn FileSystem>,
    pub(super) kind: Kind,
}

#[derive(Clone)]
pub(super) enum Kind {
    System,
    Memory(MemoryFileSystem),
    Custom(Arc<Callbacks<Functions>>),
}

impl Default for Env {
    fn default() -> Self {
        Self { files: Arc::new(OsFileSystem::new()), kind: Kind::System }
    }
}

impl Env {
    /// Whether its paths are the operating system's.
    pub(crate) fn is_system(&self) -> bool {
        matches!(self.kind, Kind::System)
    }

    /// The directory of the database `name`.
    pub(crate) fn directory<'a>(&self, name: &'a Path) -> &'a Path {
        if self.is_system() { name } else { spelling::directory(name) }
    }

    /// The file system for one database. It calls no callback once `leases` are dropped.
    pub(crate) fn lease(&self, name: &Path, leases: &mut Leases) -> Arc<dyn FileSystem> {
        struct Ending(Arc<Session>);
        impl Drop for Ending {
            fn drop(&mut self) {
                self.0.end();
            }
        }
        let Kind::Custom(callbacks) = &self.kind else { return self.files.clone() };
        let session = Session::new(callbacks.clone(), Some(name));
        leases.hold(Ending(session.clone()));
        Arc::new(CustomFiles::new(session))
    }

    /// The file system for looking at one file.
    pub(crate) fn for_file(&self, path: &Path) -> Arc<dyn FileSystem> {
        let Kind::Custom(callbacks) = &self.kind else { return self.files.clone() };
        Arc::new(CustomFiles::new(Session::new(callbacks.clone(), None)).knowing_file(path))
    }

    /// Creates the directories above `path` if this env is in memory. LevelDB's env in memory has no
    /// directories, and so programs make none for their files.
    pub(super) fn create_parents_in_memory(&self, path: &Path) {
        let Kind::Memory(files) = &self.kind else { return };
        let parents: Vec<_> = path.ancestors().skip(1).collect();
        for parent in parents.into_iter().rev() {
            // Most are there already, and any other failure shows when the file is made.
            let _ = files.create_dir(parent);
        }
    }

    fn run<T>(
        &self,
        path: Text,
        error: ErrorOut<'_>,
        call: impl FnOnce(&dyn FileSystem, &Path) -> io::Result<T>,
    ) -> Option<T> {
        error.catch(|| {
            let path = path.path();
            call(&*self.files, &path).map_err(|cause| failure_at(&path, &cause))
        })
    }
}

/// The failure of an env's own function.
pub(crate) fn failure_at(path: &Path, cause: &io::Error) -> Failure {
    let message = format!("{}: {cause}", path.display());
    match cause.kind() {
        io::ErrorKind::NotFound => Failure::not_found(message),
        _ => Failure::caused_by(cause, message),
    }
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_create_default_env() -> Box<Env> {
    Box::default()
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_create_memory_env() -> Box<Env> {
    let files = MemoryFileSystem::new();
    Box::new(Env { files: Arc::new(files.clone()), kind: Kind::Memory(files) })
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_create(
    state: State,
    destructor: Destructor,
    functions: &Functions,
) -> Box<Env> {
    let callbacks = Callbacks::new(state, destructor, *functions);
    let files = Arc::new(CustomFiles::new(Session::new(callbacks.clone(), None)));
    Box::new(Env { files, kind: Kind::Custom(callbacks) })
}

#[unsafe(no_mangle)]
extern "C" fn leveldb_env_destroy(_: Option<Box<Env>>) {}

#[unsafe(no_mangle)]
extern "C" fn leveldb_env_get_test_directory(env: &Env) -> *mut u8 {
    let named = std::env::var_os("TEST_TMPDIR").filter(|dir| !dir.is_empty());
    let dir: OsString = match named {
        _ if matches!(env.kind, Kind::Memory(_)) => "/test".into(),
        Some(dir) => dir,
        None => system::test_directory().into(),
    };
    guard(|| {
        // It usually exists already, and any other failure shows when it is used.
        let _ = env.files.create_dir(dir.as_ref());
        hand_over(&system::path_to_c(&dir))
    })
    .unwrap_or(ptr::null_mut())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_env_list(
    env: &Env,
    dir: Text,
    state: State,
    visit: unsafe extern "C" fn(State, *const u8, usize),
    error: ErrorOut<'_>,
) {
    for name in env.run(dir, error, |files, dir| files.list(dir)).unwrap_or_default() {
        let name = system::path_to_c(&name);
        // SAFETY: the caller's function gets its own state, and a name that outlives the call.
        unsafe { visit(state, name.as_ptr(), name.len()) }
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_file_size(env: &Env, path: Text, error: ErrorOut<'_>) -> u64 {
    env.run(path, error, |files, path| files.file_size(path)).unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_rename(env: &Env, from: Text, to: Text, error: ErrorOut<'_>) {
    env.run(from, error, |files, from| {
        env.create_parents_in_memory(&to.path());
        files.rename(from, &to.path())
    });
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_remove_file(env: &Env, path: Text, error: ErrorOut<'_>) {
    env.run(path, error, |files, path| files.remove_file(path));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_create_dir(env: &Env, path: Text, error: ErrorOut<'_>) {
    env.run(path, error, |files, path| files.create_dir(path));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_remove_dir(env: &Env, path: Text, error: ErrorOut<'_>) {
    env.run(path, error, |files, path| files.remove_dir(path));
}

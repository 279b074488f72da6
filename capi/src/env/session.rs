//! One database's calls to an env of the caller's.
//!
//! The caller may destroy its env once the database is closed. But an iterator, or a thread that is
//! just ending, may hold a table for longer. So the end of a session closes the files that remain, and
//! later calls fail without reaching the env.

use std::collections::HashMap;
use std::ffi::{CString, OsString, c_char, c_int};
use std::io;
use std::path::{Path, PathBuf};
use std::process;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::mode::Mode;
use super::spelling;
use crate::callback_file::{CallbackFile, FileFunctions};
use crate::callbacks::{Callbacks, State};
use crate::memory::array;
use crate::status::{ErrorIn, Failure};
use crate::system;

type OnPath = unsafe extern "C" fn(State, *const c_char, &mut ErrorIn);
type AddName = unsafe extern "C" fn(&mut Vec<OsString>, *const u8, usize);

/// `stepwell_env_functions_t`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Functions {
    open: unsafe extern "C" fn(State, *const c_char, c_int, &mut ErrorIn) -> State,
    exists: unsafe extern "C" fn(State, *const c_char) -> u8,
    list: unsafe extern "C" fn(State, *const c_char, &mut Vec<OsString>, AddName, &mut ErrorIn),
    file_size: unsafe extern "C" fn(State, *const c_char, &mut ErrorIn) -> u64,
    rename: unsafe extern "C" fn(State, *const c_char, *const c_char, &mut ErrorIn),
    remove_file: OnPath,
    create_dir: OnPath,
    remove_dir: OnPath,
    file: FileFunctions,
}

type Slot = Arc<RwLock<CallbackFile>>;

pub(super) struct Session {
    /// Each call to the env holds it shared. `None` after the end.
    env: RwLock<Option<Arc<Callbacks<Functions>>>>,
    /// The open files, by their addresses.
    files: Mutex<HashMap<usize, Slot>>,
    /// The database's name, as the caller spelled it.
    name: Option<PathBuf>,
    process: u32,
}

impl Session {
    pub(super) fn new(env: Arc<Callbacks<Functions>>, name: Option<&Path>) -> Arc<Self> {
        let (env, name) = (Some(env).into(), name.map(Path::to_owned));
        Arc::new(Self { env, files: Mutex::default(), name, process: process::id() })
    }

    fn c_path(&self, path: &Path) -> io::Result<CString> {
        Ok(CString::new(match &self.name {
            Some(name) => spelling::spell(name, path),
            None => system::path_to_c(path.as_os_str()),
        })?)
    }

    /// Waits for the calls under way, and closes every file.
    pub(super) fn end(&self) {
        // In a forked child, a thread that it does not have may hold the locks.
        if self.process == process::id() {
            let env = self.env.write().unwrap_or_else(PoisonError::into_inner).take();
            let files = std::mem::take(&mut *self.lock_files());
            files.values().for_each(|slot| drop(close(slot)));
            drop(env);
        }
    }

    fn lock_files(&self) -> std::sync::MutexGuard<'_, HashMap<usize, Slot>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn call<T>(
        &self,
        path: &Path,
        call: impl FnOnce(&Functions, State, *const c_char, &mut ErrorIn) -> T,
    ) -> io::Result<T> {
        let (env, path) =
            (self.env.read().unwrap_or_else(PoisonError::into_inner), self.c_path(path)?);
        let env = env.as_ref().ok_or_else(|| Failure::io("the database is closed"))?;
        Ok(ErrorIn::of(|error| call(&env.functions, env.state, path.as_ptr(), error))?)
    }

    pub(super) fn open(self: &Arc<Self>, path: &Path, mode: Mode) -> io::Result<OpenFile> {
        let opened = self.call(path, |env, state, path, error| {
            // SAFETY: the env is alive, and by the contract a file comes of it unless it fails.
            let file = unsafe {
                let file = (env.open)(state, path, mode as c_int, error);
                (!error.is_set()).then(|| CallbackFile::new(file, env.file))?
            };
            let slot = Arc::new(RwLock::new(file));
            self.lock_files().insert(Arc::as_ptr(&slot).addr(), slot.clone());
            Some(OpenFile { session: self.clone(), slot })
        })?;
        opened.ok_or_else(|| io::ErrorKind::Other.into())
    }

    pub(super) fn exists(&self, path: &Path) -> io::Result<bool> {
        // SAFETY: the env is alive, and the path outlives the call.
        self.call(path, |env, state, path, _| unsafe { (env.exists)(state, path) != 0 })
    }

    pub(super) fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        unsafe extern "C" fn add(names: &mut Vec<OsString>, name: *const u8, len: usize) {
            // SAFETY: by the contract the name has its length.
            names.push(system::path_from_c(unsafe { array(name, len) }).into());
        }
        let mut names = Vec::new();
        // SAFETY: as in `exists`, and `add` gets the state that it expects.
        self.call(dir, |env, state, dir, e| unsafe { (env.list)(state, dir, &mut names, add, e) })?;
        Ok(names)
    }

    pub(super) fn file_size(&self, path: &Path) -> io::Result<u64> {
        // SAFETY: as in `exists`.
        self.call(path, |env, state, path, error| unsafe { (env.file_size)(state, path, error) })
    }

    pub(super) fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let to = self.c_path(to)?;
        // SAFETY: as in `exists`.
        self.call(from, |env, state, from, e| unsafe { (env.rename)(state, from, to.as_ptr(), e) })
    }

    pub(super) fn remove_file(&self, path: &Path) -> io::Result<()> {
        // SAFETY: as in `exists`.
        self.call(path, |env, state, path, error| unsafe { (env.remove_file)(state, path, error) })
    }

    pub(super) fn create_dir(&self, path: &Path) -> io::Result<()> {
        // SAFETY: as in `exists`.
        self.call(path, |env, state, path, error| unsafe { (env.create_dir)(state, path, error) })
    }

    pub(super) fn remove_dir(&self, path: &Path) -> io::Result<()> {
        // SAFETY: as in `exists`.
        self.call(path, |env, state, path, error| unsafe { (env.remove_dir)(state, path, error) })
    }
}

fn close(slot: &Slot) -> io::Result<()> {
    slot.write().unwrap_or_else(PoisonError::into_inner).close()
}

/// A file that is open until it is dropped or its session ends.
pub(super) struct OpenFile {
    session: Arc<Session>,
    slot: Slot,
}

impl OpenFile {
    pub(super) fn with<T>(&self, work: impl FnOnce(&CallbackFile) -> T) -> T {
        work(&self.slot.read().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn close(&self) -> io::Result<()> {
        close(&self.slot)
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        // It stays listed until it is closed, so that the end of the session waits for that.
        let _ = self.close();
        self.session.lock_files().remove(&Arc::as_ptr(&self.slot).addr());
    }
}

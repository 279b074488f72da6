//! Where a database's messages go: to the caller's `leveldb_logger_t`, or else to a `LOG` file.

use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::mem;
use std::path::{Path, PathBuf};
use std::process;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use stepwell::Event;

use crate::callbacks::{Callbacks, Destructor, State};
use crate::system;

/// A `LOG` of this size becomes `LOG.old`, in place of the one before.
const MAX_LOG_SIZE: u64 = 1 << 20;

pub(crate) type Log = unsafe extern "C" fn(State, *const c_char);
pub(crate) type Logger = Arc<Callbacks<Log>>;

pub(crate) enum Sink {
    Logger(Logger),
    /// The database's directory. The lock keeps two threads from both replacing `LOG.old`.
    File(Mutex<PathBuf>),
    Nowhere,
}

impl Sink {
    /// The `LOG` in `dir`, wherever the working directory is by then.
    pub(crate) fn file_in(dir: &Path) -> Self {
        Self::File(Mutex::new(std::path::absolute(dir).unwrap_or_else(|_| dir.into())))
    }

    fn write(&self, message: impl Display) {
        match self {
            Self::Logger(logger) => {
                let line = CString::new(message.to_string().replace('\0', "\\0"));
                // SAFETY: `logger` keeps the state alive, and the line outlives the call.
                unsafe { (logger.functions)(logger.state, line.unwrap_or_default().as_ptr()) }
            }
            // A failure to log has nowhere left to be reported.
            Self::File(dir) => drop(append(&lock(dir), &format!("{} {message}\n", timestamp()))),
            Self::Nowhere => {}
        }
    }
}

/// Shared with iterators, which may outlive the database.
pub(crate) struct Diagnostics {
    /// A thread that writes a message holds a clone of the `Arc` and no lock, so that a logger may
    /// itself cause a message.
    sink: Mutex<Arc<Sink>>,
    message_ended: Condvar,
    has_logger: bool,
    /// The id of the process that opened the database. A forked child logs nothing, since a thread
    /// that did not survive the fork may hold the locks.
    process: u32,
}

impl Diagnostics {
    pub(crate) fn new(sink: Sink) -> Arc<Self> {
        let (has_logger, process) = (matches!(sink, Sink::Logger(_)), process::id());
        let (sink, message_ended) = (Mutex::new(Arc::new(sink)), Condvar::new());
        Arc::new(Self { sink, message_ended, has_logger, process })
    }

    /// Routine work is told only to a logger, so a healthy database adds one line to `LOG` when
    /// it is opened, and no more.
    pub(crate) fn event(&self, event: Event<'_>) {
        let is_routine = matches!(event, Event::Flushed { .. } | Event::Compacted { .. });
        if !is_routine || self.has_logger {
            self.report(event);
        }
    }

    #[cold]
    pub(crate) fn report(&self, message: impl Display) {
        if self.process == process::id() {
            let sink = lock(&self.sink).clone();
            sink.write(message);
            let _locked = lock(&self.sink);
            drop(sink);
            self.message_ended.notify_all();
        }
    }

    /// Waits for messages under way, and discards later ones.
    pub(crate) fn close(&self) {
        if self.process == process::id() {
            let mut locked = lock(&self.sink);
            let sink = mem::replace(&mut *locked, Arc::new(Sink::Nowhere));
            // The lock is dropped first, so that the logger's destructor runs without it.
            drop(self.message_ended.wait_while(locked, |_| Arc::strong_count(&sink) > 1));
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn append(dir: &Path, line: &str) -> io::Result<()> {
    let path = dir.join("LOG");
    if fs::metadata(&path).is_ok_and(|log| log.len() + line.len() as u64 > MAX_LOG_SIZE) {
        fs::rename(&path, dir.join("LOG.old"))?;
    }
    system::file_options().append(true).create(true).open(path)?.write_all(line.as_bytes())
}

/// Local time, laid out as in LevelDB's `LOG`.
fn timestamp() -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let time = system::local_time(now.as_secs());
    let date = format!("{}/{:02}/{:02}", time.tm_year + 1900, time.tm_mon + 1, time.tm_mday);
    let micros = now.subsec_micros();
    format!("{date}-{:02}:{:02}:{:02}.{micros:06}", time.tm_hour, time.tm_min, time.tm_sec)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_logger_create(
    state: State,
    destructor: Destructor,
    log: Log,
) -> Box<Logger> {
    Box::new(Callbacks::new(state, destructor, log))
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_logger_destroy(_: Option<Box<Logger>>) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_file_stays_bounded_and_keeps_the_latest_message() {
        let dir = tempfile::tempdir().unwrap();
        let diagnostics = Diagnostics::new(Sink::file_in(dir.path()));
        for n in 0..400 {
            diagnostics.report(format_args!("{n:10000}"));
        }
        diagnostics.close();
        diagnostics.report("after the close");

        let files = fs::read_dir(dir.path()).unwrap();
        let sizes: Vec<_> = files.map(|file| file.unwrap().metadata().unwrap().len()).collect();
        assert!(sizes.len() == 2 && sizes.iter().all(|&size| size <= MAX_LOG_SIZE), "{sizes:?}");
        assert!(fs::read_to_string(dir.path().join("LOG")).unwrap().ends_with(" 399\n"));
    }
}

//! `stepwell.read_history`, and the iterator that it returns.
//!
//! The inspector calls its visitor, where Python wants to ask for the next record. So the inspector
//! runs on a thread of its own, a little ahead of the caller.

use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::{mem, process, thread, vec};

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use stepwell::inspect::Inspector;

use crate::arguments::{self, flag};
use crate::error::{Outcome, catch_panic, exception};
use crate::exclusive::Exclusive;
use crate::inspection::Findings;
use crate::interpreter::cancellation::Cancellation;
use crate::interpreter::{gil, signals};
use crate::order::Order;
use crate::range::{Bounds, RangeKeywords};
use crate::reports::{self, Record};

/// Records cross between the threads so many bytes at a time.
const PART_SIZE: usize = 64 << 10;

type Part = Outcome<Vec<Record>>;

/// Every `Record` in a range that is still on disk, by key and then newest first.
///
/// `name` is a database's directory, or one SSTable or write-ahead log. This takes no lock and changes
/// no file. With `salvage` it reads around damage, where it would raise `CorruptionError`.
#[pyfunction]
#[pyo3(signature = (
    name, *, start=None, stop=None, include_start=true, include_stop=false, prefix=None, salvage=false,
))]
pub(crate) fn read_history(
    name: &Bound<'_, PyAny>,
    start: Option<&[u8]>,
    stop: Option<&[u8]>,
    #[pyo3(from_py_with = flag)] include_start: bool,
    #[pyo3(from_py_with = flag)] include_stop: bool,
    prefix: Option<&[u8]>,
    #[pyo3(from_py_with = flag)] salvage: bool,
) -> PyResult<History> {
    let (py, path) = (name.py(), arguments::path(name)?);
    let bounds = RangeKeywords { start, stop, include_start, include_stop, prefix }.within(&[])?;
    let findings = Findings::default();
    let options = findings.inspector_options(&Order::Bytewise).salvage(salvage);
    let inspector = gil::released(py, || Ok(options.open(path)?))?;

    let (sender, parts) = mpsc::sync_channel(1);
    let cancellation = Cancellation::default();
    let for_thread = cancellation.clone();
    let started = thread::Builder::new().name("stepwell-history".into()).spawn(move || {
        for_thread.bind_to_this_thread();
        if let Err(failure) = catch_panic(|| send_records(&inspector, bounds, &sender)) {
            _ = sender.send(Err(failure));
        }
    });
    started
        .map_err(|cause| exception(py, "IOError", format_args!("no thread can start: {cause}")))?;
    let stream = Stream { parts, part: Vec::new().into_iter(), cancellation };
    let stream = Some(Exclusive::new("history", stream));
    Ok(History { stream, findings, process: process::id() })
}

fn send_records(inspector: &Inspector, bounds: Bounds, sender: &SyncSender<Part>) -> Outcome<()> {
    let (mut part, mut size) = (Vec::new(), 0);
    let visited = inspector.history(bounds, |record, state| {
        size += size_of::<Record>() + record.key.len() + record.value.map_or(0, <[u8]>::len);
        part.push(Record::new(record, state));
        if size >= PART_SIZE {
            size = 0;
            if sender.send(Ok(mem::take(&mut part))).is_err() {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    });
    // The records before an error come first.
    _ = sender.send(Ok(part));
    Ok(visited?)
}

struct Stream {
    parts: Receiver<Part>,
    part: vec::IntoIter<Record>,
    cancellation: Cancellation,
}

impl Stream {
    fn next<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        loop {
            if let Some(record) = self.part.as_slice().first() {
                // Making the object runs Python code, where a signal's handler may raise.
                let record = reports::record(py, record)?;
                self.part.next();
                return Ok(Some(record));
            }
            match signals::receive(py, &mut self.parts)? {
                Some(Ok(part)) => self.part = part.into_iter(),
                Some(Err(failure)) => return Err(failure.into_exception(py)),
                None => return Ok(None),
            }
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.cancellation.request();
    }
}

/// The records of `read_history`. It holds their files open until it ends or is closed.
#[pyclass(frozen, module = "stepwell")]
pub(crate) struct History {
    /// `None` only while it is dropped.
    stream: Option<Exclusive<Stream>>,
    findings: Findings,
    /// A forked child lacks the inspector's thread, which may have held the channel's lock.
    process: u32,
}

impl History {
    fn own_stream(&self, py: Python<'_>) -> PyResult<&Exclusive<Stream>> {
        let stream = self.stream.as_ref().filter(|_| self.process == process::id());
        let message = "the history belongs to the parent of this process";
        stream.ok_or_else(|| exception(py, "ClosedError", message))
    }
}

#[pymethods]
impl History {
    /// A `Finding` for each fault that it has read around so far.
    fn findings<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        self.own_stream(py)?;
        self.findings.list(py)
    }

    /// Stops reading, and closes the files.
    fn close(&self, py: Python<'_>) {
        if let Ok(stream) = self.own_stream(py) {
            stream.close(py);
        }
    }

    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.own_stream(py)?.with(py, |stream| stream.next(py))
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) {
        self.close(py);
    }
}

impl Drop for History {
    fn drop(&mut self) {
        if self.process != process::id() {
            mem::forget(self.stream.take());
        }
    }
}

//! The writes that databases and prefixed databases share.

use std::time::{Duration, Instant};

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use stepwell::TransactOptions;

use crate::arguments::{self, duration, flag, optional_value};
use crate::batch::{BatchOptions, WriteBatch};
use crate::bulk_load::bulk_load;
use crate::error::invalid;
use crate::interpreter::callback;
use crate::objects;
use crate::order::Order;
use crate::range::RangeKeywords;
use crate::readable::Readable;
use crate::snapshot::Snapshot;
use crate::transaction::{CommitMode, Transaction, transact};

/// A longer timeout is this one, which every clock can add to the present.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(30 * 365 * 24 * 3600);

/// The reads and writes of a `DB` and a `PrefixedDB`.
#[pyclass(frozen, subclass, extends = Readable, module = "stepwell")]
pub(crate) struct Writable;

#[inline]
fn write(this: &Bound<'_, Writable>, key: &[u8], value: Option<&[u8]>, sync: bool) -> PyResult<()> {
    let target = this.as_super().get();
    let (connection, scope) = (target.connection(), target.scope());
    connection.call(this.py(), || {
        let key = scope.key(key);
        connection.order().check_key(&key);
        if !sync {
            return Ok(scope.write_db(connection.db(), &key, value)?);
        }
        let mut batch = stepwell::WriteBatch::new();
        scope.write_batch(&mut batch, &key, value);
        Ok(connection.db().write_sync(&batch)?)
    })
}

#[pymethods]
impl Writable {
    /// Sets `key` to `value`. That survives a crash of the process, and with `sync` a power cut.
    #[pyo3(signature = (key, value, *, sync=false))]
    fn put(
        this: &Bound<'_, Self>,
        key: &[u8],
        #[pyo3(from_py_with = arguments::value)] value: Bound<'_, PyBytes>,
        #[pyo3(from_py_with = flag)] sync: bool,
    ) -> PyResult<()> {
        write(this, key, Some(value.as_bytes()), sync)
    }

    /// Removes `key`, if it is there.
    #[pyo3(signature = (key, *, sync=false))]
    fn delete(
        this: &Bound<'_, Self>,
        key: &[u8],
        #[pyo3(from_py_with = flag)] sync: bool,
    ) -> PyResult<()> {
        write(this, key, None, sync)
    }

    /// An empty batch. With `transaction`, a `with` block that raises writes nothing of it.
    #[pyo3(signature = (*, transaction=false, sync=false))]
    fn write_batch(
        this: &Bound<'_, Self>,
        #[pyo3(from_py_with = flag)] transaction: bool,
        #[pyo3(from_py_with = flag)] sync: bool,
    ) -> PyResult<WriteBatch> {
        let (py, target) = (this.py(), this.as_super().get());
        target.connection().check_open(py)?;
        Ok(WriteBatch::new(py, target, BatchOptions { transaction, sync }))
    }

    /// The pairs as they are now, for reads that must agree with each other.
    fn snapshot<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, Snapshot>> {
        Snapshot::of(this.py(), this.as_super().get())
    }

    /// Replaces the value of `key` with `function(value)`, and returns the new one.
    ///
    /// None stands for no value, so returning it deletes the key. The function runs once, while all
    /// other writes wait. It may read the database, and cannot write to it.
    fn update<'py>(
        this: &Bound<'py, Self>,
        key: &[u8],
        function: Py<PyAny>,
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let (py, target) = (this.py(), this.as_super().get());
        let (connection, key) = (target.connection(), target.scope().key(key));
        let change = |old: Option<&[u8]>| {
            Ok(callback::run(|py| {
                let new = function.bind(py).call1((objects::optional_bytes(py, old)?,))?;
                Ok(optional_value(&new)?.map(|new| new.as_bytes().to_vec()))
            })?)
        };
        let new = connection.call(py, || {
            connection.order().check_key(&key);
            target.scope().update(connection.db(), &key, change)
        })?;
        objects::optional_bytes(py, new.as_deref())
    }

    /// Sets `key` to `new` if its value is `expected`, and says whether it was. None stands for no value.
    fn compare_and_swap(
        this: &Bound<'_, Self>,
        key: &[u8],
        #[pyo3(from_py_with = optional_value)] expected: Option<Bound<'_, PyBytes>>,
        #[pyo3(from_py_with = optional_value)] new: Option<Bound<'_, PyBytes>>,
    ) -> PyResult<bool> {
        let target = this.as_super().get();
        let (connection, key) = (target.connection(), target.scope().key(key));
        let expected = expected.as_ref().map(|value| value.as_bytes());
        let new = new.as_ref().map(|value| value.as_bytes());
        connection.call(this.py(), || {
            connection.order().check_key(&key);
            Ok(target.scope().compare_and_swap(connection.db(), &key, expected, new)?)
        })
    }

    /// Begins a transaction. With `sync`, its commit survives a power cut.
    #[pyo3(signature = (*, sync=false))]
    fn transaction<'py>(
        this: &Bound<'py, Self>,
        #[pyo3(from_py_with = flag)] sync: bool,
    ) -> PyResult<Bound<'py, Transaction>> {
        let (py, origin) = (this.py(), this.as_super().get());
        let connection = origin.connection();
        let transaction = connection.call(py, || Ok(connection.db().transaction()))?;
        let commit_mode = if sync { CommitMode::Synced } else { CommitMode::Unsynced };
        Transaction::new(py, origin, transaction, commit_mode)
    }

    /// Calls `function(transaction)`, commits, and returns the function's result.
    ///
    /// After a conflict it does so again, so the function should have no other effects. It gives up
    /// with `ConflictError` after 500 attempts, or else with `TimedOutError` after `timeout` seconds.
    #[pyo3(signature = (function, *, timeout=None, sync=false))]
    fn transact(
        this: &Bound<'_, Self>,
        function: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = duration)] timeout: Option<Duration>,
        #[pyo3(from_py_with = flag)] sync: bool,
    ) -> PyResult<Py<PyAny>> {
        let mut options = TransactOptions::new().sync(sync);
        if let Some(timeout) = timeout {
            options = options.deadline(Instant::now() + timeout.min(LONGEST_TIMEOUT));
        }
        transact(this.as_super().get(), function, options)
    }

    /// Removes at once the pairs that `iterator` yields for the same keywords.
    ///
    /// It needs a bound, so that a stray None erases nothing: `prefix=b""` removes all pairs.
    /// That survives a power cut. For a few thousand keys, a batch of deletes is cheaper.
    #[pyo3(signature = (*, start=None, stop=None, include_start=true, include_stop=false, prefix=None))]
    fn delete_range(
        this: &Bound<'_, Self>,
        start: Option<&[u8]>,
        stop: Option<&[u8]>,
        #[pyo3(from_py_with = flag)] include_start: bool,
        #[pyo3(from_py_with = flag)] include_stop: bool,
        prefix: Option<&[u8]>,
    ) -> PyResult<()> {
        let (py, target) = (this.py(), this.as_super().get());
        let (connection, scope) = (target.connection(), target.scope().clone());
        connection.check_open(py)?;
        if start.or(stop).or(prefix).is_none() {
            return Err(PyTypeError::new_err(
                "give start, stop or prefix; prefix=b\"\" is all pairs",
            ));
        }
        let has_prefix =
            prefix.is_some_and(|prefix| !prefix.is_empty()) || !scope.whole_prefix().is_empty();
        if has_prefix && !matches!(connection.order(), Order::Bytewise) {
            return Err(invalid(py, "under a comparator, the keys with a prefix are no range"));
        }
        let range = RangeKeywords { start, stop, include_start, include_stop, prefix };
        let bounds = range.within(scope.added_prefix())?;
        connection.call(py, || {
            [start, stop].into_iter().flatten().for_each(|key| connection.order().check_key(key));
            Ok(())
        })?;
        connection.call_interruptibly(py, move |db| Ok(scope.delete_range(db, bounds)?))
    }

    /// Writes `(key, value)` tuples, in ascending order of keys, straight into SSTables. Returns their number.
    ///
    /// They appear all at once, and survive a power cut. After an exception there is none of them,
    /// unless a signal's handler raised it during the commit. Other writes wait meanwhile, so `pairs`
    /// and signals' handlers may read the database, and cannot write to it or close it.
    fn bulk_load(this: &Bound<'_, Self>, pairs: &Bound<'_, PyAny>) -> PyResult<usize> {
        bulk_load(this.as_super().get(), pairs)
    }
}

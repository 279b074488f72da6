//! `stepwell.Transaction`, and running a function in transactions until one commits.

use std::mem;
use std::sync::Arc;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use stepwell::TransactOptions;

use crate::error::{Failure, invalid};
use crate::exclusive::Exclusive;
use crate::interpreter::callback;
use crate::readable::{Readable, Source};
use crate::{arguments, comparator, objects};

/// Who commits a transaction, and whether the commit syncs the write-ahead log.
#[derive(Clone, Copy)]
pub(crate) enum CommitMode {
    Unsynced,
    Synced,
    /// `transact` commits or rolls back, and its function must do neither.
    ByTransact,
}

/// Reads from one snapshot, and writes that are made together only if those reads still hold.
///
/// It sees its own writes, and locks nothing. As a context manager it commits at the end of the
/// block, or rolls back if that raises.
#[pyclass(frozen, extends = Readable, module = "stepwell")]
pub(crate) struct Transaction {
    state: Arc<Exclusive<stepwell::Transaction>>,
    commit_mode: CommitMode,
}

impl Transaction {
    pub(crate) fn new<'py>(
        py: Python<'py>,
        origin: &Readable,
        transaction: stepwell::Transaction,
        commit_mode: CommitMode,
    ) -> PyResult<Bound<'py, Self>> {
        let state = Arc::new(Exclusive::new("transaction", transaction));
        let reads = origin.with_source(py, Source::Transaction(state.clone()));
        Bound::new(py, PyClassInitializer::from(reads).add_subclass(Self { state, commit_mode }))
    }

    fn write(this: &Bound<'_, Self>, key: &[u8], value: Option<&[u8]>) -> PyResult<()> {
        let (py, reads) = (this.py(), this.as_super().get());
        let (connection, scope) = (reads.connection(), reads.scope());
        this.get().state.with(py, |transaction| {
            connection.call(py, || {
                let key = scope.key(key);
                connection.order().check_key(&key);
                Ok(scope.write_transaction(transaction, &key, value)?)
            })
        })
    }

    fn check_may_end(&self, py: Python<'_>) -> PyResult<()> {
        if matches!(self.commit_mode, CommitMode::ByTransact) {
            return Err(invalid(py, "transact ends this transaction: return to commit, or raise"));
        }
        Ok(())
    }
}

#[pymethods]
impl Transaction {
    /// Sets `key` to `value` when the transaction commits.
    fn put(
        this: &Bound<'_, Self>,
        key: &[u8],
        #[pyo3(from_py_with = arguments::value)] value: Bound<'_, PyBytes>,
    ) -> PyResult<()> {
        Self::write(this, key, Some(value.as_bytes()))
    }

    /// Removes `key` when the transaction commits.
    fn delete(this: &Bound<'_, Self>, key: &[u8]) -> PyResult<()> {
        Self::write(this, key, None)
    }

    /// Makes the writes, and ends the transaction.
    ///
    /// Raises `ConflictError`, having written nothing, if a key or a range that it read has changed.
    fn commit(this: &Bound<'_, Self>) -> PyResult<()> {
        let (py, Self { state, commit_mode }) = (this.py(), this.get());
        this.get().check_may_end(py)?;
        let connection = this.as_super().get().connection();
        connection.check_callable(py)?;
        let transaction = state.take(py)?;
        connection.call(py, move || match commit_mode {
            CommitMode::Synced => Ok(transaction.commit_sync()?),
            _ => Ok(transaction.commit()?),
        })
    }

    /// Ends the transaction without its writes. After its end, this does nothing.
    fn rollback(&self, py: Python<'_>) -> PyResult<()> {
        self.check_may_end(py)?;
        self.state.close(py);
        Ok(())
    }

    fn __enter__(this: Bound<'_, Self>) -> PyResult<Bound<'_, Self>> {
        this.get().check_may_end(this.py())?;
        Ok(this)
    }

    #[pyo3(signature = (exception_type, _exception, _traceback, /))]
    fn __exit__(
        this: &Bound<'_, Self>,
        exception_type: Option<&Bound<'_, PyAny>>,
        _exception: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        if exception_type.is_some() || this.get().state.is_closed() {
            return this.get().rollback(this.py());
        }
        Self::commit(this)
    }
}

/// None of an `async` function has run when it returns, so its transaction would commit nothing.
fn refuse_coroutine(answer: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    if answer.is_instance(&objects::module(answer.py(), "types")?.getattr("CoroutineType")?)? {
        answer.call_method0("close")?;
        return Err(PyTypeError::new_err("transact cannot wait for an async function"));
    }
    Ok(answer)
}

/// The engine runs the attempts, since it alone can give one priority.
pub(crate) fn transact(
    origin: &Readable,
    function: &Bound<'_, PyAny>,
    options: TransactOptions,
) -> PyResult<Py<PyAny>> {
    let (py, connection, function) = (function.py(), origin.connection(), function.as_unbound());
    // Kept out here, so that the answer of a failed attempt is dropped under the GIL.
    let mut answer = py.None();
    connection.call(py, || {
        connection.db().transact_with(options, |lent| {
            // The engine lends its transaction, and Python needs one that it can keep.
            let owned = mem::replace(lent, connection.db().transaction());
            let finished = callback::run(|py| {
                let transaction = Transaction::new(py, origin, owned, CommitMode::ByTransact)?;
                py.check_signals()?;
                comparator::check_interruption()?;
                let state = &transaction.get().state;
                let returned = function.bind(py).call1((&transaction,)).and_then(refuse_coroutine);
                answer = returned.inspect_err(|_| state.close(py))?.unbind();
                state.take(py).inspect_err(|_| state.close(py))
            });
            *lent = finished?;
            Ok::<_, Failure>(())
        })
    })?;
    Ok(answer)
}

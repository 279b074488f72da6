//! `stepwell.Snapshot`.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arguments::flag;
use crate::position::Position;
use crate::raw_iterator::RawIterator;
use crate::readable::{Readable, Source};
use crate::shared_snapshot::SharedSnapshot;

/// A database as it was at one moment. It keeps old versions on disk until it is closed.
#[pyclass(frozen, extends = Readable, module = "stepwell")]
pub(crate) struct Snapshot(Arc<SharedSnapshot>);

impl Snapshot {
    pub(crate) fn of<'py>(py: Python<'py>, origin: &Readable) -> PyResult<Bound<'py, Self>> {
        let snapshot = SharedSnapshot::take(py, origin.connection())?;
        let reads = origin.with_source(py, Source::Snapshot(snapshot.clone()));
        Bound::new(py, PyClassInitializer::from(reads).add_subclass(Self(snapshot)))
    }
}

#[pymethods]
impl Snapshot {
    /// A raw iterator over the whole database as it is stored, whatever prefix the snapshot has.
    #[pyo3(signature = (*, verify_checksums=false, fill_cache=true))]
    fn raw_iterator(
        this: &Bound<'_, Self>,
        #[pyo3(from_py_with = flag)] verify_checksums: bool,
        #[pyo3(from_py_with = flag)] fill_cache: bool,
    ) -> PyResult<RawIterator> {
        _ = verify_checksums;
        let (py, reads) = (this.py(), this.as_super().get());
        let cursor = this.get().0.read(py, reads.connection(), fill_cache, |it| Ok(it.cursor()))?;
        Ok(RawIterator::new(reads.share_connection(py), cursor))
    }

    /// Its place in the database's history. The changes since then are exactly those that it lacks.
    fn position(this: &Bound<'_, Self>) -> PyResult<Position> {
        let connection = this.as_super().get().connection();
        this.get().0.read(this.py(), connection, true, stepwell::Snapshot::position).map(Position)
    }

    /// Lets compaction drop the old versions. Its iterators go on working.
    fn close(&self, py: Python<'_>) {
        self.0.close(py);
    }

    /// Another name for `close`.
    fn release(&self, py: Python<'_>) {
        self.close(py);
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) {
        self.close(py);
    }
}

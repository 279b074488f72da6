//! Feeding a bulk load from a Python iterable.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator};

use crate::interpreter::callback;
use crate::pair_buffer::PairBuffer;
use crate::readable::Readable;
use crate::{arguments, comparator};

/// Pairs are fetched so many bytes at a time. Getting the GIL back can take 5 ms, and a
/// load writes about this much in that time.
const PART_SIZE: usize = 1 << 20;

/// Returns the number of pairs.
pub(crate) fn bulk_load(target: &Readable, pairs: &Bound<'_, PyAny>) -> PyResult<usize> {
    let (py, connection, scope) = (pairs.py(), target.connection(), target.scope());
    let pairs = pairs.try_iter()?.unbind();
    connection.call(py, || {
        scope.bulk_load(connection.db(), |loader| {
            let (mut part, mut count) = (PairBuffer::default(), 0);
            loop {
                let has_more = callback::run(|py| refill(&mut part, pairs.bind(py)))?;
                for (key, value) in part.iter() {
                    let key = scope.key(key);
                    connection.order().check_key(&key);
                    loader.put(key, value)?;
                    comparator::check_interruption()?;
                    count += 1;
                }
                if !has_more {
                    return Ok(count);
                }
            }
        })
    })
}

/// False once `pairs` has ended.
fn refill(part: &mut PairBuffer, pairs: &Bound<'_, PyIterator>) -> PyResult<bool> {
    part.clear();
    let mut has_more = false;
    for pair in pairs {
        let (key, value) = unpack(&pair?)?;
        part.push(key.as_bytes(), arguments::value(&value)?.as_bytes());
        if part.size() >= PART_SIZE {
            has_more = true;
            break;
        }
    }
    pairs.py().check_signals()?;
    Ok(has_more)
}

fn unpack<'py>(pair: &Bound<'py, PyAny>) -> PyResult<(Bound<'py, PyBytes>, Bound<'py, PyAny>)> {
    pair.extract().map_err(|_| {
        PyTypeError::new_err("a bulk load takes tuples of a key, which is bytes, and a value")
    })
}

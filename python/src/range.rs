//! The keywords that choose a range of keys.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

pub(crate) type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

pub(crate) struct RangeKeywords<'a> {
    pub(crate) start: Option<&'a [u8]>,
    pub(crate) stop: Option<&'a [u8]>,
    pub(crate) include_start: bool,
    pub(crate) include_stop: bool,
    pub(crate) prefix: Option<&'a [u8]>,
}

impl RangeKeywords<'_> {
    pub(crate) const ALL: Self =
        Self { start: None, stop: None, include_start: true, include_stop: false, prefix: None };

    /// The range among the keys that begin with `outer`, in whole keys.
    pub(crate) fn within(&self, outer: &[u8]) -> PyResult<Bounds> {
        if let Some(prefix) = self.prefix {
            if self.start.is_some() || self.stop.is_some() {
                return Err(PyTypeError::new_err("give either prefix, or start and stop"));
            }
            return Ok(with_prefix(&[outer, prefix].concat()));
        }
        let bound = |key: Option<&[u8]>, is_included, otherwise| match key {
            Some(key) if is_included => Included([outer, key].concat()),
            Some(key) => Excluded([outer, key].concat()),
            None => otherwise,
        };
        let (first, end) = with_prefix(outer);
        Ok((bound(self.start, self.include_start, first), bound(self.stop, self.include_stop, end)))
    }
}

fn with_prefix(prefix: &[u8]) -> Bounds {
    // Under another comparator, the empty key need not be the first.
    let start = if prefix.is_empty() { Unbounded } else { Included(prefix.to_vec()) };
    let Some(last) = prefix.iter().rposition(|&byte| byte != 0xff) else {
        return (start, Unbounded);
    };
    let mut successor = prefix[..=last].to_vec();
    successor[last] += 1;
    (start, Excluded(successor))
}

//! Setting up the engine's inspector, and collecting what it finds.

use std::sync::{Arc, Mutex, PoisonError};

use pyo3::prelude::*;
use stepwell::inspect::{Finding, Options};

use crate::interpreter::cancellation;
use crate::order::Order;
use crate::reports;

/// The mutex is held only to add or to copy, and never while waiting for anything else.
#[derive(Default)]
pub(crate) struct Findings(Arc<Mutex<Vec<Finding>>>);

impl Findings {
    /// For an inspector that reports here, and that stops when its thread is cancelled.
    pub(crate) fn inspector_options(&self, order: &Order) -> Options {
        let findings = self.0.clone();
        order
            .apply_to_inspector(Options::new())
            .on_finding(move |it| findings.lock().unwrap_or_else(PoisonError::into_inner).push(it))
            .on_progress(|_| cancellation::unwind_if_requested())
    }

    pub(crate) fn list<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let findings = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        findings.iter().map(|finding| reports::finding(py, finding)).collect()
    }
}

//! What follows from a read that has failed.

use stepwell::Error;

use crate::engine::{Engine, Workspace};

/// Completes the error of a read, and keeps its transaction from committing.
#[cold]
pub(super) fn failed(engine: &Engine, workspace: Option<&Workspace>, error: Error) -> Error {
    if let Err(closed) = engine.check_open() {
        return closed;
    }
    let error = engine.pool.locate(error);
    workspace.inspect(|workspace| workspace.fail(&error));
    error
}

//! How much memory a query may use before it spills.

use std::path::PathBuf;
use std::sync::Arc;

/// The size of each buffer of a query, and where the rest goes.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    pub(crate) memory: usize,
    /// `None` for the system's temporary directory.
    pub(crate) directory: Option<Arc<PathBuf>>,
}

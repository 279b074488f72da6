//! Writing a copy of a database where there is nothing yet.

use crate::directory::listing::check_vacant;
use crate::error::Result;
use crate::fs::Directory;

/// Creates a database in a missing or empty directory by calling `fill`, and undoes that on failure.
pub(crate) fn fill_new_directory(dir: &Directory, fill: impl FnOnce() -> Result<()>) -> Result<()> {
    check_vacant(dir)?;
    let existed = dir.list()?.is_some();
    dir.create_all()?;
    // A path such as `new/../old` shows what it names only now, and must get no LOCK if it is in use.
    check_vacant(dir)?;
    let lock = dir.lock()?;
    check_vacant(dir)?;
    fill().inspect_err(|_| {
        let files = dir.list().ok().flatten().unwrap_or_default().files;
        files.into_iter().for_each(|name| dir.discard(name));
        // On some of Windows' file systems, a removed file stays in its directory while it is open.
        drop(lock);
        if !existed {
            // The first error is the one to report.
            let _ = dir.remove_if_empty();
        }
    })
}

//! Removing a database.

use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::Directory;

pub(super) fn destroy(dir: &Directory) -> Result<()> {
    let Some(listing) = dir.list()? else { return Ok(()) };
    crate::directory::listing::scan(dir)?;
    let is_proof = |name: &FileName| matches!(name, FileName::Current | FileName::Manifest(_));
    if !listing.files.iter().any(is_proof) && listing.has_other_files() {
        let message = "this folder holds other files and no database";
        return Err(Error::new(ErrorKind::NotADatabase, message).in_file(dir.path()));
    }
    let lock = dir.lock()?;
    let mut names: Vec<_> = dir.list()?.unwrap_or_default().files.into_iter().collect();
    // CURRENT goes first, so that what an interruption leaves cannot be opened as if it were whole.
    // The MANIFESTs go last, so that it can still be told from a stranger's folder.
    names.sort_by_key(|name| (*name != FileName::Current, is_proof(name)));
    for name in names.into_iter().filter(|&name| name != FileName::Lock) {
        dir.remove(name)?;
        if name == FileName::Current {
            dir.sync()?;
        }
    }
    // Otherwise a power cut could bring back some of the files, which would look like damage.
    dir.sync()?;
    dir.remove(FileName::Lock)?;
    drop(lock);
    dir.remove_if_empty()
}

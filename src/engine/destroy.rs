//! Removing a database.

use crate::directory::listing::{self, Contents};
use crate::error::Result;
use crate::format::file_name::FileName;
use crate::fs::Directory;
use crate::history::remove_all_segments;

pub(crate) fn destroy(dir: &Directory) -> Result<()> {
    match listing::scan(dir)? {
        (_, Contents::Missing) => return Ok(()),
        (listing, Contents::OtherFiles | Contents::Doubtful) => {
            return Err(listing::no_database(dir, &listing));
        }
        (_, Contents::Empty | Contents::Unfinished | Contents::Database) => {}
    }
    let lock = dir.lock()?;
    let listing = dir.list()?.unwrap_or_default();
    remove_all_segments(dir, &listing)?;
    let mut names: Vec<_> = listing.files.into_iter().collect();
    // CURRENT goes before the data, so that what an interruption leaves cannot be opened as if it
    // were whole. Before it go the files that goleveldb would follow in its place. The MANIFESTs go
    // last, so that it can still be told from a stranger's directory.
    names.sort_by_key(|name| match name {
        FileName::PendingCurrent(_) | FileName::PreviousCurrent => 0,
        FileName::Current => 1,
        FileName::Manifest(_) => 3,
        _ => 2,
    });
    for name in names.into_iter().filter(|&name| name != FileName::Lock) {
        dir.remove(name)?;
        if name.names_manifest() {
            dir.sync()?;
        }
    }
    // Otherwise a power cut could bring back some of the files, which would look like damage.
    dir.sync()?;
    dir.remove(FileName::Lock)?;
    drop(lock);
    dir.remove_if_empty()
}

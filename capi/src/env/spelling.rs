//! LevelDB names a database's files by the name that it was given, a slash and the file. It tidies
//! nothing, and an env may take `db//CURRENT` and `db/CURRENT` for different files.

use std::borrow::Cow;
use std::path::Path;

use crate::system;

/// The directory that a name stands for in an env that is not the system's. It may be empty there.
pub(super) fn directory(name: &Path) -> &Path {
    if name.as_os_str().is_empty() { Path::new("/") } else { name }
}

/// `path` as LevelDB would spell it for the database `name`.
pub(super) fn spell<'a>(name: &'a Path, path: &'a Path) -> Cow<'a, [u8]> {
    let name_bytes = system::path_to_c(name.as_os_str());
    match path.strip_prefix(directory(name)) {
        Ok(rest) if rest.as_os_str().is_empty() => name_bytes,
        Ok(rest) => {
            let parts = rest.iter().map(system::path_to_c);
            [name_bytes].into_iter().chain(parts).collect::<Vec<_>>().join(&b'/').into()
        }
        Err(_) => system::path_to_c(path.as_os_str()),
    }
}

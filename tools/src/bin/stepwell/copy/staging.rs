//! Building a database out of sight, so that a copy which is cut off opens as none.

use std::fs;
use std::io;
use std::path::Path;

use stepwell::{FileSystem, OsFileSystem};
use stepwell_tools::engine::{Engine, PAGES_FILE};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::nearby::UNFINISHED_COPY;

/// Fails unless `target` is missing or empty.
pub(super) fn check_is_free(target: &Path) -> Outcome {
    match fs::read_dir(target).map(|mut entries| entries.next()) {
        Ok(None) => Ok(()),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(cause) => Err(Failure::of_file(target, &cause)),
        Ok(Some(_)) => {
            let target = escape::path(target);
            Err(Failure::usage(format!("{target} is not empty; give a new directory")))
        }
    }
}

/// Has `build` make a closed database in the directory that it is given, and moves that to `target`.
/// If `build` fails, `target` is left as it was.
pub(super) fn create(
    target: &Path,
    engine: Engine,
    build: impl FnOnce(&Path) -> Outcome,
) -> Outcome {
    check_is_free(target)?;
    let failed = |cause: io::Error| Failure::of_file(target, &cause);
    let is_missing = |dir: &&Path| *dir != Path::new("") && matches!(dir.try_exists(), Ok(false));
    let made_dirs: Vec<_> = target.ancestors().take_while(is_missing).collect();
    // Inside the target and not beside it, since the target may be a mount point.
    let staging = target.join(UNFINISHED_COPY);
    for dir in made_dirs.iter().rev() {
        // The engine's own call, so that the directory gets a database's permissions.
        match OsFileSystem::new().create_dir(dir) {
            Err(_) if dir.is_dir() => {}
            created => created.map_err(failed)?,
        }
    }
    // Of two copies to one target, only one makes this directory.
    OsFileSystem::new().create_dir(&staging).map_err(failed)?;
    if let Err(failure) = build(&staging) {
        // If this fails too, what stays is named as unfinished.
        let _ = fs::remove_dir_all(&staging);
        made_dirs.iter().for_each(|dir| drop(fs::remove_dir(dir)));
        return Err(failure);
    }
    publish(&staging, target, engine).map_err(failed)?;
    for dir in made_dirs {
        let parent = dir.parent().filter(|&it| it != Path::new("")).unwrap_or(Path::new("."));
        OsFileSystem::new().sync_dir(parent).map_err(failed)?;
    }
    Ok(())
}

fn publish(staging: &Path, target: &Path, engine: Engine) -> io::Result<()> {
    // An open that finds the other files without this one fails, so it goes last.
    let last = match engine {
        Engine::Lsm => "CURRENT",
        Engine::Btree => PAGES_FILE,
    };
    for entry in fs::read_dir(staging)?.collect::<io::Result<Vec<_>>>()? {
        if entry.file_name() != last {
            fs::rename(entry.path(), target.join(entry.file_name()))?;
        }
    }
    OsFileSystem::new().sync_dir(target)?;
    fs::rename(staging.join(last), target.join(last))?;
    fs::remove_dir(staging)?;
    OsFileSystem::new().sync_dir(target)
}

#[cfg(test)]
mod tests {
    use stepwell::Db;
    use stepwell_btree::Tree;

    use super::*;
    use crate::store::Store;
    use crate::writer::Writer;

    fn fill(engine: Engine, dir: &Path) -> stepwell::Result<()> {
        match engine {
            Engine::Lsm => Db::open(dir)?.bulk_load(|loader| loader.put("key", "value")),
            Engine::Btree => Tree::open(dir)?.bulk_load(|loader| loader.put("key", "value")),
        }
    }

    fn assert_opens_as_nothing(dir: &Path) {
        assert!(Store::read_only(dir).is_err());
        for engine in [Engine::Lsm, Engine::Btree] {
            assert!(Writer::open_or_create(dir, engine, stepwell::Options::new()).is_err());
        }
    }

    #[test]
    fn a_copy_is_no_database_until_its_last_file_is_in_place() {
        for (engine, last) in [(Engine::Lsm, "CURRENT"), (Engine::Btree, PAGES_FILE)] {
            let target = tempfile::tempdir().unwrap();
            let target = target.path();
            let build = |dir: &Path| {
                fill(engine, dir)?;
                assert_opens_as_nothing(target);
                assert!(
                    Store::read_only(target).is_err_and(|it| it.message.contains("not finished"))
                );
                Ok(())
            };
            create(target, engine, build).unwrap();
            assert!(Store::read_only(target).unwrap().contains_key(b"key").unwrap());
            fs::create_dir(target.join(UNFINISHED_COPY)).unwrap();
            fs::rename(target.join(last), target.join(UNFINISHED_COPY).join(last)).unwrap();
            assert_opens_as_nothing(target);
        }
    }
}

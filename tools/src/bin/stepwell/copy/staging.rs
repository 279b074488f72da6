//! Building a database out of sight, so that a copy which is cut off opens as none.

use std::fs;
use std::io;
use std::path::{Component, Path, PathBuf};

use stepwell::{FileSystem, OsFileSystem};
use stepwell_tools::engine::Engine;
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::nearby::UNFINISHED_COPY;

/// Fails unless `target` is missing or empty.
pub(super) fn check_is_free(target: &Path) -> Outcome {
    check_holds_at_most(target, 0)
}

fn check_holds_at_most(target: &Path, entries: usize) -> Outcome {
    // A mount point has `lost+found`.
    let counts = |entry: &io::Result<fs::DirEntry>| {
        !entry.as_ref().is_ok_and(|entry| entry.file_name() == "lost+found")
    };
    match fs::read_dir(target).map(|listing| listing.filter(counts).nth(entries)) {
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
    let failed = |cause: io::Error| Failure::of_file(target, &cause);
    let mut made_dirs = Vec::new();
    let staged =
        create_dirs(target, &mut made_dirs).map_err(failed).and_then(|()| stage(target, build));
    let staging = staged.inspect_err(|_| {
        made_dirs.iter().rev().for_each(|dir| drop(fs::remove_dir(dir)));
    })?;
    publish(&staging, target, engine).map_err(failed)?;
    for dir in made_dirs {
        let parent = dir.parent().filter(|&it| it != Path::new("")).unwrap_or(Path::new("."));
        match OsFileSystem::new().sync_dir(parent) {
            // Its owner may let others write there without letting them read.
            Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {}
            synced => synced.map_err(failed)?,
        }
    }
    Ok(())
}

/// Creates the directories that are missing on the way to `target`, with a database's permissions.
fn create_dirs(target: &Path, made_dirs: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut dir = PathBuf::new();
    for component in target.components() {
        dir.push(component);
        if !matches!(component, Component::Normal(_)) || dir.exists() {
            continue;
        }
        match OsFileSystem::new().create_dir(&dir) {
            Ok(()) => made_dirs.push(dir.clone()),
            Err(_) if dir.is_dir() => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}

/// Returns the directory in which the database is ready. It is then all that `target` holds.
fn stage(target: &Path, build: impl FnOnce(&Path) -> Outcome) -> Outcome<PathBuf> {
    // A path such as `new/../old` shows what it names only now that its directories exist.
    check_is_free(target)?;
    // Inside the target and not beside it, since the target may be a mount point.
    let staging = target.join(UNFINISHED_COPY);
    // Of two copies to one target, only one makes this directory.
    OsFileSystem::new().create_dir(&staging).map_err(|cause| Failure::of_file(target, &cause))?;
    // Publishing would replace a file that has appeared meanwhile.
    if let Err(failure) = build(&staging).and_then(|()| check_holds_at_most(target, 1)) {
        // If this fails too, what stays is named as unfinished.
        let _ = fs::remove_dir_all(&staging);
        return Err(failure);
    }
    Ok(staging)
}

fn publish(staging: &Path, target: &Path, engine: Engine) -> io::Result<()> {
    let last = engine.defining_file();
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
    use stepwell_tools::engine::PAGES_FILE;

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
        assert!(Store::read_only(dir).is_err_and(|it| it.message.contains("not finished")));
        for engine in [Engine::Lsm, Engine::Btree] {
            assert!(Writer::open_or_create(dir, engine, stepwell::Options::new()).is_err());
        }
    }

    #[test]
    fn a_new_mount_point_counts_as_empty() {
        for engine in [Engine::Lsm, Engine::Btree] {
            let target = tempfile::tempdir().unwrap();
            fs::create_dir(target.path().join("lost+found")).unwrap();
            create(target.path(), engine, |dir| Ok(fill(engine, dir)?)).unwrap();
            assert!(Store::read_only(target.path()).unwrap().contains_key(b"key").unwrap());
        }
    }

    #[test]
    fn a_file_that_appears_in_the_target_meanwhile_is_not_replaced() {
        let target = tempfile::tempdir().unwrap();
        let current = target.path().join("CURRENT");
        let build = |dir: &Path| {
            fs::write(&current, "theirs").unwrap();
            Ok(fill(Engine::Lsm, dir)?)
        };
        let failure = create(target.path(), Engine::Lsm, build).unwrap_err();
        assert!(failure.message.contains("is not empty"));
        assert_eq!(fs::read(&current).unwrap(), b"theirs");
        assert_eq!(fs::read_dir(target.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_copy_is_no_database_until_its_last_file_is_in_place() {
        for (engine, last) in [(Engine::Lsm, "CURRENT"), (Engine::Btree, PAGES_FILE)] {
            let target = tempfile::tempdir().unwrap();
            let target = target.path();
            let build = |dir: &Path| {
                fill(engine, dir)?;
                assert_opens_as_nothing(target);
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

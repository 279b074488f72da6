//! Real processes on the real file system: a writer that is killed, and a forked child.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use stepwell_btree::{ErrorKind, Options};

use crate::generations::{batch, checked_generation};
use crate::{LOG_SIZE, PAGE, POOL, child, error_kind, settled, with_seeds};

fn options() -> Options {
    Options::new().cache_size(2 * POOL * PAGE).log_size(2 * LOG_SIZE as u64).paranoid_checks(true)
}

#[test]
fn a_writer_that_is_killed_loses_no_write_that_returned() {
    if let Some(path) = child::argument() {
        let tree = options().open(path).unwrap();
        for generation in checked_generation(&tree).unwrap() + 1.. {
            tree.write(&batch(generation)).unwrap();
            // If the parent is gone, this panics.
            println!("\nwrote {generation}");
        }
    }
    let root = tempfile::tempdir().unwrap();
    with_seeds(6, |rng| {
        let test = "processes::a_writer_that_is_killed_loses_no_write_that_returned";
        let mut writer = child::command(test, root.path()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(writer.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut written =
            lines.filter_map(|line| line.strip_prefix("wrote ")?.parse::<usize>().ok());
        let seen = written.nth(rng.usize(..60)).expect("a running writer");
        let second_open = error_kind(options().open(root.path()));
        writer.kill().and_then(|()| writer.wait()).unwrap();
        assert_eq!(second_open, Some(ErrorKind::Locked));

        // After a read-only open, the next writer has the recovery to do.
        let last = written.last().unwrap_or(seen);
        let tree = options().read_only(rng.bool()).open(root.path()).unwrap();
        assert!((last..=last + 1).contains(&checked_generation(&tree).unwrap()));
        tree.check().unwrap();
    });
    assert_eq!(settled(&options().open(root.path()).unwrap()).delete_marked_records, 0);
}

#[cfg(unix)]
mod forks {
    #![allow(unsafe_code)]

    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::path::Path;

    use stepwell_testkit::files;

    use super::*;

    /// Runs `body` in a forked child, which a signal ends if it hangs. The parent gets `kept` back.
    fn fork<T>(kept: T, body: impl FnOnce(T)) -> T {
        // SAFETY: what a child can safely do is the subject of the test.
        let pid = unsafe { libc::fork() };
        if pid == 0 {
            // SAFETY: the call has no preconditions.
            unsafe { libc::alarm(60) };
            let has_failed = catch_unwind(AssertUnwindSafe(|| body(kept))).is_err();
            // SAFETY: as above.
            unsafe { libc::_exit(has_failed.into()) }
        }
        let mut status = -1;
        // SAFETY: the pointer is to one integer.
        assert_eq!(unsafe { libc::waitpid(pid, &raw mut status, 0) }, pid);
        assert_eq!(status, 0, "the child ended with signal {}", status & 127);
        kept
    }

    fn fork_beside_a_tree(root: &Path) {
        let path = root.join("parent");
        let tree = options().open(&path).unwrap();
        (1..=50).for_each(|generation| tree.write(&batch(generation)).unwrap());
        tree.wait_for_background().and_then(|()| tree.flush()).unwrap();
        let (snapshot, mut cursor) = (tree.snapshot(), tree.cursor());
        cursor.first().and_then(|()| tree.write(&batch(51))).unwrap();

        let before = files::contents(&path);
        let (tree, ..) = fork((tree, snapshot, cursor), |(tree, snapshot, mut cursor)| {
            let calls = [
                tree.put("key", ""),
                tree.get("key").map(drop),
                tree.iter().next().transpose().map(drop),
                tree.transact(|transaction| transaction.put("key", "")),
                tree.bulk_load(|loader| loader.put("key", "")),
                tree.sync(),
                tree.flush(),
                tree.wait_for_background(),
                tree.check().map(drop),
                snapshot.get("key").map(drop),
                cursor.last(),
            ];
            assert_eq!(calls.map(error_kind), [Some(ErrorKind::Closed); 11]);
            let own = options().open(root.join("child")).unwrap();
            (1..=50).for_each(|generation| own.write(&batch(generation)).unwrap());
            assert_eq!(settled(&own).delete_marked_records, 0);
        });
        let tree = fork(tree, |tree| drop(tree.close()));
        assert!(files::contents(&path) == before, "a child has changed its parent's files");
        assert_eq!(error_kind(options().open(&path)), Some(ErrorKind::Locked));

        tree.write_sync(&batch(52)).and_then(|()| tree.close()).unwrap();
        assert_eq!(checked_generation(&options().open(&path).unwrap()).unwrap(), 52);
    }

    /// In a process of its own, where no other test holds a lock at the fork.
    #[test]
    fn a_forked_child_cannot_use_or_harm_the_tree_of_its_parent() {
        if let Some(root) = child::argument() {
            return fork_beside_a_tree(root.as_ref());
        }
        let root = tempfile::tempdir().unwrap();
        let test = "processes::forks::a_forked_child_cannot_use_or_harm_the_tree_of_its_parent";
        child::pass(child::command(test, root.path()));
    }
}

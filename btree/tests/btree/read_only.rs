//! A read-only handle beside a writer gives right answers, or `Stale`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use stepwell_btree::{ErrorKind, Options, Result, Tree};
use stepwell_testkit::disk::Verdict;
use stepwell_testkit::threads::Task;

use crate::generations::{CYCLE, batch, checked_generation};
use crate::{LOG_SIZE, PAGE, PATH, POOL, error_kind, new_tree, scaled, small};

/// `None` for `Stale`.
#[track_caller]
fn unless_stale<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Stale, "{error}")).ok()
}

fn write(tree: &Tree, generations: impl Iterator<Item = usize>) {
    generations.for_each(|generation| tree.write(&batch(generation)).unwrap());
}

#[test]
fn a_reader_keeps_its_view_until_the_writer_overwrites_a_page_that_it_needs() {
    let (disk, tree) = new_tree();
    write(&tree, 1..=CYCLE);
    tree.close().unwrap();
    let options = small(&disk).read_only(true);
    let reader = options.open(PATH).unwrap();
    let tree = small(&disk).cache_size(1024 * PAGE).log_size(64 << 20).open(PATH).unwrap();
    write(&tree, CYCLE + 1..=2 * CYCLE);
    assert_eq!(checked_generation(&reader).unwrap(), CYCLE);
    // This one has more changed pages to replay than its pool holds, and may write none of them.
    assert_eq!(checked_generation(&options.open(PATH).unwrap()).unwrap(), 2 * CYCLE);

    tree.close().unwrap();
    assert_eq!(error_kind(checked_generation(&reader)), Some(ErrorKind::Stale));
    assert_eq!(error_kind(reader.check()), Some(ErrorKind::Stale));
    assert_eq!(checked_generation(&options.open(PATH).unwrap()).unwrap(), 2 * CYCLE);
}

#[test]
fn a_writer_may_get_ahead_between_any_two_calls_of_a_reader() {
    let (disk, tree) = new_tree();
    write(&tree, 1..=CYCLE);
    let written = Arc::new(AtomicUsize::new(CYCLE));
    for (passing, ahead) in (0..30).flat_map(|passing| [(passing, 1), (passing, 12)]) {
        let (tree, shared, seen) = (tree.clone(), written.clone(), AtomicUsize::new(0));
        let (before, reader) = (written.load(SeqCst), std::thread::current().id());
        disk.intercept(move |_| {
            if std::thread::current().id() == reader && seen.fetch_add(1, SeqCst) == passing {
                write(&tree, before + 1..=before + ahead);
                shared.store(before + ahead, SeqCst);
            }
            Verdict::Proceed
        });
        let opened = small(&disk).read_only(true).paranoid_checks(true).open(PATH);
        if let Some(found) = unless_stale(opened.and_then(|reader| checked_generation(&reader))) {
            assert!((before..=before + ahead).contains(&found), "{found} after {before}");
        }
    }
    disk.heal();
}

#[test]
fn a_reader_beside_a_busy_writer_on_the_real_file_system_is_right_or_stale() {
    let root = tempfile::tempdir().unwrap();
    let options = Options::new().cache_size(4 * POOL * PAGE).log_size(4 * LOG_SIZE as u64);
    let (tree, written) = (options.open(root.path()).unwrap(), Arc::new(AtomicUsize::new(0)));
    let (progress, last) = (written.clone(), scaled(6 * CYCLE));
    let writer = Task::spawn("the writer", move || {
        write(&tree, (1..=last).inspect(|next| progress.store(next - 1, SeqCst)));
        tree.close().unwrap();
    });
    let options = options.read_only(true).paranoid_checks(true);
    while !writer.is_finished() {
        let before = written.load(SeqCst);
        let Some(reader) = unless_stale(options.open(root.path())) else { continue };
        assert!(reader.recovery_report().iter().all(|aside| !aside.is_damage));
        assert!(unless_stale(checked_generation(&reader)).is_none_or(|found| found >= before));
        unless_stale(reader.check());
    }
    writer.finish();
    assert_eq!(checked_generation(&options.open(root.path()).unwrap()).unwrap(), last);
}

//! Locks, options, `destroy`, and directories that are not the tree's.

use stepwell::FileSystem;
use stepwell_btree::{Cursor, ErrorKind, Iter, Options, Result, Snapshot, Transaction, Tree};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::files;

use crate::data::{key, load};
use crate::{PAGE, PATH, error_kind, new_tree, small};

const _: () = {
    const fn is_shared<T: Send + Sync>() {}
    const fn is_sent<T: Send + 'static>() {}
    is_shared::<(Options, Tree, Snapshot, Transaction)>();
    is_sent::<(Cursor, Iter)>();
};

#[track_caller]
fn assert_refused<T>(disk: &Disk, kind: ErrorKind, call: impl FnOnce() -> Result<T>) {
    let before = disk.contents("");
    assert_eq!(error_kind(call()), Some(kind));
    assert!(disk.contents("") == before, "{:?} became {disk:?}", before.keys());
}

#[test]
fn a_tree_is_locked_until_it_is_closed_or_its_last_handle_is_dropped() {
    let (disk, tree) = new_tree();
    assert_refused(&disk, ErrorKind::Locked, || small(&disk).open(PATH));
    assert_refused(&disk, ErrorKind::Locked, || small(&disk).destroy(PATH));
    let clone = tree.clone();
    drop(tree);
    assert_refused(&disk, ErrorKind::Locked, || small(&disk).open("data/../data/tree"));
    clone.put("key", "value").unwrap();
    clone.close().unwrap();
    assert_eq!(disk.open_files().0, 0);

    drop(small(&disk).open(PATH).unwrap());
    assert_eq!(disk.open_files().0, 0);
    assert!(small(&disk).open(PATH).unwrap().contains_key("key").unwrap());
}

#[test]
fn options_say_whether_a_tree_may_or_must_exist() {
    let disk = Disk::new();
    let options = small(&disk);
    assert!(!options.exists(PATH).unwrap());
    for options in [options.clone().create_if_missing(false), options.clone().read_only(true)] {
        assert_refused(&disk, ErrorKind::NotFound, || options.open(PATH));
        assert!(disk.list("".as_ref()).unwrap().is_empty());
    }
    options.clone().error_if_exists(true).open(PATH).unwrap().close().unwrap();
    assert!(options.exists(PATH).unwrap() && !options.exists("data").unwrap());
    assert_refused(&disk, ErrorKind::AlreadyExists, || {
        options.clone().error_if_exists(true).open(PATH)
    });
    options.create_if_missing(false).open(PATH).unwrap();
}

#[test]
fn extreme_sizes_of_pool_and_log_work() {
    for (cache_size, log_size) in [(0, 0), (usize::MAX, u64::MAX), (1, u64::MAX), (usize::MAX, 1)] {
        let tree =
            small(&Disk::new()).cache_size(cache_size).log_size(log_size).open(PATH).unwrap();
        load(&tree, 0..500, 1000);
        assert_eq!(tree.check().unwrap().pairs, 500);
        assert!(tree.stats().unwrap().cache_bytes <= cache_size.max(16 * PAGE));
    }
}

#[test]
fn reopening_many_times_leaves_no_more_files_and_pages() {
    let disk = Disk::new();
    let reopen = |n| {
        let tree = small(&disk).open(PATH).unwrap();
        tree.put(key(n % 2), key(n)).and_then(|()| tree.close()).unwrap();
        (disk.sizes(PATH).len(), disk.used())
    };
    let sizes: Vec<_> = (0..60).map(reopen).collect();
    assert!(sizes[59].0 == sizes[5].0 && sizes[59].1 <= sizes[5].1 + 2 * PAGE, "{sizes:?}");
}

#[test]
fn destroy_removes_the_files_of_the_tree_and_no_others() {
    let (disk, tree) = new_tree();
    load(&tree, 0..2000, 1000);
    let killed = disk.image().restore();
    killed.write("data/tree/notes.txt", "mine");
    small(&killed).destroy(PATH).unwrap();
    assert_eq!(Vec::from_iter(killed.sizes(PATH)), [("notes.txt".into(), 4)]);

    tree.close().unwrap();
    small(&disk).destroy(PATH).unwrap();
    assert!(disk.list("data".as_ref()).unwrap().is_empty());
}

#[test]
fn the_tree_leaves_the_directories_of_others_alone() {
    let leveldb = Disk::new();
    stepwell::Options::new().file_system(leveldb.clone()).open(PATH).unwrap().put("a", "").unwrap();
    let with = |names: &[&str]| {
        let disk = Disk::new();
        names.iter().for_each(|name| disk.write(format!("{PATH}/{name}"), "MANIFEST-000001\n"));
        disk
    };
    let cases = [
        (leveldb, ErrorKind::OtherEngine),
        (with(&["000005.ldb", "000006.log"]), ErrorKind::OtherEngine),
        (
            with(&["CURRENT", "MANIFEST-000001", "IDENTITY", "OPTIONS-000007"]),
            ErrorKind::OtherEngine,
        ),
        (
            with(&["MANIFEST-000001", "marker.manifest.000001.MANIFEST-000001"]),
            ErrorKind::OtherEngine,
        ),
        (with(&["letter.txt"]), ErrorKind::NotADatabase),
    ];
    for (disk, kind) in cases {
        assert!(!small(&disk).exists(PATH).unwrap());
        assert_refused(&disk, kind, || small(&disk).open(PATH));
        assert_refused(&disk, kind, || small(&disk).read_only(true).open(PATH));
        assert_refused(&disk, kind, || small(&disk).destroy(PATH));
    }
}

#[test]
fn the_other_engine_leaves_the_directory_of_a_tree_alone() {
    let (closed, tree) = new_tree();
    tree.put("key", "value").unwrap();
    let killed = closed.image().restore();
    tree.close().unwrap();
    let without = |name| {
        let disk = closed.image().restore();
        disk.remove_file(format!("{PATH}/{name}").as_ref()).unwrap();
        disk
    };
    for disk in [without("btree.control"), without("btree.pages"), without("LOCK"), killed, closed]
    {
        assert!(small(&disk).exists(PATH).unwrap());
        let options = stepwell::Options::new().file_system(disk.clone());
        let inspector = stepwell::inspect::Options::new().file_system(disk.clone());
        let kind = ErrorKind::OtherEngine;
        assert_refused(&disk, kind, || options.open(PATH));
        assert_refused(&disk, kind, || options.clone().read_only(true).open(PATH));
        assert_refused(&disk, kind, || options.destroy(PATH));
        assert_refused(&disk, kind, || options.repair(PATH));
        assert_refused(&disk, kind, || options.repair_into(PATH, "rescued"));
        assert_refused(&disk, kind, || inspector.open(PATH));
    }
}

#[test]
fn a_tree_lives_at_any_path_of_the_real_file_system() {
    let root = tempfile::tempdir().unwrap();
    for name in files::awkward_paths() {
        let path = root.path().join(name);
        let tree = Tree::open(&path).unwrap();
        tree.put("key", "value").unwrap();
        assert_eq!(error_kind(Tree::open(&path)), Some(ErrorKind::Locked));
        drop(tree);
        assert_eq!(Tree::open(&path).unwrap().get("key").unwrap().unwrap(), b"value");
        Options::new().destroy(&path).unwrap();
        assert!(!path.exists());
    }
    let file = root.path().join("a file");
    std::fs::write(&file, "text").unwrap();
    assert!(!Options::new().exists(&file).unwrap());
    assert_eq!(error_kind(Tree::open(&file)), error_kind(stepwell::Db::open(&file)));
}

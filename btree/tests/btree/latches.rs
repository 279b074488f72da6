//! Who goes on while the disk holds one call, and what comes of that.

use std::path::Path;
use std::thread;

use stepwell_btree::{ErrorKind, Options, Tree, WriteBatch};
use stepwell_testkit::disk::{Call, CallKind, Disk, Verdict};
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::{Gate, Task, eventually};

use crate::data::{compare, contents, key, load, noise};
use crate::{PAGE, PATH, error_kind, new_tree, small};

/// In about 130 leaves.
const PAIRS: usize = 2000;
const VALUE_LEN: usize = 1000;
const STUCK: &str = "the stuck thread";

/// A tree of which only the first leaf and the pages above it have been read.
fn cold_tree(options: fn(Options) -> Options) -> (Disk, Tree) {
    let (disk, tree) = new_tree();
    load(&tree, 0..PAIRS, VALUE_LEN);
    tree.close().unwrap();
    let tree = options(small(&disk).log_size(64 << 20)).open(PATH).unwrap();
    tree.put(key(0), noise(0, VALUE_LEN)).unwrap();
    (disk, tree)
}

/// Opens its gate on drop, so that a failed test does not hang in the tree's close.
struct Hold(Gate);

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.open();
    }
}

/// Starts `work`, and returns once a call for which `is_held` is waiting.
fn stuck(
    (disk, tree): (&Disk, &Tree),
    is_held: impl Fn(Call<'_>) -> bool + Send + Sync + 'static,
    work: impl FnOnce(Tree) + Send + 'static,
) -> (Hold, Task<()>) {
    let (gate, tree) = (Gate::default(), tree.clone());
    let hold = Hold(gate.clone());
    gate.close();
    disk.intercept(move |call| {
        if is_held(call) {
            gate.pass();
        }
        Verdict::Proceed
    });
    let task = Task::spawn(STUCK, move || work(tree));
    eventually("the call is made", || hold.0.is_holding());
    (hold, task)
}

fn is_read_of_the_stuck_thread(call: Call<'_>) -> bool {
    call.is(CallKind::Read, "pages") && thread::current().name() == Some(STUCK)
}

/// Reads and writes the keys with these numbers, on a thread that may hang.
fn work_on(tree: &Tree, numbers: impl Iterator<Item = usize> + Send + 'static) {
    let tree = tree.clone();
    let work = move || {
        for n in numbers {
            assert_eq!(tree.get(key(n)).unwrap(), Some(noise(n, VALUE_LEN)));
            tree.put(key(n), noise(n + 1, VALUE_LEN)).unwrap();
            let first = tree.snapshot().range(key(n)..).next().unwrap().unwrap();
            assert_eq!(first, (key(n), noise(n + 1, VALUE_LEN)));
        }
    };
    Task::spawn("the work beside it", work).finish();
}

fn in_other_leaves() -> impl Iterator<Item = usize> {
    (0..PAIRS).step_by(20).filter(|n| n.abs_diff(PAIRS / 2) > 50)
}

#[test]
fn a_reader_that_waits_for_one_leaf_stops_nobody_in_the_others() {
    let reads: [fn(Tree); 2] = [
        |tree| assert!(tree.contains_key(key(PAIRS / 2)).unwrap()),
        |tree| assert_eq!(tree.range(key(PAIRS / 2)..).take(3).count(), 3),
    ];
    for read in reads {
        let (disk, tree) = cold_tree(|options| options);
        let (hold, reader) = stuck((&disk, &tree), is_read_of_the_stuck_thread, read);
        work_on(&tree, in_other_leaves());
        drop(hold);
        reader.finish();
    }
}

#[test]
fn a_writer_that_waits_for_one_leaf_stops_nobody_in_the_others() {
    let (disk, tree) = cold_tree(|options| options);
    let write = |tree: Tree| tree.put(key(PAIRS / 2), "late").unwrap();
    let (hold, writer) = stuck((&disk, &tree), is_read_of_the_stuck_thread, write);
    work_on(&tree, in_other_leaves());
    drop(hold);
    writer.finish();
    assert_eq!(tree.get(key(PAIRS / 2)).unwrap().unwrap(), b"late");
    tree.check().unwrap();
}

#[test]
fn a_reader_that_waits_for_a_leaf_finds_its_key_although_the_tree_has_split_meanwhile() {
    let (disk, tree) = cold_tree(|options| options);
    let read = |tree: Tree| assert!(tree.contains_key(key(PAIRS / 2)).unwrap());
    let (hold, reader) = stuck((&disk, &tree), is_read_of_the_stuck_thread, read);
    let writing = tree.clone();
    let splitter = Task::spawn("the splits", move || {
        for n in (PAIRS / 2 - 60..PAIRS / 2 + 60).rev() {
            writing.put([key(n), vec![0; 3000]].concat(), noise(n, 3000)).unwrap();
        }
    });
    splitter.settle();
    drop(hold);
    reader.finish();
    splitter.finish();
    assert_eq!(tree.check().unwrap().pairs, PAIRS as u64 + 120);
}

#[test]
fn writers_go_on_while_a_checkpoint_waits_for_the_disk() {
    use CallKind::{Sync, Write};
    let calls = [(Write, "pages"), (Sync, "pages"), (Write, "doublewrite"), (Sync, "doublewrite")];
    for (kind, extension) in calls {
        let (disk, tree) = cold_tree(|options| options.cache_size(1024 * PAGE));
        (1..PAIRS).step_by(20).for_each(|n| tree.put(key(n), "before").unwrap());
        let is_held = move |call: Call<'_>| call.is(kind, extension);
        let (hold, checkpoint) = stuck((&disk, &tree), is_held, |tree| tree.flush().unwrap());

        // These are in the very pages that are being written, and the last ones split them.
        work_on(&tree, (0..PAIRS).step_by(20));
        let writing = tree.clone();
        let batch = WriteBatch::from_iter((0..60).map(|n| (key(n), Some(noise(n, 5000)))));
        Task::spawn("a synced write", move || writing.write_sync(&batch).unwrap()).finish();
        let (during, expected) = (disk.image(), contents(&tree).unwrap());
        drop(hold);
        checkpoint.finish();

        for image in [during, disk.image()] {
            let disk = image.after_power_cut(&mut Rng::with_seed(image.calls()));
            compare(&contents(&small(&disk).open(PATH).unwrap()).unwrap(), &expected).unwrap();
        }
    }
}

#[test]
fn readers_go_on_while_a_write_waits_for_its_sync_and_do_not_see_it() {
    let (disk, tree) = cold_tree(|options| options);
    let batch = WriteBatch::from_iter([(key(0), Some("synced"))]);
    let is_held = |call: Call<'_>| call.is(CallKind::Sync, "redo");
    let (hold, writer) =
        stuck((&disk, &tree), is_held, move |tree| tree.write_sync(&batch).unwrap());
    let reading = tree.clone();
    let found = Task::spawn("a reader", move || reading.get(key(0)).unwrap()).finish();
    assert!(found == Some(noise(0, VALUE_LEN)), "a write that may yet fail is visible");
    drop(hold);
    writer.finish();
    assert_eq!(tree.get(key(0)).unwrap().unwrap(), b"synced");
}

#[test]
fn a_sync_that_is_overtaken_by_a_failing_close_says_that_the_tree_is_closed() {
    let (disk, tree) = new_tree();
    let fail_renames = |call: Call<'_>| match call.kind {
        CallKind::Rename => Verdict::Fail(std::io::ErrorKind::Other),
        _ => Verdict::Proceed,
    };
    // The close takes up this checkpoint again. It has no page left to write, and so fails without
    // waiting for the log.
    disk.intercept(fail_renames);
    for key in ["before it began", "after it began"] {
        tree.put(key, "").unwrap();
        tree.flush().unwrap_err();
    }
    tree.put("not synced", "").unwrap();

    let gate = Gate::default();
    let hold = Hold(gate.clone());
    gate.close();
    disk.intercept(move |call| {
        if call.is(CallKind::Sync, "redo") {
            gate.pass();
        }
        fail_renames(call)
    });
    let syncing = tree.clone();
    let sync = Task::spawn(STUCK, move || syncing.sync());
    eventually("the sync is made", || hold.0.is_holding());
    let closed = Task::spawn("the close", move || tree.close()).finish();
    drop(hold);
    assert_eq!(error_kind(closed), Some(ErrorKind::Io));
    assert_eq!(error_kind(sync.finish()), Some(ErrorKind::Closed));
    disk.heal();
    assert_eq!(small(&disk).open(PATH).unwrap().check().unwrap().pairs, 3);
}

/// The doublewrite file has 1024 slots, so this checkpoint fills it and then overwrites about half.
#[test]
fn damage_in_the_log_is_refused_although_the_copy_of_a_newer_page_is_gone() {
    let disk = Disk::new();
    let tree = small(&disk).cache_size(2048 * PAGE).log_size(64 << 20).open(PATH).unwrap();
    // That puts the leaves into the checkpoint's second batch of 256 pages.
    tree.put("a", vec![1; 300 * PAGE]).unwrap();
    load(&tree, 0..40, VALUE_LEN);
    tree.put("z", vec![1; 1200 * PAGE]).unwrap();
    let is_held = |call: Call<'_>| call.is(CallKind::Write, "doublewrite");
    let (hold, checkpoint) = stuck((&disk, &tree), is_held, |tree| tree.flush().unwrap());
    tree.put(key(20), "newer than the checkpoint").unwrap();
    drop(hold);
    checkpoint.finish();

    let killed = disk.image().restore();
    let mut files = killed.contents(PATH).into_iter();
    let (name, mut log) = files.rfind(|file| file.0.extension() == Some("redo".as_ref())).unwrap();
    log[10] ^= 1;
    killed.write(Path::new(PATH).join(name), log);
    assert_eq!(error_kind(small(&killed).open(PATH)), Some(ErrorKind::Corruption));
}

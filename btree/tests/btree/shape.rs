//! How full the pages are, how high the tree is, and what the estimates say.

use stepwell_btree::{Tree, WriteBatch};
use stepwell_testkit::random::Rng;

use crate::data::{key, load, long_key, noise};
use crate::{PAGE, new_tree, settled};

/// The bytes of a value, for about 130 pairs in a leaf.
const VALUE_LEN: usize = 100;
const PAIRS: usize = 10_000;

fn put_all(tree: &Tree, numbers: impl Iterator<Item = usize>, per_batch: usize) {
    for numbers in Vec::from_iter(numbers).chunks(per_batch) {
        tree.write(&numbers.iter().map(|&n| (key(n), Some(noise(n, VALUE_LEN)))).collect())
            .unwrap();
    }
}

/// By the tree's own figure, and by the bytes that it was given.
#[track_caller]
fn assert_fill(tree: &Tree, least: f64, what: &str) {
    let shape = settled(tree);
    let payload = shape.pairs as usize * (key(0).len() + VALUE_LEN);
    let share = payload as f64 / (shape.leaf_pages as usize * PAGE) as f64;
    assert!(shape.leaf_fill >= least && shape.leaf_fill <= 1.0, "{what}: {shape:?}");
    assert!(
        share <= shape.leaf_fill && share > 0.75 * shape.leaf_fill,
        "{what}: {share}, {shape:?}"
    );
}

#[test]
fn ascending_and_descending_puts_fill_the_leaves() {
    for (is_in_the_middle, descends, per_batch) in
        (0..8).map(|case| (case & 1 > 0, case & 2 > 0, if case & 4 > 0 { 500 } else { 1 }))
    {
        let (_, tree) = new_tree();
        if is_in_the_middle {
            load(&tree, (0..200).chain(2 * PAIRS..2 * PAIRS + 200), VALUE_LEN);
        }
        put_all(&tree, (0..PAIRS).map(|n| 200 + if descends { PAIRS - n } else { n }), per_batch);
        let what = format!("middle {is_in_the_middle}, descending {descends}, by {per_batch}");
        assert_fill(&tree, 0.9, &what);
    }
}

#[test]
fn several_ascending_runs_at_once_fill_the_leaves() {
    let (_, tree) = new_tree();
    put_all(&tree, (0..2 * PAIRS).map(|n| n % 3 * PAIRS + n / 3), 1);
    assert_fill(&tree, 0.9, "three runs");
}

#[test]
fn a_bulk_load_fills_the_leaves_of_an_empty_tree_and_of_a_gap() {
    let (_, tree) = new_tree();
    load(&tree, (0..PAIRS / 2).chain(2 * PAIRS..2 * PAIRS + 200), VALUE_LEN);
    assert_fill(&tree, 0.9, "an empty tree");
    load(&tree, PAIRS..2 * PAIRS, VALUE_LEN);
    assert_fill(&tree, 0.9, "a gap");
}

#[test]
fn random_puts_leave_the_leaves_more_than_half_full() {
    let (_, tree) = new_tree();
    let mut numbers = Vec::from_iter(0..PAIRS / 3);
    Rng::with_seed(0).shuffle(&mut numbers);
    put_all(&tree, numbers.into_iter(), 1);
    assert_fill(&tree, 0.55, "random order");
}

#[test]
fn sparse_leaves_merge() {
    let (_, tree) = new_tree();
    load(&tree, 0..PAIRS, VALUE_LEN);
    let before = settled(&tree);
    let deletes = (0..PAIRS).filter(|n| n % 20 > 0).map(|n| (key(n), None::<&[u8]>));
    tree.write(&deletes.collect()).unwrap();
    let after = settled(&tree);
    assert_eq!((after.pairs, after.delete_marked_records), (PAIRS as u64 / 20, 0));
    assert!(after.leaf_pages <= before.leaf_pages / 4, "{before:?} became {after:?}");
    assert!(after.free_pages >= before.leaf_pages - after.leaf_pages, "{after:?}");
}

#[test]
fn deletes_in_any_order_lower_the_tree_to_one_leaf() {
    let ascending = Vec::from_iter(0..300);
    let mut shuffled = ascending.clone();
    Rng::with_seed(0).shuffle(&mut shuffled);
    for order in [ascending.iter().rev().copied().collect(), ascending, shuffled] {
        let (_, tree) = new_tree();
        order.iter().for_each(|&n| tree.put(long_key(n), "").unwrap());
        let full = settled(&tree);
        assert!(full.height >= 4, "{full:?}");
        for numbers in order[1..].chunks(23) {
            numbers.iter().for_each(|&n| tree.delete(long_key(n)).unwrap());
            let shape = settled(&tree);
            assert!(shape.height <= full.height && shape.leaf_pages <= shape.pairs, "{shape:?}");
        }
        let last = settled(&tree);
        assert_eq!((last.pairs, last.height, last.leaf_pages, last.inner_pages), (1, 1, 1, 0));
    }
}

#[test]
fn values_of_every_length_near_a_limit_come_back_and_free_their_overflow_pages() {
    let (_, tree) = new_tree();
    for key in [Vec::new(), vec![0xff; stepwell_btree::MAX_KEY_LEN]] {
        let limits = [PAGE / 2 - key.len(), PAGE, 2 * PAGE].map(|limit| limit - 130..limit + 3);
        for len in limits.into_iter().flatten().chain([100 * PAGE, 0]) {
            tree.put(&key, noise(len, len)).unwrap();
            assert!(tree.get(&key).unwrap() == Some(noise(len, len)), "{len}");
            if len % 16 == 0 {
                let pages = settled(&tree).overflow_pages as usize;
                assert!((len / PAGE..=len / PAGE + 2).contains(&pages), "{pages} pages for {len}");
            }
        }
    }
    assert_eq!(settled(&tree).overflow_pages, 0);
}

#[test]
fn estimates_are_near_the_truth_and_read_few_pages() {
    let rng = &mut Rng::with_seed(0);
    for (key_of, pairs) in [(key as fn(usize) -> Vec<u8>, PAIRS), (long_key, 600)] {
        let (_, tree) = new_tree();
        assert_eq!(tree.estimate(..).unwrap().entries, 0);
        let mut numbers = Vec::from_iter(0..pairs);
        rng.shuffle(&mut numbers);
        for numbers in numbers.chunks(pairs / 10) {
            let batch = numbers.iter().map(|&n| (key_of(n), Some(noise(n, VALUE_LEN))));
            tree.write(&WriteBatch::from_iter(batch)).unwrap();
        }
        let height = settled(&tree).height as u64;
        for _ in 0..100 {
            let len = rng.usize(..=pairs) >> rng.u8(..10);
            let (start, reads) = (rng.usize(..=pairs - len), tree.stats().unwrap().page_reads);
            let estimate = tree.estimate(key_of(start)..key_of(start + len)).unwrap();
            assert!(tree.stats().unwrap().page_reads - reads <= 12 * height);
            let bytes = len * (key_of(0).len() + VALUE_LEN);
            let is_near =
                |guess: u64, truth: usize| (truth / 3..=truth * 3).contains(&(guess as usize));
            assert!(
                is_near(estimate.entries, len) && is_near(estimate.bytes, bytes),
                "{len}: {estimate:?}"
            );
        }
    }
}

#[test]
fn the_pages_of_a_shape_add_up_to_the_file() {
    let (disk, tree) = new_tree();
    tree.put("at the end of the file", vec![7; 40 * PAGE]).unwrap();
    tree.delete_range(..).unwrap();
    tree.wait_for_background().unwrap();
    tree.flush().unwrap();
    let shape = settled(&tree);
    let used = shape.leaf_pages + shape.inner_pages + shape.overflow_pages + shape.undo_pages;
    // The other two are the map and the undo directory.
    let file = crate::size_of_files(&disk, "pages") / PAGE;
    assert_eq!(used + shape.free_pages + 2, file as u64);
}

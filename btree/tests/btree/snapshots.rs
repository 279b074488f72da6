//! The sequence numbers of snapshots.

use stepwell_btree::{Result, Tree, WriteBatch};
use stepwell_testkit::threads::Task;

use crate::new_tree;

#[test]
fn the_sequence_rises_with_every_kind_of_write_and_with_nothing_else() {
    let (_, tree) = new_tree();
    let writes: [fn(&Tree) -> Result<()>; 7] = [
        |tree| tree.put("a", ""),
        |tree| tree.delete("a"),
        |tree| tree.write_sync(&WriteBatch::from_iter([("b", Some(""))])),
        |tree| tree.update("c", |_| Some(Vec::new())).map(drop),
        |tree| tree.transact(|transaction| transaction.put("d", "")),
        |tree| tree.bulk_load(|loader| loader.put("e", "")),
        |tree| tree.delete_range(..),
    ];
    for write in writes {
        let before = tree.snapshot();
        let sequence = before.sequence();
        tree.get("a").and_then(|_| tree.wait_for_background()).and_then(|()| tree.flush()).unwrap();
        assert_eq!(tree.snapshot().sequence(), sequence);
        write(&tree).unwrap();
        assert!(tree.snapshot().sequence() > sequence);
        assert_eq!(before.clone().sequence(), sequence);
    }
}

#[test]
fn the_sequence_rises_when_a_writer_commits_and_not_when_it_begins() {
    let (_, tree) = new_tree();
    let sequence = || tree.snapshot().sequence();
    let mut seen = vec![sequence()];
    let updated = tree.update("slow", |_| {
        assert_eq!(sequence(), seen[0]);
        let other = tree.clone();
        Task::spawn("another writer", move || other.put("quick", "").unwrap()).finish();
        seen.push(sequence());
        Some(Vec::new())
    });
    updated.unwrap();
    seen.push(sequence());
    let loaded = tree.bulk_load(|loader| loader.put("loaded", "").map(|()| sequence()));
    assert_eq!(loaded.unwrap(), seen[2]);
    seen.push(sequence());
    assert!(seen.is_sorted_by(|a, b| a < b), "{seen:?}");
}

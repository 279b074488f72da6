//! The MANIFEST's edits, for the drawing of the levels.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use stepwell::inspect::Edit;
use stepwell::{EntryKey, TableInfo};
use stepwell_tools::escape;

/// How many bytes of a key the drawing shows.
const KEY_LEN: usize = 120;

/// Keys are given by their rank among all that ever bounded a table.
pub(super) fn data(edits: &[Edit]) -> Value {
    let tables = edits.iter().flat_map(|edit| &edit.added);
    let keys: BTreeSet<&[u8]> =
        tables.flat_map(|t| [&t.smallest.key[..], &t.largest.key]).collect();
    let keys = Vec::from_iter(keys);
    let rank = |key: &EntryKey| keys.partition_point(|other| **other < *key.key);
    let table = |table: &TableInfo| {
        let (first, last) = (rank(&table.smallest), rank(&table.largest));
        json!({"level": table.level, "number": table.number, "bytes": table.bytes, "first": first, "last": last})
    };
    let edit = |edit: &Edit| {
        let counters = crate::manifest::counters(edit).filter(|&(_, value)| value > 0);
        let counters: Vec<_> = counters.map(|(name, value)| format!("{name} {value}")).collect();
        let added: Vec<_> = edit.added.iter().map(table).collect();
        json!({"counters": counters.join(", "), "removed": edit.removed, "added": added})
    };
    json!({
        "comparator": edits.iter().find_map(|edit| edit.comparator.as_deref()).map(escape::text),
        "keys": keys.iter().map(|key| escape::excerpt(key, KEY_LEN)).collect::<Vec<_>>(),
        "edits": edits.iter().map(edit).collect::<Vec<_>>(),
    })
}

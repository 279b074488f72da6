//! `--html`: the data for the page that draws the levels.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::Path;

use serde_json::{Value, json};
use stepwell::inspect::{Edit, Options};
use stepwell::{EntryKey, TableInfo};
use stepwell_tools::escape;
use stepwell_tools::exit::{Failure, Outcome};
use stepwell_tools::inspection::Inspection;

const TEMPLATE: &str = include_str!("page.html");
const PLACEHOLDER: &str = "{\"the\":\"history\"}";
/// How many bytes of a key the page shows.
const KEY_LEN: usize = 120;

pub(crate) fn write(mut inspection: Inspection, source: &Path, target: &Path) -> Outcome {
    let real = target.canonicalize().unwrap_or_else(|_| Path::new(".").join(target));
    let is_in_database = real.parent().is_some_and(|dir| Options::new().is_database(dir));
    if is_in_database || source.canonicalize().is_ok_and(|source| source == real) {
        let target = escape::path(target);
        return Err(Failure::usage(format!(
            "writing {target} would change a database; choose another place"
        )));
    }
    let mut edits = Vec::new();
    // The edits before a damaged one are still worth drawing.
    let read = inspection.visit(source, |inspector| {
        inspector.edits(|edit| {
            edits.push(edit);
            ControlFlow::Continue(())
        })
    });
    if read.is_some() || !edits.is_empty() {
        // Without a `<`, no key can end the script element that holds it.
        let data = history(source, &edits).to_string().replace('<', "\\u003c");
        let page = TEMPLATE.replacen(PLACEHOLDER, &data, 1);
        std::fs::write(target, page).map_err(|cause| Failure::of_file(target, &cause))?;
    }
    Failure::quietly(inspection.status())
}

/// Keys are given by their rank among all that ever bounded a table.
fn history(source: &Path, edits: &[Edit]) -> Value {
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
        "name": escape::path(source),
        "comparator": edits.iter().find_map(|edit| edit.comparator.as_deref()).map(escape::text),
        "keys": keys.iter().map(|key| escape::excerpt(key, KEY_LEN)).collect::<Vec<_>>(),
        "edits": edits.iter().map(edit).collect::<Vec<_>>(),
    })
}

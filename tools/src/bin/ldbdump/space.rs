//! `--space`.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use stepwell::Result;
use stepwell::inspect::{Inspector, Standing};
use stepwell_tools::kept::ChangeFiles;
use stepwell_tools::rows::Cell::{Number, Ratio, Text};
use stepwell_tools::rows::Rows;

pub(crate) const COLUMNS: &[&str] = &["group", "kind", "count", "bytes", "percent"];

/// A count and a size for each kind.
struct Tally<K>(BTreeMap<K, (&'static str, u64, u64)>);

impl<K: Ord> Tally<K> {
    fn add(&mut self, kind: K, name: &'static str, bytes: u64) {
        let (_, count, sum) = self.0.entry(kind).or_insert((name, 0, 0));
        (*count, *sum) = (*count + 1, *sum + bytes);
    }

    fn print(&self, group: &str, rows: &mut Rows) {
        let total = self.0.values().map(|(.., bytes)| bytes).sum::<u64>().max(1);
        for &(name, count, bytes) in self.0.values() {
            let percent = Ratio(100.0 * bytes as f64 / total as f64);
            let _ = rows.push(&[Text(group), Text(name), Number(count), Number(bytes), percent]);
        }
    }
}

pub(crate) fn print(inspector: &Inspector, rows: &mut Rows) -> Result<()> {
    let (mut files, mut records) = (Tally(BTreeMap::new()), Tally(BTreeMap::new()));
    for file in inspector.files() {
        match file.standing {
            Standing::Current => {
                files.add((file.standing, Some(file.kind)), file.kind.name(), file.bytes)
            }
            Standing::Lost => files.add((file.standing, None), "lost", file.bytes),
            _ => files.add((file.standing, None), "unlisted", file.bytes),
        }
    }
    if let Some(ChangeFiles { count, bytes }) = ChangeFiles::of(inspector.path()) {
        files.0.insert((Standing::Current, None), ("changes", count, bytes));
    }
    files.print("files", rows);
    inspector.history(.., |record, state| {
        let bytes = record.key.len() + record.value.map_or(0, <[u8]>::len);
        records.add(state, state.name(), bytes as u64);
        ControlFlow::Continue(())
    })?;
    records.print("records", rows);
    Ok(())
}

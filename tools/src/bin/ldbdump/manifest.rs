//! `--manifest` and `--levels`.

use std::ops::ControlFlow;

use stepwell::inspect::{Edit, Inspector};
use stepwell::{EntryKey, Result, TableInfo};
use stepwell_tools::escape;
use stepwell_tools::rows::Cell::{self, Bytes, Empty, Number, Text};
use stepwell_tools::rows::{Format, Rows};

pub(crate) const LEVEL_COLUMNS: &[&str] = &["level", "table", "bytes", "smallest", "largest"];
pub(crate) const EDIT_COLUMNS: &[&str] =
    &["edit", "offset", "change", "level", "number", "bytes", "smallest", "largest", "key"];

pub(crate) fn levels(inspector: &Inspector, rows: &mut Rows) -> Result<()> {
    let mut tables = inspector.tables()?;
    // The tables of level 0 overlap, and stay in the order of their age.
    tables.sort_by_cached_key(|t| (t.level, (t.level > 0).then(|| t.smallest.key.clone())));
    for level in tables.chunk_by(|a, b| a.level == b.level) {
        let number = Number(level[0].level as u64);
        for table in level {
            let (smallest, largest) = (Bytes(&table.smallest.key), Bytes(&table.largest.key));
            let _ =
                rows.push(&[number, Number(table.number), Number(table.bytes), smallest, largest]);
        }
        if rows.format() == Format::Text && level.len() > 1 {
            let bytes = level.iter().fold(0, |sum, table| table.bytes.saturating_add(sum));
            let _ = rows.push(&[number, Text(&format!("all {}", level.len())), Number(bytes)]);
        }
    }
    Ok(())
}

pub(crate) fn edits(inspector: &Inspector, rows: &mut Rows) -> Result<()> {
    let mut number = 0;
    inspector.edits(|edit| {
        number += 1;
        match rows.format() {
            Format::Text => put_lines(rows, number, &edit),
            _ => put_rows(rows, number, &edit),
        }
    })
}

pub(crate) fn counters(edit: &Edit) -> impl Iterator<Item = (&'static str, u64)> {
    let all = [
        ("log", edit.log_number),
        ("previous log", edit.previous_log),
        ("next file", edit.next_file),
        ("last sequence", edit.last_sequence),
    ];
    all.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

fn show(key: &EntryKey) -> String {
    let kind = if key.is_delete { " (delete)" } else { "" };
    format!("{} @{}{kind}", escape::text(&key.key), key.sequence)
}

fn put_lines(rows: &mut Rows, number: u64, edit: &Edit) -> ControlFlow<()> {
    rows.push_line(&format!("edit {number} at offset {}", edit.offset))?;
    if let Some(name) = &edit.comparator {
        rows.push_line(&format!("  comparator {}", escape::text(name)))?;
    }
    let counters: Vec<_> = counters(edit).map(|(name, value)| format!("{name} {value}")).collect();
    if !counters.is_empty() {
        rows.push_line(&format!("  {}", counters.join(", ")))?;
    }
    for (level, key) in &edit.compact_pointers {
        rows.push_line(&format!("  pointer level {level}: {}", escape::text(&key.key)))?;
    }
    for (level, number) in &edit.removed {
        rows.push_line(&format!("  remove  level {level}, table {number}"))?;
    }
    edit.added.iter().try_for_each(
        |TableInfo { level, number, bytes, smallest, largest, .. }| {
            let range = format!("{} to {}", show(smallest), show(largest));
            rows.push_line(&format!(
                "  add     level {level}, table {number}, {bytes} bytes, {range}"
            ))
        },
    )
}

fn put_rows(rows: &mut Rows, number: u64, edit: &Edit) -> ControlFlow<()> {
    let mut put = |change: &str, fields: &[Cell<'_>], key: Option<&[u8]>| {
        let mut row = [&[Number(number), Number(edit.offset), Text(change)], fields].concat();
        row.resize(EDIT_COLUMNS.len() - 1, Empty);
        row.push(key.into());
        rows.push(&row)
    };
    if let Some(name) = &edit.comparator {
        put("comparator", &[], Some(name))?;
    }
    for (name, value) in counters(edit) {
        put(&name.replace(' ', "_"), &[Empty, Number(value)], None)?;
    }
    for (level, key) in &edit.compact_pointers {
        put("pointer", &[Number(*level as u64)], Some(&key.key))?;
    }
    for &(level, number) in &edit.removed {
        put("remove", &[Number(level as u64), Number(number)], None)?;
    }
    edit.added.iter().try_for_each(
        |TableInfo { level, number, bytes, smallest, largest, .. }| {
            let (smallest, largest) = (Bytes(&smallest.key), Bytes(&largest.key));
            put(
                "add",
                &[Number(*level as u64), Number(*number), Number(*bytes), smallest, largest],
                None,
            )
        },
    )
}

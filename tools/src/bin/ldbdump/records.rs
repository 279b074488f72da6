//! `--records`.

use std::ops::ControlFlow;

use stepwell::Result;
use stepwell::inspect::{Inspector, LogPart};
use stepwell_tools::inspection::file_name;
use stepwell_tools::rows::Cell::{Bytes, Empty, Number, Text};
use stepwell_tools::rows::Rows;

pub(crate) const COLUMNS: &[&str] =
    &["file", "offset", "item", "bytes", "sequence", "writes", "key", "value"];

pub(crate) fn print(inspector: &Inspector, rows: &mut Rows) -> Result<()> {
    inspector.log_items(|item| {
        let (file, offset) = (file_name(inspector, item.path), Number(item.offset));
        let bytes = Number(item.bytes as u64);
        let fragment = match item.part {
            LogPart::Whole => "whole",
            LogPart::First => "first",
            LogPart::Middle => "middle",
            LogPart::Last => "last",
            LogPart::Batch { sequence, writes, .. } => {
                let count = Number(writes.clone().count() as u64);
                rows.push(&[
                    file,
                    offset,
                    Text("batch"),
                    bytes,
                    Number(sequence),
                    count,
                    Empty,
                    Empty,
                ])?;
                return (sequence..).zip(writes).try_for_each(|(sequence, (key, value))| {
                    let kind = Text(if value.is_some() { "put" } else { "delete" });
                    rows.push(&[
                        file,
                        offset,
                        kind,
                        Empty,
                        Number(sequence),
                        Empty,
                        Bytes(key),
                        value.into(),
                    ])
                });
            }
            _ => return ControlFlow::Continue(()),
        };
        rows.push(&[file, offset, Text(fragment), bytes, Empty, Empty, Empty, Empty])
    })
}

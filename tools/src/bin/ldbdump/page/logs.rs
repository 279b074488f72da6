//! What each log holds.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::path::PathBuf;

use serde_json::{Value, json};
use stepwell::Result;
use stepwell::inspect::{FileKind, Inspector, LogPart, Standing};
use stepwell_tools::inspection::file_name;

#[derive(Clone, Copy, Default)]
struct Contents {
    batches: u64,
    puts: u64,
    deletes: u64,
    /// The first and the last.
    sequences: Option<(u64, u64)>,
}

pub(super) fn data(inspector: &Inspector) -> Result<Value> {
    let mut logs = HashMap::<PathBuf, Contents>::new();
    inspector.log_items(|item| {
        if let LogPart::Batch { sequence, writes, .. } = item.part {
            let log = logs.entry(item.path.into()).or_default();
            log.batches += 1;
            for (sequence, (_, value)) in (sequence..).zip(writes) {
                log.puts += u64::from(value.is_some());
                log.deletes += u64::from(value.is_none());
                log.sequences = Some((log.sequences.map_or(sequence, |it| it.0), sequence));
            }
        }
        ControlFlow::Continue(())
    })?;
    let files = inspector.files().iter().filter(|file| file.kind == FileKind::Log);
    let rows = files.map(|file| {
        let Contents { batches, puts, deletes, sequences } =
            logs.get(&file.path).copied().unwrap_or_default();
        json!({
            "file": file_name(inspector, &file.path).to_string(),
            "standing": match file.standing {
                Standing::Current => "in use",
                Standing::Lost => "set aside",
                _ => "not in use",
            },
            "bytes": file.bytes,
            "batches": batches,
            "puts": puts,
            "deletes": deletes,
            "sequences": sequences.map(|(first, last)| format!("{first} to {last}")),
        })
    });
    Ok(rows.collect())
}

//! What a failed trial leaves for whoever looks into it.

use std::io;
use std::path::Path;
use std::time::Duration;

use crate::harness::Node;
use crate::history::{History, Record};
use crate::model::{self, Verdict};

/// Runs during a panic, so it reports its own failure and raises none.
pub(crate) fn keep<'a>(name: &str, history: &History, nodes: impl Iterator<Item = &'a Node>) {
    for (time, note) in history.notes() {
        eprintln!("{}", note_line(time, &note));
    }
    let name = format!("{name}-{}", std::process::id());
    let dir = Path::new(env!("CARGO_TARGET_TMPDIR")).join("faults").join(name);
    match write(&dir, history, nodes) {
        Ok(()) => eprintln!("The history and the logs are in {}", dir.display()),
        Err(error) => eprintln!("Cannot keep the history in {}: {error}", dir.display()),
    }
}

fn write<'a>(
    dir: &Path,
    history: &History,
    nodes: impl Iterator<Item = &'a Node>,
) -> io::Result<()> {
    std::fs::create_dir_all(dir)?;
    for node in nodes {
        let mut log = node.log();
        if let Some(status) = node.status() {
            log.extend(format!("Its status at the failure: {status}\n").bytes());
        }
        std::fs::write(dir.join(format!("node-{}.log", node.id())), log)?;
    }

    let records = history.records();
    let notes = history.notes().into_iter().map(|(time, note)| (time, note_line(time, &note)));
    let calls = records.iter().map(|record| (record.time.start, call_line(record)));
    let mut lines: Vec<_> = notes.chain(calls).collect();
    lines.sort();
    let text: String = lines.into_iter().map(|(_, line)| line + "\n").collect();
    std::fs::write(dir.join("history.txt"), text)?;

    if let Verdict::NotLinearizable(group) = model::check(&records, Duration::from_secs(5)) {
        model::draw(&records, group, &dir.join(format!("group-{}.html", group.0)))?;
    }
    Ok(())
}

fn note_line(time: Duration, note: &str) -> String {
    format!("{:10.6} ---- {note}", time.as_secs_f64())
}

fn call_line(Record { client, nodes, time, group, call, outcome }: &Record) -> String {
    let (start, end) = (time.start.as_secs_f64(), time.end.as_secs_f64());
    format!(
        "{start:10.6} {end:10.6} client {client} via {nodes:?} {group:?} {call:?} -> {outcome:?}"
    )
}

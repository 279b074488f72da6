//! A log, a MANIFEST or a table as text, in the layout of LevelDB's `DumpFile`.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::mpsc;

use stepwell::inspect::{self, Edit, FileKind, Finding, LogItem, LogPart};
use stepwell::sstable::Table;
use stepwell::{Error, ErrorKind};

use crate::callback_file::{CallbackFile, FileFunctions};
use crate::callbacks::State;
use crate::env::{Env, failure_at};
use crate::memory::Text;
use crate::status::{ErrorOut, Failure, Result};
use crate::text::{Escaped, Quoted};

/// The kind of file that the name of `path` stands for. LevelDB does not look at the contents either.
fn kind_of(path: &Path) -> Result<FileKind> {
    let is_number = |text: &str| !text.starts_with('+') && text.parse::<u64>().is_ok();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let why = match name.split_once('.') {
        Some((number, "log")) if is_number(number) => return Ok(FileKind::Log),
        Some((number, "ldb" | "sst")) if is_number(number) => return Ok(FileKind::Table),
        None if name.strip_prefix("MANIFEST-").is_some_and(is_number) => {
            return Ok(FileKind::Manifest);
        }
        Some((number, "dbtmp")) if is_number(number) => "not a dump-able file type",
        _ if matches!(&*name, "CURRENT" | "LOCK" | "LOG" | "LOG.old") => {
            "not a dump-able file type"
        }
        _ => "unknown file type",
    };
    Err(Failure::invalid(format_args!("{}: {why}", path.display())))
}

/// Puts the damage that the inspector finds between the records.
struct Printer {
    output: CallbackFile,
    findings: mpsc::Receiver<Finding>,
    failure: Option<Failure>,
}

impl Printer {
    /// Each item is one append, which LevelDB's `DumpFile` promises to its output.
    fn print(&mut self, items: impl IntoIterator<Item = String>) -> ControlFlow<()> {
        if self.failure.is_some() {
            return ControlFlow::Break(());
        }
        let damage = self.findings.try_iter().filter(|finding| finding.is_damage);
        for item in damage.map(|it| corruption(it.offset, it.message)).chain(items) {
            if let Err(cause) = self.output.append(item.as_bytes()) {
                self.failure = Some(failure_at(Path::new("the dump"), &cause));
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }
}

fn corruption(offset: Option<u64>, message: impl Display) -> String {
    format!("corruption: at offset {}; Corruption: {message}\n", offset.unwrap_or(0))
}

/// A heading, and a line for each write. There are no lines unless `item` is a batch.
fn show_batch(item: LogItem<'_>) -> Vec<String> {
    let LogPart::Batch { sequence, writes, .. } = item.part else { return Vec::new() };
    let mut lines = vec![format!("--- offset {}; sequence {sequence}\n", item.offset)];
    for (key, value) in writes {
        lines.push(match value {
            Some(value) => format!("  put {} {}\n", Quoted(key), Quoted(value)),
            None => format!("  del {}\n", Quoted(key)),
        });
    }
    lines
}

fn show_edit(mut edit: Edit) -> String {
    let mut text = format!("--- offset {}; VersionEdit {{\n", edit.offset);
    if let Some(name) = &edit.comparator {
        text += &format!("  Comparator: {}\n", Escaped(name));
    }
    for (name, number) in [
        ("LogNumber", edit.log_number),
        ("PrevLogNumber", edit.previous_log),
        ("NextFile", edit.next_file),
        ("LastSeq", edit.last_sequence),
    ] {
        text.extend(number.map(|number| format!("  {name}: {number}\n")));
    }
    for (level, key) in &edit.compact_pointers {
        text += &format!("  CompactPointer: {level} {key}\n");
    }
    edit.removed.sort_unstable();
    for (level, number) in &edit.removed {
        text += &format!("  RemoveFile: {level} {number}\n");
    }
    for table in &edit.added {
        let (first, last) = (&table.smallest, &table.largest);
        let (level, number, bytes) = (table.level, table.number, table.bytes);
        text += &format!("  AddFile: {level} {number} {bytes} {first} .. {last}\n");
    }
    text + "}\n"
}

fn show_entry(key: &[u8], value: &[u8]) -> String {
    let value = Quoted(value);
    let Some((user_key, tag @ [0 | 1, ..])) = key.split_last_chunk::<8>() else {
        return format!("badkey {} => {value}\n", Quoted(key));
    };
    let (sequence, kind) = (u64::from_le_bytes(*tag) >> 8, if tag[0] == 0 { "del" } else { "val" });
    format!("{} @ {sequence} : {kind} => {value}\n", Quoted(user_key))
}

fn dump_table(env: &Env, path: &Path, printer: &mut Printer) -> Result<(), Error> {
    let options = stepwell::Options::new().no_filter().file_system(env.files.clone());
    let mut cursor = Table::open(path, &options)?.cursor();
    let mut moved = cursor.first();
    while let Some((key, value)) = cursor.entry()
        && printer.print([show_entry(key, value)]).is_continue()
    {
        moved = cursor.next();
    }
    if let Err(error) = moved {
        let _ = printer.print([format!("iterator error: {}\n", Failure::from(error))]);
    }
    Ok(())
}

fn dump(env: &Env, path: &Path, output: CallbackFile) -> Result<()> {
    let kind = kind_of(path)?;
    env.files.file_size(path).map_err(|cause| failure_at(path, &cause))?;
    let (sink, findings) = mpsc::channel();
    let mut printer = Printer { output, findings, failure: None };
    let options = inspect::Options::new().file_system(env.for_file(path));
    let options = options.on_finding(move |finding| drop(sink.send(finding)));
    let dumped = match kind {
        FileKind::Log => options.open(path)?.log_items(|item| printer.print(show_batch(item))),
        FileKind::Manifest => options.open(path)?.edits(|edit| printer.print([show_edit(edit)])),
        _ => Ok(dump_table(env, path, &mut printer)?),
    };
    let last_item = match dumped {
        Ok(()) => None,
        Err(error) if error.kind() == ErrorKind::Corruption => {
            Some(corruption(error.offset(), error.message()))
        }
        Err(error) => return Err(error.into()),
    };
    let _ = printer.print(last_item);
    match printer.failure {
        Some(failure) => Err(failure),
        None => Ok(()),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_dump_file(
    env: &Env,
    path: Text,
    output: State,
    functions: &FileFunctions,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the file is the functions'.
    let output = unsafe { CallbackFile::new(output, *functions) };
    error.catch(|| dump(env, &path.path(), output));
}

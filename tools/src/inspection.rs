//! Inspecting one path after another, and reporting what is found on the way.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, mpsc};

use stepwell::inspect::{Finding, Inspector, Options, Standing, Verified};

use crate::escape::{self, count};
use crate::exit::{Failure, Outcome, Status, say};
use crate::progress::Progress;
use crate::rows::{Cell, Format, Rows, Style};

/// Decoding reads a database more than once. So many findings are remembered, and not repeated.
const REMEMBERED_FINDINGS: usize = 10_000;

/// One run of a dump tool. A path that fails does not stop the others.
#[derive(Debug)]
pub struct Inspection {
    program: &'static str,
    options: Options,
    progress: Progress,
    has_seen_damage: Arc<AtomicBool>,
    status: Status,
}

impl Inspection {
    /// Findings go to standard error.
    pub fn new(program: &'static str, options: Options, progress: Progress) -> Self {
        let has_seen_damage = Arc::new(AtomicBool::new(false));
        let (bar, counter, seen) =
            (progress.bar().clone(), progress.bar().clone(), has_seen_damage.clone());
        let said = Mutex::new(HashSet::new());
        let options =
            options.on_progress(move |bytes| counter.inc(bytes)).on_finding(move |finding| {
                seen.fetch_or(finding.is_damage, Relaxed);
                let line = format!("{program}: {}: {finding}", severity(&finding));
                let mut said = said.lock().unwrap_or_else(PoisonError::into_inner);
                if !said.contains(&line) {
                    bar.suspend(|| say(&line));
                }
                if said.len() < REMEMBERED_FINDINGS {
                    said.insert(line);
                }
            });
        Self { program, options, progress, has_seen_damage, status: Status::Success }
    }

    /// The worst that has happened.
    pub fn status(&self) -> Status {
        let found =
            if self.has_seen_damage.load(Relaxed) { Status::Damage } else { Status::Success };
        self.status.max(found)
    }

    /// Removes the progress bar, and returns the worst that has happened.
    pub fn finish(self) -> Status {
        self.status()
    }

    /// Reports a failure, and remembers its status.
    pub fn fail(&mut self, failure: &Failure) {
        self.status = self.status.max(failure.status);
        self.progress.bar().suspend(|| say(format_args!("{}: {}", self.program, failure.message)));
    }

    /// Says something of `path` that is no fault.
    pub fn note(&self, path: &Path, message: &str) {
        let (program, path) = (self.program, escape::path(path));
        self.progress.bar().suspend(|| say(format_args!("{program}: note: {path}: {message}")));
    }

    /// Opens `path` and gives it to `work`. An error is reported.
    pub fn visit<T>(
        &mut self,
        path: &Path,
        work: impl FnOnce(&Inspector) -> stepwell::Result<T>,
    ) -> Option<T> {
        self.visit_with(&self.options.clone(), path, work)
    }

    fn visit_with<T>(
        &mut self,
        options: &Options,
        path: &Path,
        work: impl FnOnce(&Inspector) -> stepwell::Result<T>,
    ) -> Option<T> {
        // A lone file is told by its bytes, and a redo log must not be taken for a damaged WAL.
        let opened = Failure::if_btree(path)
            .and_then(|()| options.open(path).map_err(|error| Failure::of_opening(path, error)));
        let done = opened.and_then(|inspector| {
            let files = inspector.files().iter().filter(|file| file.standing == Standing::Current);
            self.progress.bar().set_position(0);
            self.progress.bar().set_length(files.map(|file| file.bytes).sum());
            work(&inspector).map_err(|error| self.explain(&error))
        });
        done.map_err(|failure| self.fail(&failure)).ok()
    }

    /// Points to `--salvage` before repair: it changes nothing, and this may be the only copy.
    fn explain(&self, error: &stepwell::Error) -> Failure {
        let mut failure = Failure::from(error.clone());
        if let Some(path) = error.path().filter(|_| failure.status == Status::Damage) {
            let place = error.offset().map(|at| format!(" at offset {at}")).unwrap_or_default();
            failure.message = format!(
                "damage: {}{place}: {}\n`{} --salvage` prints what is still readable.",
                escape::path(path),
                error.message(),
                self.program
            );
        }
        failure
    }

    /// Has `report` add rows for each path, and prints them after that path's heading, if it has one.
    pub fn print_rows(
        mut self,
        paths: &[PathBuf],
        mut rows: Rows,
        heading: impl Fn(&Path) -> Option<String>,
        report: impl Fn(&Inspector, &mut Rows) -> stepwell::Result<()>,
    ) -> Outcome {
        for path in paths {
            rows.set_origin(path);
            if let Some(line) = heading(path) {
                let _ = rows.push_line(&line);
            }
            self.visit(path, |inspector| report(inspector, &mut rows));
            if rows.has_failed() {
                break;
            }
        }
        Failure::quietly(self.finish())?;
        Ok(rows.finish()?)
    }

    /// Verifies each path. The findings and the verdict are the output.
    pub fn verify(mut self, paths: &[PathBuf], style: Style) -> Outcome {
        let mut rows = Rows::tabbed(style, None, &["result", "file", "offset", "message"]);
        for path in paths {
            let (sender, findings) = mpsc::sync_channel(256);
            let options =
                self.options.clone().on_finding(move |finding| drop(sender.send(finding)));
            let (bar, inspection) = (self.progress.bar().clone(), &mut self);
            let verified = std::thread::scope(|scope| {
                let worker =
                    scope.spawn(move || inspection.visit_with(&options, path, Inspector::verify));
                for finding in findings {
                    let Finding { path, offset, message, .. } = &finding;
                    bar.suspend(|| put(&mut rows, severity(&finding), path, *offset, message));
                }
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
            if let Some(verified) = verified {
                let (verdict, status) = match verified.faults {
                    0 => ("healthy", Status::Success),
                    _ => ("damaged", Status::Damage),
                };
                self.status = self.status.max(status);
                bar.suspend(|| put(&mut rows, verdict, path, None, &summary(&verified)));
            }
        }
        // The verdict counts even if nobody read it.
        Failure::quietly(self.status)?;
        Ok(rows.finish()?)
    }
}

/// A file's name within its database.
pub fn file_name<'a>(inspector: &Inspector, path: &'a Path) -> Cell<'a> {
    Cell::Path(match inspector.lone_file() {
        Some(_) => path.file_name().map_or(path, Path::new),
        None => path.strip_prefix(inspector.path()).unwrap_or(path),
    })
}

fn severity(finding: &Finding) -> &'static str {
    if finding.is_damage { "damage" } else { "note" }
}

fn put(rows: &mut Rows, result: &str, path: &Path, offset: Option<u64>, message: &str) {
    let _ = if rows.format() == Format::Text {
        let place = offset.map(|at| format!(" at offset {at}")).unwrap_or_default();
        rows.push_line(&format!("{result}: {}{place}: {message}", escape::path(path)))
    } else {
        rows.push(&[Cell::Text(result), Cell::Path(path), offset.into(), Cell::Text(message)])
    };
    rows.flush();
}

fn summary(verified: &Verified) -> String {
    let Verified { faults, edits, tables, blocks, logs, batches, records, .. } = *verified;
    let parts = [
        (edits > 0).then(|| count(edits, "edit")),
        (tables > 0).then(|| format!("{} ({})", count(tables, "table"), count(blocks, "block"))),
        (logs > 0).then(|| format!("{} ({})", count(logs, "log"), count(batches, "batch"))),
        Some(count(records, "record")),
    ];
    let parts = parts.into_iter().flatten().collect::<Vec<_>>().join(", ");
    let order = if verified.is_order_checked { "" } else { "; key order was not checked" };
    format!("{} in {parts}{order}", count(faults, "fault"))
}

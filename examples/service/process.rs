//! The indexer as a child process: this same program, which prints its progress line by line.

use std::env;
use std::io::{self, BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use stepwell::Position;

use crate::error::Result;
use crate::index::{Index, Progress};

/// The argument that makes this program the indexer.
pub(crate) const ROLE: &str = "indexer";
const REBUILDING: &str = "rebuilding";

/// The child's side. If its parent dies, the next report fails and ends it.
pub(crate) fn run_indexer(dir: &Path) -> Result<()> {
    Index::open(dir)?.follow(dir, |progress| match progress {
        Progress::Rebuilding => Ok(writeln!(io::stdout(), "{REBUILDING}")?),
        Progress::Reached(position) => Ok(writeln!(io::stdout(), "{position}")?),
    })
}

/// The parent's side.
pub(crate) struct Indexer {
    child: Child,
    reports: Lines<BufReader<ChildStdout>>,
    rebuilds: usize,
}

impl Indexer {
    pub(crate) fn start(dir: &Path) -> Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        let mut child = command.arg(ROLE).arg(dir).stdout(Stdio::piped()).spawn()?;
        let reports = BufReader::new(child.stdout.take().ok_or("no pipe")?).lines();
        Ok(Self { child, reports, rebuilds: 0 })
    }

    /// Waits until the index has every change up to `position`.
    pub(crate) fn wait_for(&mut self, position: Position) -> Result<()> {
        for report in &mut self.reports {
            let report = report?;
            if report == REBUILDING {
                self.rebuilds += 1;
            } else if report.parse::<Position>()? >= position {
                return Ok(());
            }
        }
        Err("the indexer has stopped".into())
    }

    /// How often it has been heard to start over.
    pub(crate) fn rebuilds(&self) -> usize {
        self.rebuilds
    }

    /// Gives it no chance to finish anything: this is `SIGKILL`, or `TerminateProcess`.
    pub(crate) fn kill(&mut self) -> Result<()> {
        self.child.kill()?;
        self.child.wait()?;
        Ok(())
    }
}

impl Drop for Indexer {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}

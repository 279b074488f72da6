//! The changes on standard input. A thread reads and parses them, so that a pause can be noticed.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;
use std::{io, mem, thread};

use stepwell_tools::exit::{Failure, Outcome, Status};

use super::line::{Parsed, Parser};
use crate::lines::{Lines, bad_line};

/// Input that is silent for this long has paused. A writer that is only a little slower than the
/// standby must not cause a sync for each buffer.
const PAUSE: Duration = Duration::from_millis(10);

pub(super) enum Next {
    /// Those that one read has brought, with the numbers of their lines.
    Changes(Vec<(u64, Parsed)>),
    /// It is given once, and the next call waits.
    Pause,
    End,
}

pub(super) struct Input {
    receiver: Receiver<Outcome<Next>>,
    has_paused: bool,
}

impl Input {
    /// The thread is never joined, since it may be waiting for input that is no longer wanted.
    pub(super) fn start() -> Outcome<Self> {
        let (sender, receiver) = mpsc::sync_channel(2);
        let started = thread::Builder::new().spawn(move || {
            let mut changes = Vec::new();
            let last = read(&mut changes, &sender).map(|()| Next::End);
            let _ = sender.send(Ok(Next::Changes(changes))).and_then(|()| sender.send(last));
        });
        started.map_err(|cause| {
            Failure::new(Status::System, format!("cannot start a thread: {cause}"))
        })?;
        Ok(Self { receiver, has_paused: false })
    }

    /// A bad line is an error, after all the changes before it.
    pub(super) fn next(&mut self) -> Outcome<Next> {
        let received = match mem::take(&mut self.has_paused) {
            true => self.receiver.recv().map_err(RecvTimeoutError::from),
            false => self.receiver.recv_timeout(PAUSE),
        };
        match received {
            Ok(next) => next,
            Err(RecvTimeoutError::Timeout) => {
                self.has_paused = true;
                Ok(Next::Pause)
            }
            Err(RecvTimeoutError::Disconnected) => {
                Err(Failure::new(Status::System, "the thread that reads the input has failed"))
            }
        }
    }
}

/// Leaves in `changes` those that it has not sent.
fn read(changes: &mut Vec<(u64, Parsed)>, sender: &SyncSender<Outcome<Next>>) -> Outcome {
    // A line may be cut off inside a character, and no field that counts has any but ASCII's.
    let mut lines = Lines::new(Box::new(io::stdin().lock()), None)?.replacing_malformed_text();
    let mut parser = Parser::default();
    while let Some(line) = lines.next()? {
        let text = line.text.trim_start_matches('\u{feff}').trim();
        if !text.is_empty() {
            let parsed = parser.parse(text).map_err(|why| match line.ending {
                "" if text.starts_with('{') && !text.ends_with("\"}") => {
                    bad_line(line.number, "it is cut off by the end of the input")
                }
                _ => bad_line(line.number, why),
            })?;
            changes.push((line.number, parsed));
        }
        if !lines.has_line_ready() && sender.send(Ok(Next::Changes(mem::take(changes)))).is_err() {
            break;
        }
    }
    Ok(())
}

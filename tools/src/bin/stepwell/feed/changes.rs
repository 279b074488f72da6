//! `stepwell changes`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use stepwell::{Change, Db, ErrorKind, Feed, Position};
use stepwell_tools::escape::count;
use stepwell_tools::exit::{Failure, Outcome, note};

use super::line::Printer;
use super::{check_is_ahead, check_leads_to, pipe};
use crate::open::{self, Opened};

const BUFFER_LEN: usize = 64 << 10;
/// How long the last writes get to become durable: forty times the writer's default delay.
const SYNC_WAIT: Duration = Duration::from_secs(2);
/// While it waits, the command looks this often whether its output still has a reader.
const PIPE_CHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database's directory
    dir: PathBuf,
    /// Begin after this position, as `stepwell position` prints it; `start` is the beginning of the
    /// history
    #[arg(long, value_name = "POSITION")]
    since: Position,
    /// Wait for more changes, and print them as they become durable
    #[arg(long)]
    follow: bool,
    /// End with the change that has this position
    #[arg(long, value_name = "POSITION")]
    until: Option<Position>,
    /// Leave out the readable keys and values, which `apply` does not need
    #[arg(long)]
    encoded_only: bool,
}

pub(crate) fn run(args: &Args) -> Outcome {
    if let Some(until) = &args.until {
        check_is_ahead(until, &args.since, "--since").map_err(Failure::usage)?;
    }
    // The handle is gone before anything is printed, and with it the tables that it holds on disk.
    let mut opened = None;
    let checked = open::to_read(&args.dir, |Opened { db, order }| {
        let feed = db.changes_since(&args.since).map_err(explain)?;
        opened = Some((feed, if args.follow { None } else { end_of(db)? }, *order));
        Ok(())
    });
    let Some((feed, end, order)) = opened else { return checked };
    let mut output =
        Output { buffer: Vec::new(), printer: Printer::new(order, !args.encoded_only) };
    let printed = print(args, feed, end, &mut output);
    // The changes before an error are sound.
    printed.and(output.flush()).and(checked)
}

fn print(args: &Args, mut feed: Feed, end: Option<Position>, output: &mut Output) -> Outcome {
    if let (Some(until), Some(end)) = (&args.until, &end)
        && end < until
    {
        let message = format!("--until {until} is later than the database's position {end}");
        return Err(Failure::usage(message + "; --follow waits for it"));
    }
    while !is_done(args, end, feed.position()) {
        match next(&mut feed, output)? {
            Some(change) => {
                if let Some(until) = &args.until {
                    check_leads_to(&change, until).map_err(Failure::usage)?;
                }
                output.put(&change)?;
            }
            None if args.follow => {}
            None => return end_early(args, end, feed.position()),
        }
    }
    Ok(())
}

/// `None` if another engine has written since. The feed fails when it gets there.
fn end_of(db: &Db) -> Outcome<Option<Position>> {
    match db.position() {
        Err(error) if error.kind() == ErrorKind::Unrecorded => Ok(None),
        position => Ok(Some(position?)),
    }
}

fn writes_before(position: Position) -> u64 {
    position.writes_since(&Position::START).unwrap_or_default()
}

fn is_done(args: &Args, end: Option<Position>, reached: Position) -> bool {
    match args.until {
        Some(until) => reached == until,
        // The write at the end may fail after it was seen, and the feed then goes another way.
        None => end.is_some_and(|end| writes_before(reached) >= writes_before(end)),
    }
}

/// Nothing is held back while it waits.
fn next(feed: &mut Feed, output: &mut Output) -> Outcome<Option<Change>> {
    if let Some(change) = feed.next_timeout(Duration::ZERO).map_err(explain)? {
        return Ok(Some(change));
    }
    output.flush()?;
    let began = Instant::now();
    while began.elapsed() < SYNC_WAIT {
        if pipe::has_reader_left() {
            return Err(io::Error::from(io::ErrorKind::BrokenPipe).into());
        }
        if let Some(change) = feed.next_timeout(PIPE_CHECK_INTERVAL).map_err(explain)? {
            return Ok(Some(change));
        }
    }
    Ok(None)
}

fn end_early(args: &Args, end: Option<Position>, reached: Position) -> Outcome {
    let left = end.and_then(|end| end.writes_since(&reached));
    let left = left.map_or("any writes".into(), |writes| count(writes, "write"));
    let message = format!(
        "left out {left} after {reached}, which the writer has not made durable. If it has died, \
         opening the database for writing once publishes them, as `stepwell keep-changes` does."
    );
    match args.until {
        Some(until) => Err(Failure::usage(format!("--until {until} was not reached: {message}"))),
        None => {
            note(message);
            Ok(())
        }
    }
}

fn explain(error: stepwell::Error) -> Failure {
    let advice = match error.kind() {
        ErrorKind::ChangesGone => {
            "Start again from a new checkpoint or backup. `stepwell keep-changes` can keep more."
        }
        ErrorKind::OtherHistory => {
            "A standby at that position has writes that this database lacks. Start it again from a \
             new checkpoint or backup."
        }
        ErrorKind::Unrecorded => {
            "Start again from a checkpoint or a backup that is made after Stepwell has opened the \
             database for writing, as `stepwell keep-changes` does."
        }
        _ => return error.into(),
    };
    Failure::usage(format!("{error}\n{advice}"))
}

struct Output {
    buffer: Vec<u8>,
    printer: Printer,
}

impl Output {
    fn put(&mut self, change: &Change) -> Outcome {
        self.printer.put(&mut self.buffer, change);
        if self.buffer.len() >= BUFFER_LEN { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Outcome {
        let mut stdout = io::stdout().lock();
        let written = stdout.write_all(&self.buffer).and_then(|()| stdout.flush());
        self.buffer.clear();
        self.buffer.shrink_to(2 * BUFFER_LEN);
        Ok(written?)
    }
}

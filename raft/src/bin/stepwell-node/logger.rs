//! Log lines on standard error.
//!
//! A thread of its own writes them. Raft's tasks log too, and if they wrote to a pipe that nobody
//! reads, the node would stop with it. Lines that find the queue full are counted and dropped.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, SystemTime};

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::escape;

const QUEUE_LEN: usize = 1024;
/// How long the end of the program waits for standard error.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

enum Message {
    Line(String),
    /// Answered once all before it is written.
    Flush(SyncSender<()>),
}

struct Logger {
    queue: SyncSender<Message>,
    dropped: AtomicU64,
}

pub(crate) fn install() {
    let (queue, messages) = mpsc::sync_channel(QUEUE_LEN);
    let writer = std::thread::Builder::new().name("logger".into());
    if let Err(cause) = writer.spawn(|| write_out(messages)) {
        let _ = writeln!(io::stderr(), "cannot start the thread that logs: {cause}");
    }
    let _ = log::set_logger(Box::leak(Box::new(Logger { queue, dropped: AtomicU64::new(0) })));
    log::set_max_level(LevelFilter::Info);
}

fn write_out(messages: Receiver<Message>) {
    for message in messages {
        match message {
            Message::Line(line) => drop(io::stderr().write_all(line.as_bytes())),
            Message::Flush(done) => drop(done.send(())),
        }
    }
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        match metadata.target().split("::").next() {
            Some("stepwell_node" | "stepwell_raft") => metadata.level() <= Level::Info,
            // The engine's flushes and compactions are routine.
            Some("stepwell") => metadata.level() <= Level::Warn,
            _ => false,
        }
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let mut lines = line(record.level(), &record.args().to_string());
        let dropped = self.dropped.swap(0, Relaxed);
        if dropped > 0 {
            let note = format!("standard error was too slow, and lost {dropped} lines");
            lines.insert_str(0, &line(Level::Warn, &note));
        }
        if self.queue.try_send(Message::Line(lines)).is_err() {
            self.dropped.fetch_add(dropped + 1, Relaxed);
        }
    }

    fn flush(&self) {
        let (done, wait) = mpsc::sync_channel(1);
        if self.queue.try_send(Message::Flush(done)).is_ok() {
            let _ = wait.recv_timeout(FLUSH_TIMEOUT);
        }
    }
}

fn line(level: Level, message: &str) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    format!("{} {level:5} {}\n", timestamp(now), escape::line(message))
}

/// RFC 3339, in UTC.
fn timestamp(since_1970: Duration) -> String {
    let (seconds, milliseconds) = (since_1970.as_secs(), since_1970.subsec_millis());
    let (mut year, mut month, mut day) = (1970, 1, seconds / 86_400);
    while day >= days_in(year, month) {
        day -= days_in(year, month);
        (year, month) = if month == 12 { (year + 1, 1) } else { (year, month + 1) };
    }
    let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    format!("{year}-{month:02}-{:02}T{hour:02}:{minute:02}:{second:02}.{milliseconds:03}Z", day + 1)
}

fn days_in(year: u64, month: u8) -> u64 {
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    match month {
        2 => 28 + u64::from(is_leap),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

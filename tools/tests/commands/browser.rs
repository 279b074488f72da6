//! Headless Chromium, and a site on the loopback address whose page runs a script.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::Value;

use crate::program::{self, WorkDir};

/// Chromium with the profile `profile` in `work`. It prints the page once that has loaded, and ends.
pub(crate) fn chromium(work: &WorkDir) -> Command {
    let mut command = work.command("chromium --headless --no-sandbox --disable-gpu --dump-dom");
    command.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--no-first-run",
    ]);
    command.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
    command.arg(format!("--user-data-dir={}", work.path("profile").display()));
    command
}

#[derive(Default)]
struct Visit {
    page: String,
    report: Option<Vec<u8>>,
    /// The request for an image. It keeps the page loading until the report has come.
    image: Option<TcpStream>,
}

pub(crate) struct Site {
    pub(crate) origin: String,
    visit: Arc<Mutex<Visit>>,
}

impl Site {
    pub(crate) fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let visit = Arc::new(Mutex::new(Visit::default()));
        let shared = visit.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let visit = shared.clone();
                thread::spawn(move || serve(stream, &visit));
            }
        });
        Self { origin, visit }
    }

    /// Runs `script` in a new browser, and returns what the expression `call` gives.
    pub(crate) fn visit(&self, work: &WorkDir, script: &str, call: &str) -> Value {
        let page = format!(
            "<!doctype html><meta charset=utf-8><img src=/image><script>{script}
            (async () => {call})().catch((error) => ({{ failure: `${{error.stack ?? error}}` }}))
                .then((report) => fetch('/report', {{ method: 'POST', body: JSON.stringify(report) }}));
            </script>"
        );
        *self.visit.lock().unwrap() = Visit { page, ..Visit::default() };
        let mut command = chromium(work);
        program::finish(command.arg("--timeout=120000").arg(&self.origin), b"").ok();
        let report = self.visit.lock().unwrap().report.take().expect("a report from the page");
        let report: Value = serde_json::from_slice(&report).unwrap();
        assert!(report.get("failure").is_none(), "{report}");
        report
    }
}

fn serve(stream: TcpStream, visit: &Mutex<Visit>) -> std::io::Result<()> {
    let mut reader = BufReader::new(stream);
    let head = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let head: Vec<_> = head.collect();
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let respond = |mut stream: TcpStream, body: &str| {
        write!(
            stream,
            "HTTP/1.0 200 OK\r\nContent-Type: text/html\r\nCache-Control: no-store\r\n\r\n{body}"
        )
    };
    let (stream, mut visit) = (reader.into_inner(), visit.lock().unwrap());
    match head.first().and_then(|line| line.split(' ').nth(1)) {
        Some("/") => respond(stream, &visit.page)?,
        Some("/image") => visit.image = Some(stream),
        Some("/report") => {
            visit.report = Some(body);
            respond(stream, "")?;
        }
        _ => {}
    }
    match visit.report.is_some().then(|| visit.image.take()).flatten() {
        Some(image) => respond(image, ""),
        None => Ok(()),
    }
}

//! One `stepwell-node`: its command line, its directory and, while it runs, its process.

use std::ffi::{OsStr, OsString};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::http::{Client, Request};
use super::port::Port;
use super::process::Process;
use super::wait::wait_until;

/// How many of its last lines a node prints when a test fails.
const LINES_SHOWN: usize = 60;

/// `Node::new(1).flags(["--timeout", "1s"]).started()` is a cluster of one.
#[derive(Debug)]
pub(crate) struct Node {
    // First, so that the process ends before its port and its directory go.
    process: Option<Process>,
    id: u64,
    address: SocketAddr,
    dir: PathBuf,
    launcher: Vec<OsString>,
    flags: Vec<OsString>,
    environment: Vec<(String, String)>,
    token: Option<String>,
    /// Where in the log the latest start begins.
    log_start: usize,
    scratch: TempDir,
    _port: Port,
}

impl Node {
    /// A node with a loopback port and a directory of its own, not yet started.
    pub(crate) fn new(id: u64) -> Self {
        let scratch = TempDir::with_prefix("stepwell-node-").unwrap();
        let port = Port::reserve();
        Self {
            process: None,
            id,
            address: port.address(),
            dir: scratch.path().join("node"),
            launcher: Vec::new(),
            flags: Vec::new(),
            environment: Vec::new(),
            token: None,
            log_start: 0,
            scratch,
            _port: port,
        }
    }

    /// Adds to the command line, after `--id`, `--dir` and `--listen`.
    pub(crate) fn flags(mut self, flags: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        self.flags.extend(flags.into_iter().map(|flag| flag.as_ref().to_owned()));
        self
    }

    pub(crate) fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Gives the node a token, which [`Self::client`] then sends.
    pub(crate) fn token(mut self, token: &str) -> Self {
        self.token = Some(token.to_owned());
        self.env("STEPWELL_TOKEN", token)
    }

    pub(crate) fn listening_on(mut self, address: SocketAddr) -> Self {
        self.address = address;
        self
    }

    pub(crate) fn in_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.dir = dir.into();
        self
    }

    /// Puts `words` before the program. They must `exec` it, as `nsenter` does, for signals to reach it.
    pub(crate) fn launched_by(mut self, words: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        self.launcher.extend(words.into_iter().map(|word| word.as_ref().to_owned()));
        self
    }

    #[track_caller]
    pub(crate) fn started(mut self) -> Self {
        self.start();
        self
    }

    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// What `--dir` names.
    pub(crate) fn dir(&self) -> &Path {
        &self.dir
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.as_ref().expect("the node was started").pid()
    }

    /// Starts or restarts the node, always with the same line, and waits until it listens.
    #[track_caller]
    pub(crate) fn start(&mut self) {
        self.spawn();
        self.wait_until_listening();
    }

    /// Starts the node without waiting for it, as for a start that should be refused.
    pub(crate) fn spawn(&mut self) {
        assert!(!self.is_running(), "node {} is already running", self.id);
        let mut words = self.launcher.clone();
        words.extend(stepwell_testkit::programs::words(env!("CARGO_BIN_EXE_stepwell-node")));
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        command.args(["--id", &self.id.to_string(), "--listen", &self.address.to_string()]);
        command.arg("--dir").arg(&self.dir).args(&self.flags);
        command.env_remove("STEPWELL_TOKEN").envs(self.environment.iter().cloned());
        self.log_start = self.log().len();
        self.process = Some(Process::spawn(command, &self.log_path()));
    }

    #[track_caller]
    pub(crate) fn wait_until_listening(&mut self) {
        wait_until(&format!("node {} to listen", self.id), || {
            let status = self.process().exit_status();
            let is_listening = self.stderr().contains("listening on http");
            assert!(is_listening || status.is_none(), "node {} ended: {status:?}", self.id);
            is_listening
        });
    }

    /// A paused node counts as running.
    pub(crate) fn is_running(&mut self) -> bool {
        self.process.as_mut().is_some_and(|process| process.exit_status().is_none())
    }

    pub(crate) fn signal(&mut self, signal: Signal) {
        self.process().signal(signal);
    }

    /// Sends SIGKILL, and waits for the process to go.
    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    pub(crate) fn pause(&mut self) {
        self.signal(Signal::STOP);
    }

    pub(crate) fn resume(&mut self) {
        self.signal(Signal::CONT);
    }

    /// Sends SIGTERM, and waits for the exit.
    #[track_caller]
    pub(crate) fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait_for_exit()
    }

    #[track_caller]
    pub(crate) fn wait_for_exit(&mut self) -> ExitStatus {
        self.process().wait_for_exit()
    }

    /// What the node has printed since its latest start.
    pub(crate) fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.log()[self.log_start..]).into_owned()
    }

    /// What the node has printed over all its starts.
    pub(crate) fn log(&self) -> Vec<u8> {
        std::fs::read(self.log_path()).unwrap_or_default()
    }

    pub(crate) fn client(&self) -> Client {
        let client = Client::new(self.address);
        match &self.token {
            Some(token) => client.token(token),
            None => client,
        }
    }

    /// `GET /v1/status`, or `None` from a node that is down or does not answer within a second.
    pub(crate) fn status(&self) -> Option<Value> {
        self.process.as_ref()?;
        let mut client = self.client().timeout(Duration::from_secs(1));
        let response = client.send(&Request::get("/v1/status")).ok()?;
        (response.status == 200).then(|| response.json())
    }

    /// Waits until a linearizable read through this node works.
    #[track_caller]
    pub(crate) fn wait_until_healthy(&self) {
        let mut client = self.client();
        wait_until(&format!("node {} to be healthy", self.id), || {
            client.send(&Request::get("/health")).is_ok_and(|response| response.status == 200)
        });
    }

    fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the node was started")
    }

    fn log_path(&self) -> PathBuf {
        self.scratch.path().join("stderr")
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let log = String::from_utf8_lossy(&log);
            let lines: Vec<_> = log.lines().collect();
            let last = lines[lines.len().saturating_sub(LINES_SHOWN)..].join("\n");
            eprintln!("---- the end of node {}'s stderr ({}) ----\n{last}", self.id, self.address);
        }
    }
}

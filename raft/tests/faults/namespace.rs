//! Linux namespaces that have no name, so that nothing is left of them when their processes end.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use tempfile::NamedTempFile;

use crate::harness::{Process, wait_until};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Network,
    Mount,
}

impl Kind {
    /// The same for `unshare` and for `nsenter`.
    fn flag(self) -> &'static str {
        match self {
            Self::Network => "--net",
            Self::Mount => "--mount",
        }
    }
}

#[derive(Debug)]
pub(crate) struct Namespace {
    kind: Kind,
    /// It does nothing but keep the namespace alive.
    holder: Process,
}

impl Namespace {
    pub(crate) fn new(kind: Kind) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut command = Command::new("unshare");
        command.args([kind.flag(), "sleep", "infinity"]);
        let mut holder = Process::spawn(command, log.path());
        // Until `unshare` has become `sleep`, entering its namespace could mean entering the host's.
        let name = format!("/proc/{}/comm", holder.pid());
        wait_until("a new namespace", || {
            assert!(holder.exit_status().is_none(), "{}", std::fs::read_to_string(&log).unwrap());
            std::fs::read_to_string(&name).unwrap() == "sleep\n"
        });
        Self { kind, holder }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.holder.pid()
    }

    /// The words that run a program inside.
    pub(crate) fn launcher(&self) -> [String; 3] {
        ["nsenter".to_owned(), format!("--target={}", self.pid()), self.kind.flag().to_owned()]
    }

    /// Runs a shell script inside. Each of its commands must succeed.
    pub(crate) fn run(&self, script: &str) {
        let [program, arguments @ ..] = self.launcher();
        let output = Command::new(program).args(arguments).args(["sh", "-ec", script]).output();
        let output = output.expect("nsenter is installed");
        assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
    }

    /// Runs `work` on a thread whose sockets, and those of the threads it starts, are inside.
    pub(crate) fn with_its_network(&self, work: impl FnOnce() + Send) {
        let network = File::open(format!("/proc/{}/ns/net", self.pid())).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                move_into_link_name_space(network.as_fd(), Some(LinkNameSpaceType::Network))
                    .unwrap();
                work();
            });
        });
    }

    /// Where the absolute `path` of the inside is found from the outside.
    pub(crate) fn path(&self, path: &Path) -> PathBuf {
        format!("/proc/{}/root{}", self.pid(), path.display()).into()
    }
}

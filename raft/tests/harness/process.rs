//! A child process that cannot outlive the test.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;

use rustix::process::{Pid, Signal};

use super::wait::wait_for;

/// Killed when it is dropped, and on Linux also when the test's process is killed.
#[derive(Debug)]
pub(crate) struct Process {
    child: Child,
    /// Linux kills the child when the *thread* that started it ends. That thread waits on this.
    _parent: mpsc::Sender<()>,
}

impl Process {
    /// Starts `command`, and appends all that it prints to the file `log`.
    pub(crate) fn spawn(mut command: Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        #[cfg(target_os = "linux")]
        die_with_parent(&mut command);

        let program = command.get_program().to_owned();
        let (started, child) = mpsc::channel();
        let (_parent, dropped) = mpsc::channel();
        std::thread::spawn(move || {
            started.send(command.spawn()).unwrap();
            let _ = dropped.recv();
        });
        match child.recv().unwrap() {
            Ok(child) => Self { child, _parent },
            Err(error) => panic!("cannot start {}: {error}", program.display()),
        }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Does nothing once the process has exited, as its id may then be another's.
    pub(crate) fn signal(&mut self, signal: Signal) {
        if self.exit_status().is_none() {
            rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
    }

    pub(crate) fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_for_exit(&mut self) -> ExitStatus {
        wait_for("a process to exit", || self.exit_status())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn die_with_parent(command: &mut Command) {
    use std::os::unix::process::CommandExt;

    let parent = rustix::process::getpid();
    let arrange = move || {
        rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?;
        if rustix::process::getppid() != Some(parent) {
            return Err(rustix::io::Errno::SRCH.into());
        }
        Ok(())
    };
    // SAFETY: between `fork` and `exec` the closure makes two system calls, and takes no lock and no memory.
    unsafe { command.pre_exec(arrange) };
}

//! The shell, on a pseudo-terminal.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::process::Child;

use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{rows, sql, stocked};
use crate::program::WorkDir;

/// The editor asks for bracketed paste once it has put the terminal into raw mode.
const READY: &str = "\x1b[?2004h";
const UP: &str = "\x1b[A";
const LEFT: &str = "\x1b[D";
const BACKSPACE: &str = "\x7f";
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const PATIENCE_MILLIS: u16 = 60_000;

struct Shell {
    child: Child,
    terminal: File,
}

impl Shell {
    fn start(work: &WorkDir) -> Self {
        let size = Winsize { ws_row: 24, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
        let pty = openpty(&size, None).unwrap();
        let end = || pty.slave.try_clone().unwrap();
        let mut command = work.command("stepwell sql db --format jsonl");
        command.env("TERM", "xterm").env("HOME", work.path("")).env_remove("STEPWELL_HISTORY");
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        let mut shell = Self { child, terminal: pty.master.into() };
        shell.read_until(READY);
        shell
    }

    fn read_until(&mut self, end: &str) -> String {
        let mut seen = Vec::new();
        while !seen.ends_with(end.as_bytes()) {
            let mut terminal = [PollFd::new(self.terminal.as_fd(), PollFlags::POLLIN)];
            let mut byte = [0];
            let has_byte = poll(&mut terminal, PATIENCE_MILLIS) == Ok(1)
                && self.terminal.read_exact(&mut byte).is_ok();
            assert!(has_byte, "no {end:?} after {:?}", String::from_utf8_lossy(&seen));
            seen.push(byte[0]);
        }
        String::from_utf8_lossy(&seen).into()
    }

    fn press(&mut self, keys: &str) {
        self.terminal.write_all(keys.as_bytes()).unwrap();
    }

    /// Types a line, and checks that `expected` appears before the next prompt.
    #[track_caller]
    fn enter(&mut self, keys: &str, expected: &str) {
        self.press(&format!("{keys}\r"));
        let shown = self.read_until(READY);
        assert!(shown.contains(expected), "{shown:?}");
    }

    fn leave(mut self) -> Option<i32> {
        self.read_until("> ");
        self.press(CTRL_D);
        self.child.wait().unwrap().code()
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn a_statement_is_recalled_and_edited_also_in_the_next_shell() {
    let work = stocked();
    let mut shell = Shell::start(&work);
    shell.enter("select n from stock", "sql> ");
    shell.enter("where item = 'tea';", r#"{"n":5}"#);
    shell.enter(&format!("{UP}{LEFT}{LEFT}{}milk", BACKSPACE.repeat(3)), r#"{"n":7}"#);
    assert_eq!(shell.leave(), Some(0));
    let history = fs::metadata(work.path(".stepwell_history")).unwrap();
    assert_eq!(history.permissions().mode() & 0o777, 0o600);
    Shell::start(&work).enter(&UP.repeat(3), r#"{"n":5}"#);
}

#[test]
fn an_error_or_ctrl_c_ends_only_the_statement() {
    let work = stocked();
    let mut shell = Shell::start(&work);
    shell.enter("select * from none; delete from stock;", "error: there is no table");
    shell.enter("delete from stock", "");
    shell.press(CTRL_C);
    shell.read_until(READY);
    let tables: Vec<_> = (0..30).map(|n| format!("stock s{n}")).collect();
    shell.press(&format!("select 1 n from {};\r", tables.join(", ")));
    shell.read_until(r#"{"n":1}"#);
    kill(Pid::from_raw(shell.child.id() as i32), Signal::SIGINT).unwrap();
    assert!(shell.read_until(READY).contains("error: interrupted"));
    shell.enter("select count(*) n from stock;", r#"{"n":2}"#);
}

#[test]
fn the_lock_is_held_only_inside_a_transaction_that_has_written() {
    let work = WorkDir::new();
    let mut shell = Shell::start(&work);
    shell.enter(".tables", "error: ");
    shell.enter("create table t (n integer);", "");
    sql(&work, "insert into t values (1)").ok();
    shell.enter("begin; select * from t;", r#"{"n":1}"#);
    shell.enter("insert into t values (2);", "sql*> ");
    sql(&work, "delete from t").fails(4, "in use");
    shell.enter("commit;", "");
    shell.enter("select changes() n;", r#"{"n":1}"#);
    sql(&work, "insert into t values (3)").ok();
    shell.enter("begin; delete from t;", "");
    assert_eq!(shell.leave(), Some(2));
    assert_eq!(rows(&work, "select sum(n) from t"), "6\n");
}

#[test]
fn a_tab_is_kept() {
    let work = stocked();
    Shell::start(&work).enter("\tselect\t'a\t\tb'\tn;", r#"{"n":"a\t\tb"}"#);
}

#[test]
fn help_exit_and_quit_need_no_dot_unless_a_statement_has_begun() {
    let work = stocked();
    for word in ["exit", " QUIT; "] {
        let mut shell = Shell::start(&work);
        shell.enter("help", "List the tables");
        shell.enter("select 1 as", "");
        shell.enter("exit", "");
        shell.enter(";", r#"{"exit":1}"#);
        shell.press(&format!("{word}\r"));
        assert_eq!(shell.child.wait().unwrap().code(), Some(0));
    }
}

#[test]
fn a_statement_that_reads_no_table_needs_no_database() {
    let work = WorkDir::new();
    let mut shell = Shell::start(&work);
    shell.enter("select 1 n;", r#"{"n":1}"#);
    shell.enter("select * from t;", "there is no database here");
    assert_eq!(shell.leave(), Some(0));
    assert!(!work.path("db").exists());
}

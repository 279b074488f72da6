//! Running part of a test in another process: this program again, with only that test selected.

use std::ffi::{OsStr, OsString};
use std::process::Command;

const VARIABLE: &str = "STEPWELL_TEST_CHILD";

/// What the parent passed, if this process is a child.
pub fn argument() -> Option<OsString> {
    std::env::var_os(VARIABLE)
}

/// Makes `program`, which is or starts this program, run `test` as a child.
pub fn direct(mut program: Command, test: &str, argument: impl AsRef<OsStr>) -> Command {
    program.args(["--exact", test, "--include-ignored", "--nocapture"]).env(VARIABLE, argument);
    program
}

/// This program, to run `test` as a child.
pub fn command(test: &str, argument: impl AsRef<OsStr>) -> Command {
    direct(crate::programs::command(std::env::current_exe().unwrap()), test, argument)
}

/// Runs a child, whose one test must pass.
pub fn pass(mut command: Command) {
    let output = command.output().unwrap();
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    println!("{report}");
    assert!(output.status.success() && report.contains(" 1 passed"), "{}", output.status);
}

//! Running the programs in a directory of their own.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use stepwell::{Db, Options};
use stepwell_testkit::{Pairs, files, pairs_of, programs};

pub(crate) struct WorkDir(tempfile::TempDir);

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) status: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Ran {
    /// The output of a run that succeeded.
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.status, 0, "{self:?}");
        self.out
    }

    #[track_caller]
    pub(crate) fn fails(self, status: i32, words: &str) -> Self {
        assert!(self.status == status && self.err.contains(words), "{self:?}");
        self
    }

    /// The lines of a run that succeeded, with one space between their words.
    #[track_caller]
    pub(crate) fn lines(self) -> Vec<String> {
        self.ok()
            .lines()
            .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect()
    }

    #[track_caller]
    pub(crate) fn json(self) -> Vec<serde_json::Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl WorkDir {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With the closed database `db`: `key000` to `key299` in one table, and in the log a new
    /// value for `key001` and a delete of `key002`.
    pub(crate) fn with_database() -> Self {
        let work = Self::new();
        let db = Options::new().block_size(512).open(work.path("db")).unwrap();
        (0..300).for_each(|n| db.put(format!("key{n:03}"), format!("value {n}")).unwrap());
        db.flush().unwrap();
        db.put("key001", "new").unwrap();
        db.delete("key002").unwrap();
        db.close().unwrap();
        work
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The first file in `db` whose name holds `part`, as `db/NAME`.
    pub(crate) fn file(&self, part: &str) -> String {
        let path = files::named(&self.path("db"), part).remove(0);
        native(&format!("db/{}", path.file_name().unwrap().to_str().unwrap()))
    }

    pub(crate) fn flip(&self, name: &str, at: usize) {
        files::edit(&self.path(name), |bytes| bytes[at] ^= 1);
    }

    pub(crate) fn store(&self, name: &str, pairs: &Pairs) {
        let db = Db::open(self.path(name)).unwrap();
        pairs.iter().for_each(|(key, value)| db.put(key, value).unwrap());
    }

    /// Makes the database `name` from writes such as `a=1 b=2 -a`, of which each gets the next
    /// sequence number. `flush` and `compact` do that.
    pub(crate) fn write(&self, name: &str, steps: &str) {
        let db = Db::open(self.path(name)).unwrap();
        for step in steps.split_whitespace() {
            match (step, step.split_once('=')) {
                (_, Some((key, value))) => db.put(key, value),
                ("flush", _) => db.flush(),
                ("compact", _) => db.compact(..),
                _ => db.delete(step.strip_prefix('-').unwrap()),
            }
            .unwrap();
        }
    }

    pub(crate) fn pairs(&self, name: &str) -> Pairs {
        pairs_of(&Options::new().read_only(true).open(self.path(name)).unwrap())
    }

    /// `line` is a program and its arguments, parted by spaces.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let name = words.next().unwrap();
        let mut command = built(name).map_or_else(|| Command::new(name), programs::command);
        command.args(words).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        self.feed(line, b"")
    }

    pub(crate) fn run_on(&self, line: &str, path: &Path) -> Ran {
        finish(self.command(line).arg(path), b"")
    }

    pub(crate) fn feed(&self, line: &str, input: &[u8]) -> Ran {
        finish(&mut self.command(line), input)
    }
}

/// Where the program is, if it is one of ours.
pub(crate) fn built(name: &str) -> Option<&'static str> {
    match name {
        "ldbdump" => Some(env!("CARGO_BIN_EXE_ldbdump")),
        "sstdump" => Some(env!("CARGO_BIN_EXE_sstdump")),
        "stepwell" => Some(env!("CARGO_BIN_EXE_stepwell")),
        _ => None,
    }
}

pub(crate) fn finish(command: &mut Command, input: &[u8]) -> Ran {
    let mut child = command.spawn().expect("a program that starts");
    // A program that refuses its input need not read all of it.
    let _ = child.stdin.take().unwrap().write_all(input);
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran {
        status: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

/// `text`, with the system's separator in its paths.
pub(crate) fn native(text: &str) -> String {
    text.replace('/', std::path::MAIN_SEPARATOR_STR)
}

pub(crate) fn pairs(texts: &[(&str, &str)]) -> Pairs {
    texts.iter().map(|&(key, value)| (key.into(), value.into())).collect()
}

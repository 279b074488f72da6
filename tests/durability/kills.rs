//! SIGKILL, or `TerminateProcess` on Windows, at random moments, on the real file system.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use stepwell::{Options, WriteBatch};
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::random::for_each_seed;
use stepwell_testkit::{Pairs, files, pairs_of};

use crate::{MEMTABLES, child, eventually, key, noise};

const WRITER: &str = "kills::a_killed_writer_loses_no_write_that_returned";
const COUNT: &[u8] = b"count";

/// The number of writes that have returned, in a mapped file. Telling the parent through a pipe
/// would take longer than a write, and so draw most of the kills.
struct Counter(memmap2::MmapRaw);

impl Counter {
    fn open(directory: &Path) -> Self {
        let mut options = File::options();
        let file = options.read(true).write(true).create(true).truncate(false);
        let file = file.open(directory.join("counter")).unwrap();
        file.set_len(8).unwrap();
        Self(memmap2::MmapRaw::map_raw(&file).unwrap())
    }

    fn get(&self) -> &AtomicUsize {
        // SAFETY: the mapping is aligned, long enough, and only ever used as this atomic.
        unsafe { AtomicUsize::from_ptr(self.0.as_mut_ptr().cast()) }
    }
}

fn batch(number: usize) -> WriteBatch {
    let len = if number.is_multiple_of(97) { 50_000 } else { number * 31 % 400 };
    let mut batch = WriteBatch::new();
    batch.put(key(number * 7 % 500), noise(number, len));
    batch.delete(key(number * 11 % 500));
    batch.put(COUNT, number.to_le_bytes());
    batch
}

fn count_in(pairs: &Pairs) -> usize {
    let count = pairs.iter().find(|(key, _)| key == COUNT);
    count.map_or(0, |(_, value)| usize::from_le_bytes(value[..].try_into().unwrap()))
}

fn write_until_killed(directory: &Path) {
    // Standard input ends if the parent dies, which leaves nobody to kill this process.
    std::thread::spawn(|| {
        let _ = std::io::stdin().read_line(&mut String::new());
        std::process::exit(2);
    });
    let counter = Counter::open(directory);
    let options = Options::new().write_buffer_size(400 << 10).table_size(32 << 10);
    let options = options.memtable(MEMTABLES[counter.get().load(Ordering::Acquire) % 2]);
    let db = options.paranoid_checks(true).open(directory.join("db")).unwrap();
    for number in count_in(&pairs_of(&db)) + 1.. {
        db.write(&batch(number)).unwrap();
        counter.get().store(number, Ordering::Release);
    }
}

fn is_from_kill(status: ExitStatus) -> bool {
    #[cfg(unix)]
    return std::os::unix::process::ExitStatusExt::signal(&status) == Some(libc::SIGKILL);
    #[cfg(windows)]
    return status.code() == Some(1);
}

/// `read` gets a copy, so that the next writer has the recovery to do, and may be killed in it.
fn kill_repeatedly(read: impl Fn(&Path) -> Pairs) {
    for_each_seed(2, |rng| {
        let directory = tempfile::tempdir().unwrap();
        let (counter, path) = (Counter::open(directory.path()), directory.path().join("db"));
        std::fs::create_dir(&path).unwrap();
        let (mut model, mut applied) = (BTreeMap::new(), 0);
        for _ in 0..25 {
            let mut command = child::command(WRITER, directory.path());
            let mut writer = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
            if rng.u8(..3) > 0 {
                let has_begun = || counter.get().load(Ordering::Acquire) > applied;
                eventually("a write", || has_begun() || writer.try_wait().unwrap().is_some());
            }
            std::thread::sleep(Duration::from_micros(rng.u64(..12_000)));
            writer.kill().unwrap();
            let status = writer.wait().unwrap();
            assert!(is_from_kill(status), "{status}");

            let returned = counter.get().load(Ordering::Acquire).max(applied);
            let pairs = read(files::copy_of(&path).path());
            let count = count_in(&pairs);
            assert!((returned..=returned + 1).contains(&count), "{count} of {returned} writes");
            for number in applied + 1..=count {
                for (key, value) in &batch(number) {
                    match value {
                        Some(value) => model.insert(key.to_vec(), value.to_vec()),
                        None => model.remove(key),
                    };
                }
            }
            applied = count;
            assert!(pairs == Vec::from_iter(model.clone()), "wrong pairs after {count} writes");
        }
        assert!(applied > 0, "every writer was killed before its first write");
    });
}

#[test]
fn a_killed_writer_loses_no_write_that_returned() {
    if let Some(directory) = child::argument() {
        return write_until_killed(directory.as_ref());
    }
    kill_repeatedly(|path| pairs_of(&Options::new().paranoid_checks(true).open(path).unwrap()));
}

#[test]
#[ignore = "needs C++ LevelDB"]
fn cpp_leveldb_finds_every_write_of_a_killed_writer() {
    let settings = Settings { paranoid: false, create: true };
    kill_repeatedly(|path| LevelDb::open(path, settings).unwrap().pairs().unwrap());
}

//! Each way in which the library reads a directory. Any call may fail. None may panic, hang or
//! allocate wildly, and whatever repair accepts must come out healthy.

use std::ops::ControlFlow::Continue;

use arbitrary::Arbitrary;
use stepwell::{Db, ErrorKind, Options, Result, inspect, sstable};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::forge::PATH;
use stepwell_testkit::pairs_of;

use crate::parts::KEYS;

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Reader {
    ReadOnly { is_mapped: bool },
    Writable { is_paranoid: bool },
    Inspector { salvages: bool },
    Repair,
    StandaloneTables,
}

impl Reader {
    pub fn read(self, disk: &Disk) {
        let options = Options::new().write_buffer_size(64 << 10).file_system(disk.clone());
        let outcome = match self {
            Self::ReadOnly { is_mapped } => {
                options.read_only(true).mapped_reads(is_mapped).open(PATH).map(|db| query(&db))
            }
            Self::Writable { is_paranoid } => {
                options.paranoid_checks(is_paranoid).open(PATH).and_then(|db| rewrite(&db))
            }
            Self::Inspector { salvages } => look(disk, salvages),
            Self::Repair => repair(&options, disk),
            Self::StandaloneTables => walk_tables(&options, disk),
        };
        if let Err(error) = outcome {
            let is_at_a_limit = error.kind() == ErrorKind::TooLarge;
            assert!(is_at_a_limit || error.path().is_some(), "no file is named in: {error}");
        }
    }
}

fn query(db: &Db) {
    db.iter().for_each(drop);
    db.iter().rev().for_each(drop);
    let _ = db.multi_get(&KEYS);
    let mut cursor = db.cursor();
    for key in KEYS {
        let _ = db.get(key);
        let _ = db.estimate(key..);
        let _ = cursor.seek_le(key).and_then(|()| cursor.next()).and_then(|()| cursor.prev());
        let _ = cursor.seek_gt(key).and_then(|()| cursor.prev()).and_then(|()| cursor.next());
    }
    let _ = db.stats();
}

fn rewrite(db: &Db) -> Result<()> {
    db.put("key", "newer")?;
    db.compact(..)?;
    db.delete_range("a".."key")?;
    query(db);
    db.close()
}

fn look(disk: &Disk, salvages: bool) -> Result<()> {
    let options = inspect::Options::new().file_system(disk.clone()).salvage(salvages);
    let directory = options.open(PATH)?;
    let files = directory.files().iter().filter_map(|file| options.open(&file.path).ok());
    for inspector in files.collect::<Vec<_>>().iter().chain([&directory]) {
        let _ = inspector.verify();
        let _ = inspector.pairs(.., |_, _| Continue(()));
        let _ = inspector.history(.., |_, _| Continue(()));
        let _ = inspector.entries(|_| Continue(()));
        let _ = inspector.layout(|_| Continue(()));
        let _ = inspector.log_items(|_| Continue(()));
        let _ = inspector.edits(|_| Continue(()));
        let _ = inspector.table_stats();
    }
    Ok(())
}

fn walk_tables(options: &Options, disk: &Disk) -> Result<()> {
    for file in inspect::Options::new().file_system(disk.clone()).open(PATH)?.files() {
        let Ok(table) = sstable::Table::open(&file.path, options) else { continue };
        let mut cursor = table.cursor();
        let _ = cursor.first();
        while cursor.entry().is_some() && cursor.next().is_ok() {}
        let _ = cursor.last();
        while cursor.entry().is_some() && cursor.prev().is_ok() {}
        for key in KEYS {
            let _ = (table.get(key), table.offset_of(key));
            let _ = cursor.seek_ge(key).and_then(|()| cursor.prev()).and_then(|()| cursor.next());
        }
    }
    Ok(())
}

fn repair(options: &Options, disk: &Disk) -> Result<()> {
    let report = options.repair(PATH)?;
    let inspector = inspect::Options::new().file_system(disk.clone());
    let findings = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let sink = findings.clone();
    let inspector = inspector.on_finding(move |finding| sink.lock().unwrap().push(finding));
    let verified = inspector.open(PATH).unwrap().verify().unwrap();
    assert_eq!(verified.faults, 0, "{findings:?}");

    let db = options.clone().paranoid_checks(true).read_only(true).open(PATH).unwrap();
    let pairs = pairs_of(&db);
    assert_eq!(pairs.len() as u64, report.pairs);
    assert!(pairs.is_sorted_by(|a, b| a.0 < b.0));
    assert!(db.iter().rev().map(Result::unwrap).eq(pairs.iter().rev().cloned()));
    pairs.into_iter().for_each(|(key, value)| assert_eq!(db.get(key).unwrap(), Some(value)));
    Ok(())
}

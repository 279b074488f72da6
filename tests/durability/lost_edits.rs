//! A MANIFEST that has lost synced edits is damage to every reader, where other files prove the loss.
//! `power_cuts` has the other half: nothing that a crash leaves counts as such proof.

use std::path::Path;

use stepwell::{BackupStore, Db, Error, ErrorKind, Options, Result, inspect};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::forge;

use crate::files::{file_named, record_offsets};
use crate::{Check, PATH, Violation, ensure, key, noise};

/// The call whose edit is the MANIFEST's last.
#[derive(Clone, Copy, Debug)]
enum LastEdit {
    Flush,
    RangeDelete,
    /// A cursor keeps the deleted tables on disk, so only the logs show the loss.
    RangeDeleteUnderACursor,
    BulkLoad,
    Compaction,
}

#[derive(Clone, Copy, Debug)]
enum Loss {
    LastByte,
    CutEdits(usize),
    ZeroedEdits(usize),
}

const LOSSES: [Loss; 7] = [
    Loss::LastByte,
    Loss::CutEdits(1),
    Loss::CutEdits(2),
    Loss::CutEdits(3),
    Loss::ZeroedEdits(1),
    Loss::ZeroedEdits(2),
    Loss::ZeroedEdits(3),
];

fn options(disk: &Disk) -> Options {
    Options::new().file_system(disk.clone())
}

/// The files of a database whose process has died after `flushes` flushes and then `last`.
fn database(flushes: usize, last: LastEdit, writes_on: bool) -> Result<Disk> {
    let disk = Disk::new();
    let db = options(&disk).open(PATH)?;
    let fill = |round: usize| (0..10).try_for_each(|n| db.put(key(n * 3 + round), noise(n, 50)));
    for round in 0..flushes {
        fill(round)?;
        db.flush()?;
    }
    let cursor = matches!(last, LastEdit::RangeDeleteUnderACursor).then(|| db.cursor());
    match last {
        LastEdit::Flush => fill(flushes).and_then(|()| db.flush())?,
        LastEdit::RangeDelete | LastEdit::RangeDeleteUnderACursor => db.delete_range(..)?,
        LastEdit::BulkLoad => db.bulk_load(|loader| loader.put(key(5), "loaded"))?,
        LastEdit::Compaction => db.compact(..)?,
    }
    db.wait_for_background()?;
    if writes_on {
        db.put("later", "value")?;
        db.sync()?;
    }
    let image = disk.image();
    drop(cursor);
    Ok(image.restore())
}

fn lose(disk: &Disk, loss: Loss) {
    let (path, mut bytes) = file_named(disk, "MANIFEST");
    let offsets = record_offsets(&bytes);
    match loss {
        Loss::LastByte => bytes.truncate(bytes.len() - 1),
        Loss::CutEdits(count) => bytes.truncate(offsets[offsets.len() - count]),
        Loss::ZeroedEdits(count) => bytes[offsets[offsets.len() - count]..].fill(0),
    }
    disk.write(path, bytes);
}

/// Runs `check` on every kind of edit with every kind of loss, and lists all that fail.
fn for_each_loss(check: impl Fn(&Disk) -> Check) {
    use LastEdit::*;
    let mut cases = Vec::new();
    for last in [Flush, RangeDelete, RangeDeleteUnderACursor, BulkLoad, Compaction] {
        cases.extend(LOSSES.map(|loss| (2, last, loss)));
    }
    // The first edit after the database's creation.
    for last in [Flush, BulkLoad] {
        let losses = [Loss::LastByte, Loss::CutEdits(1), Loss::ZeroedEdits(1)];
        cases.extend(losses.map(|loss| (0, last, loss)));
    }
    let mut failures = Vec::new();
    for (flushes, last, loss) in cases {
        for writes_on in [false, true] {
            let disk = database(flushes, last, writes_on).unwrap();
            lose(&disk, loss);
            if let Err(Violation(text)) = check(&disk) {
                let later = if writes_on { " and a put" } else { "" };
                failures.push(format!("{loss:?} after {flushes} flushes, {last:?}{later}: {text}"));
            }
        }
    }
    assert!(failures.is_empty(), "{} cases:\n{}", failures.len(), failures.join("\n"));
}

fn is_damage(error: &Error) -> Check {
    let is_damage = matches!(error.kind(), ErrorKind::Corruption | ErrorKind::MissingFile);
    ensure(is_damage, || format!("{error:?}"))
}

fn refuses<T>(what: &str, result: Result<T>) -> Check {
    match result {
        Ok(_) => Err(Violation(format!("{what} succeeds"))),
        Err(error) => is_damage(&error),
    }
}

fn reports_damage(db: &Db) -> Check {
    let report = db.recovery_report();
    ensure(report.iter().any(|file| file.is_damage), || "no damage is reported".into())
}

fn refuses_backup(disk: &Disk, reader: &Db) -> Check {
    let store = BackupStore::with_file_system("backups", disk.clone());
    refuses("a backup", store.create(reader))?;
    ensure(store.list().unwrap_or_default().is_empty(), || "a backup is listed".into())
}

#[test]
fn an_open_refuses_or_reports_damage() {
    for_each_loss(|disk| match options(disk).open(PATH) {
        Ok(db) => reports_damage(&db),
        Err(error) => is_damage(&error),
    });
}

#[test]
fn a_read_only_open_refuses_or_reports_damage_and_gives_no_backup_or_checkpoint() {
    for_each_loss(|disk| match options(disk).read_only(true).open(PATH) {
        Ok(reader) => {
            reports_damage(&reader)?;
            refuses_backup(disk, &reader)?;
            refuses("a checkpoint", reader.checkpoint("copy"))
        }
        Err(error) => is_damage(&error),
    });
}

#[test]
fn a_paranoid_open_refuses_and_changes_nothing() {
    for_each_loss(|disk| {
        let (paranoid, before) = (options(disk).paranoid_checks(true), disk.contents(""));
        refuses("a paranoid open", paranoid.open(PATH))?;
        refuses("a paranoid read-only open", paranoid.read_only(true).open(PATH))?;
        ensure(disk.contents("") == before, || "a refused open changed a file".into())
    });
}

#[test]
fn inspection_finds_a_fault() {
    for_each_loss(|disk| {
        let verified = inspect::Options::new().file_system(disk.clone()).open(PATH)?.verify()?;
        ensure(verified.faults > 0, || "no fault is found".into())
    });
}

#[test]
fn repair_reports_damage_and_leaves_a_database_that_a_paranoid_open_accepts() {
    for_each_loss(|disk| {
        for report in [options(disk).repair_dry_run(PATH)?, options(disk).repair(PATH)?] {
            ensure(!report.damage.is_empty(), || "no damage is reported".into())?;
        }
        Ok(options(disk).paranoid_checks(true).open(PATH)?.close()?)
    });
}

#[test]
fn a_read_only_handle_that_met_a_damaged_log_gives_no_backup() {
    let disk = Disk::new();
    let db = options(&disk).open(PATH).unwrap();
    (0..20).for_each(|n| db.put(key(n), noise(n, 100)).unwrap());
    db.close().unwrap();
    let (path, mut bytes) = file_named(&disk, ".log");
    bytes[1000] ^= 1;
    disk.write(path, bytes);
    let reader = options(&disk).read_only(true).open(PATH).unwrap();
    reports_damage(&reader).unwrap();
    refuses_backup(&disk, &reader).unwrap();
}

/// A MANIFEST as goleveldb writes it, which ends at write 1 and names a log that is gone. The next
/// log begins with the write `logged`, and an unlisted table holds the write `unlisted`.
fn without_its_log(logged: Option<u64>, unlisted: Option<u64>) -> Disk {
    let disk = forge::database(forge::table(0, &forge::block(b"value"), None), &[]);
    let batch = |sequence: u64| [&sequence.to_le_bytes()[..], b"\x01\0\0\0\x01\x01k\x01v"].concat();
    disk.write("db/000005.log", logged.map_or(Vec::new(), |at| forge::record(&batch(at))));
    if let Some(sequence) = unlisted {
        let block = forge::block_of([(forge::internal_key(b"key", sequence, 1), b"value")]);
        disk.write("db/000006.ldb", forge::table(0, &block, None));
    }
    disk
}

#[test]
fn a_log_that_goleveldb_dropped_is_proof_only_if_writes_went_with_it() {
    for (logged, unlisted, is_proof) in [
        (Some(2), None, false),
        // The output of a compaction that has not ended.
        (Some(2), Some(1), false),
        (None, Some(1), false),
        (Some(3), None, true),
        (None, Some(2), true),
    ] {
        let disk = without_its_log(logged, unlisted);
        let opened = options(&disk).paranoid_checks(true).open(forge::PATH);
        let refusal = opened.err().map(|error| error.kind());
        assert_eq!(refusal, is_proof.then_some(ErrorKind::Corruption), "{logged:?} {unlisted:?}");
    }
}

#[test]
fn a_repaired_database_has_the_log_that_its_manifest_names() {
    let disk = database(2, LastEdit::Flush, true).unwrap();
    options(&disk).repair(PATH).unwrap();
    // Another engine has appended to the MANIFEST, and the power failed.
    let (path, bytes) =
        disk.contents(PATH).into_iter().find(|(path, _)| is_manifest(path)).unwrap();
    disk.write(Path::new(PATH).join(path), [&bytes[..], &forge::record(b"an edit")[..9]].concat());
    options(&disk).paranoid_checks(true).open(PATH).unwrap();
}

fn is_manifest(path: &Path) -> bool {
    path.to_string_lossy().starts_with("MANIFEST")
}

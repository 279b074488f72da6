use std::sync::Arc;

use stepwell_testkit::forge::{self, INTERNAL_KEY, RESTARTS, internal_key};
use stepwell_testkit::{corpus, files};

use super::*;
use crate::fs::Directory;
use crate::{BackupStore, MemoryFileSystem, Options};

const NAME: &str = "000002.ldb";

fn checked(table: Vec<u8>) -> Result<()> {
    let dir = Directory::new(Arc::new(MemoryFileSystem::new()), forge::PATH);
    dir.create_all()?;
    dir.create(NAME)?.append(&table)?;
    check(&BlockFile::new(dir.open(NAME)?)?, None, &KeyOrder::Bytewise)
}

#[track_caller]
fn assert_fault(table: Vec<u8>, words: &str) {
    let error = checked(table).unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::Corruption, Some(forge::TABLE.as_ref())));
    assert!(error.message().contains(words), "{error}");
}

#[test]
fn keys_must_rise_and_end_in_a_sequence_number() {
    let after = |first: &[u8]| {
        forge::table(0, &forge::block_of([(first, "one"), (INTERNAL_KEY, "two")]), None)
    };
    checked(after(&internal_key(b"key", 2, 1))).unwrap();
    assert_fault(after(&internal_key(b"key", 0, 1)), "out of order");
    assert_fault(after(&internal_key(b"later", 2, 1)), "out of order");
    assert_fault(after(INTERNAL_KEY), "repeated");
    assert_fault(after(b"short"), "does not end in a sequence number");
}

#[test]
fn an_unknown_codec_is_no_fault_and_hides_none() {
    let mut table = forge::Table::default();
    let handles = [table.add(99, b"in another codec"), table.add(0, &forge::block(b"value"))];
    let keys = [internal_key(b"a", 1, 1), INTERNAL_KEY.to_vec()];
    let mut table = table.finish(RESTARTS, &forge::block_of(keys.into_iter().zip(handles)));
    checked(table.clone()).unwrap();
    table[25] ^= 1;
    assert_fault(table, "checksum");
}

#[test]
fn a_backup_refuses_a_table_whose_checksums_are_right_and_whose_keys_are_not() {
    let entries = [(internal_key(b"later", 1, 1), "one"), (INTERNAL_KEY.to_vec(), "two")];
    let disk = forge::database(forge::table(0, &forge::block_of(entries), None), &[]);
    let (dir, store) = (disk.export(forge::PATH), tempfile::tempdir().unwrap());
    let db = Options::new().read_only(true).open(&dir).unwrap();
    let error = BackupStore::new(store.path()).create(&db).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corruption);
    assert_eq!(error.path(), Some(&*dir.path().join(NAME)));
}

#[test]
#[ignore = "needs the corpus"]
fn a_backup_accepts_the_tables_of_real_databases() {
    let mut samples = corpus::samples();
    samples.retain(|it| it.kind == "db" && it.comparator == KeyOrder::Bytewise.name());
    assert!(samples.len() > 10);
    for sample in samples {
        let (dir, store) = (files::copy_of(&sample.path), tempfile::tempdir().unwrap());
        let db = Options::new().read_only(true).open(&dir).unwrap();
        BackupStore::new(store.path()).create(&db).unwrap();
    }
}

//! When the database is created, locked and changed, and which catalog is used.

use stepwell::{Compression, Db, IndexedDbComparator, Options};
use stepwell_query::sql::Session;
use stepwell_query::{Catalog, Table, Type};
use stepwell_testkit::files;

use super::{Running, rows, sql, sql_with, stocked};
use crate::program::{WorkDir, finish};

const TEA: &str = "select n from stock where item = 'tea';";

#[test]
fn only_a_write_that_succeeds_creates_a_database() {
    let work = WorkDir::new();
    for (script, status) in [
        ("select 1", 0),
        ("select * from t", 2),
        (".tables", 2),
        ("create tabel t (n integer)", 2),
        ("insert into t values (1)", 2),
        ("create table t (n integer, n text)", 2),
        ("begin; create table t (n integer); insert into t values ('x'); commit", 2),
        ("begin; create table t (n integer); insert into t values (1); rollback", 0),
        ("drop table if exists t", 0),
    ] {
        assert_eq!(sql(&work, script).status, status, "{script}");
        assert!(!work.path("db").exists(), "{script}");
    }
    work.feed("stepwell sql a/b/db", b"begin; create table t (n integer)").fails(2, "rolled back");
    work.feed("stepwell sql a --prefix=", b"create table t (n integer)").fails(2, "empty");
    assert!(!work.path("a").exists());
    sql(&work, "begin; create table t (n integer); commit").ok();
    assert!(work.pairs("db").iter().all(|(key, _)| key.starts_with(b"sql/")));
    assert_eq!(sql(&work, ".tables").ok(), "t\n");
}

#[test]
fn reading_changes_no_byte() {
    let work = stocked();
    let before = files::contents(&work.path("db"));
    sql(&work, &format!("begin; {TEA} commit; explain delete from stock;\n.schema")).ok();
    assert_eq!(files::contents(&work.path("db")), before);
}

#[test]
fn an_indexed_db_is_refused_and_left_as_it_was() {
    let work = WorkDir::new();
    drop(Options::new().comparator(IndexedDbComparator).open(work.path("db")).unwrap());
    let before = files::contents(&work.path("db"));
    sql(&work, "create table t (n integer)").fails(2, "IndexedDB");
    assert_eq!(files::contents(&work.path("db")), before);
}

#[test]
fn reads_follow_a_running_writer_and_a_write_is_refused() {
    let work = stocked();
    let db = Db::open(work.path("db")).unwrap();
    let mut writer = Session::new(&Catalog::open(&db, "sql/").unwrap());
    let mut add_one = || drop(writer.execute("update stock set n = n + 1", ()).unwrap());
    let mut reader = Running::start(&work);
    assert_eq!(reader.ask(TEA), r#"{"n":5}"#);
    add_one();
    assert_eq!(reader.ask(&format!("begin; {TEA}")), r#"{"n":6}"#);
    add_one();
    assert_eq!(reader.ask(TEA), r#"{"n":6}"#);
    assert_eq!(reader.ask(&format!("commit; {TEA}")), r#"{"n":7}"#);
    reader.end_with("delete from stock;").fails(4, "in use");
}

#[test]
fn a_transaction_that_has_read_can_write_unless_the_tables_have_changed() {
    let work = stocked();
    let sell_one_after = |meanwhile: &dyn Fn()| {
        let mut seller = Running::start(&work);
        assert!(seller.ask(&format!("begin; {TEA}")).contains('n'));
        meanwhile();
        seller.end_with("update stock set n = n - 1; commit;")
    };
    sell_one_after(&|| drop(work.run("stepwell put db other key").ok())).ok();
    assert_eq!(rows(&work, TEA), "4\n");
    sell_one_after(&|| drop(sql(&work, "update stock set n = 0").ok())).fails(4, "conflict");
    assert_eq!(rows(&work, TEA), "0\n");
}

#[test]
fn the_catalog_is_found_under_any_prefix_and_several_are_named() {
    let work = WorkDir::new();
    let create = |prefix: &[u8], table| {
        let catalog = Catalog::open(&Db::open(work.path("db")).unwrap(), prefix).unwrap();
        catalog.create_table(&Table::new(table).column("n", Type::Integer)).unwrap();
    };
    work.write("db", "a=1 z=2");
    create(b"\xff\0", "first");
    sql(&work, "insert into first values (1)").ok();
    create(b"shop/", "second");
    sql(&work, ".tables").fails(2, "choose one with --prefix:\n  shop/\n  \\xff\\x00");
    assert_eq!(sql_with(&work, ".tables", &["--prefix", r"\xff\0"]).ok(), "first\n");
    assert_eq!(sql_with(&work, ".tables", &["--prefix", "73686f702f", "--hex"]).ok(), "second\n");
}

#[test]
fn writes_keep_the_codec_and_reach_the_feed() {
    let work = WorkDir::new();
    work.run("stepwell keep-changes db 1MiB").ok();
    sql_with(&work, "create table t (n integer)", &["--compression", "zstd"]).ok();
    sql(&work, "insert into t values (1)").ok();
    let changes = work.run("stepwell changes db --since start").ok();
    work.feed("stepwell apply standby", changes.as_bytes()).ok();
    assert_eq!(work.pairs("standby"), work.pairs("db"));
    let codec = Db::open(work.path("db")).unwrap().compression().unwrap();
    assert_eq!(codec, Compression::Zstd);
}

#[test]
fn a_damaged_log_is_reported_by_a_read_and_refused_by_a_write() {
    let work = stocked();
    let db = Db::open(work.path("db")).unwrap();
    (0..3).for_each(|n| db.put([n], [n; 40_000]).unwrap());
    db.close().unwrap();
    let log = files::named(&work.path("db"), ".log").pop().unwrap();
    files::edit(&log, |bytes| bytes[100] ^= 1);
    assert!(sql(&work, TEA).fails(3, "later writes were left out").out.ends_with("5\n"));
    sql(&work, "delete from stock").fails(3, "repair");
}

#[test]
fn a_missing_database_is_an_error_only_for_a_statement_that_reads_a_table() {
    let work = WorkDir::new();
    assert_eq!(rows(&work, "begin; select 1 + (select 2); commit"), "3\n");
    sql(&work, "select n").fails(2, "there is no column");
    for read in ["select (select n from t)", "explain delete from t", ".schema"] {
        sql(&work, read).fails(2, "there is no database here");
    }
    assert!(!work.path("db").exists());
}

#[test]
fn no_statement_and_no_database_is_an_error() {
    let work = WorkDir::new();
    let forgetful = finish(work.command("stepwell sql").arg("select 1"), b"");
    forgetful.fails(2, "There is no database at select 1.");
    work.feed("stepwell sql db", b"-- nothing\n;").fails(2, "no statement");
    sql(&work, "").fails(2, "no statement");
    sql(&work, ".help").ok();
    stocked().run("stepwell sql db").ok();
}

#[test]
fn a_large_write_leaves_no_log_to_replay_even_if_an_error_follows() {
    let work = stocked();
    let log_len = || -> u64 {
        let logs = files::named(&work.path("db"), ".log");
        logs.iter().map(|log| log.metadata().unwrap().len()).sum()
    };
    let values: Vec<_> = (0..2000).map(|n| format!("('{n:01000}', 0)")).collect();
    let insert = format!("insert into stock values {}", values.join(", "));
    work.feed("stepwell sql db", insert.as_bytes()).ok();
    assert!(log_len() < 1000);
    sql(&work, "delete from stock where n = 0; select * from none").fails(2, "no table");
    assert!(log_len() < 1000);
    sql(&work, &format!("insert into stock values {}", values[0])).ok();
    assert!(log_len() > 1000, "a small write is not worth a flush");
    assert_eq!(rows(&work, "select count(*) from stock"), "3\n");
}

//! Tables in a B+ tree.

use stepwell_btree::{Options, Tree};
use stepwell_query::Catalog;
use stepwell_query::sql::Session;
use stepwell_testkit::files;

use super::{Running, rows, sql, sql_with};
use crate::program::WorkDir;

const BTREE: &[&str] = &["--engine", "btree"];
const STOCK: &str = "create table stock (item text primary key, n integer);
    insert into stock values ('tea', 5), ('milk', 7)";
const TEA: &str = "select n from stock where item = 'tea';";

fn stocked_tree() -> WorkDir {
    let work = WorkDir::new();
    sql_with(&work, STOCK, BTREE).ok();
    work
}

#[test]
fn only_a_committed_write_creates_a_tree_and_later_commands_find_its_tables() {
    let work = WorkDir::new();
    sql_with(&work, "select 1", BTREE).ok();
    sql_with(&work, &format!("begin; {STOCK}; rollback"), BTREE).ok();
    assert!(!work.path("db").exists());
    sql_with(&work, STOCK, &["--engine", "btree", "--prefix", "shop/"]).ok();
    assert!(Options::new().exists(work.path("db")).unwrap());
    work.feed("stepwell sql db --import - --table stock", b"item,n\nrice,1\n").ok();
    let before = files::contents(&work.path("db"));
    assert_eq!(rows(&work, "select sum(n) from stock"), "13\n");
    assert_eq!(files::contents(&work.path("db")), before);
}

#[test]
fn tables_survive_a_copy_to_the_other_engine_and_back() {
    let work = stocked_tree();
    sql(&work, "create index by_n on stock (n)").ok();
    work.run("stepwell copy db lsm --engine lsm").ok();
    work.feed("stepwell sql lsm", b"update stock set n = 9 where n = 7").ok();
    work.run("stepwell copy lsm back --engine btree").ok();
    let found = work.feed("stepwell sql back --format csv", b"select item from stock where n = 9");
    assert_eq!(found.ok(), "item\nmilk\n");
}

#[test]
fn reads_follow_a_running_writer_and_a_write_is_refused() {
    let work = stocked_tree();
    let tree = Tree::open(work.path("db")).unwrap();
    let mut writer = Session::new(&Catalog::open_btree(&tree, "sql/").unwrap());
    let mut reader = Running::start(&work);
    assert_eq!(reader.ask(TEA), r#"{"n":5}"#);
    drop(writer.execute("update stock set n = n + 1", ()).unwrap());
    tree.flush().unwrap();
    assert_eq!(reader.ask(TEA), r#"{"n":6}"#);
    reader.end_with("delete from stock;").fails(4, "db: ");
}

#[test]
fn a_transaction_that_has_read_can_write_unless_the_tables_have_changed() {
    let work = stocked_tree();
    let sell_one_after = |meanwhile: &str| {
        let mut seller = Running::start(&work);
        assert!(seller.ask(&format!("begin; {TEA}")).contains('n'));
        sql(&work, meanwhile).ok();
        seller.end_with("update stock set n = n - 1; commit;")
    };
    sell_one_after(TEA).ok();
    assert_eq!(rows(&work, TEA), "4\n");
    sell_one_after("update stock set n = 0").fails(4, "conflict");
    assert_eq!(rows(&work, TEA), "0\n");
}

//! Scripts, parameters and dot commands.

use super::{rows, sql, sql_with, stocked};
use crate::program::WorkDir;

#[test]
fn a_script_stops_at_its_first_error_and_names_the_line() {
    let work = stocked();
    let script = "\u{feff}-- a comment\r\ninsert into stock\r\nvalues ('a;\r\n.b', 1);\r\n.tables\r\n\
        insert into stock values ('tea', 2);\r\ndelete from stock;\r\n";
    let ran = work.feed("stepwell sql db", script.as_bytes()).fails(2, "line 6: duplicate");
    assert_eq!(ran.out, "stock\n");
    assert_eq!(rows(&work, "select item from stock where n = 1"), "\"a;\r\n.b\"\n");
    work.feed("stepwell sql db", b".tables\n\nselect from from;").fails(2, "line 3");
}

#[test]
fn an_argument_with_bad_syntax_runs_nothing() {
    let work = stocked();
    assert_eq!(sql(&work, "delete from stock; selec 1").status, 2);
    assert_eq!(rows(&work, "select count(*) from stock"), "2\n");
}

#[test]
fn a_transaction_that_is_left_open_is_rolled_back_and_is_an_error() {
    let work = stocked();
    for script in [
        "begin; delete from stock",
        "begin; delete from stock;\n.quit\ncommit",
        "begin; delete from stock; select * from none",
    ] {
        work.feed("stepwell sql db", script.as_bytes()).fails(2, "rolled back");
        assert_eq!(rows(&work, "select count(*) from stock"), "2\n");
    }
}

#[test]
fn parameters_keep_their_order_and_text_stays_text() {
    let work = stocked();
    let script =
        "insert into stock (n, item) values (?, ?); update stock set n = n + ? where item = ?";
    let text = r"-007'); drop table stock; \n";
    sql_with(
        &work,
        script,
        &["--number", "-3", "--param", text, "--number", "10", "--param", text],
    )
    .ok();
    assert_eq!(rows(&work, "select * from stock where item < 'a'"), format!("\"{text}\",7\n"));

    let delete = "delete from stock where item > ?";
    sql(&work, delete).fails(2, "1 parameter, and --param and --number give 0 values");
    sql_with(&work, delete, &["--param", "a", "--param", "b"]).fails(2, "2 values");
    sql_with(&work, delete, &["--number", "99999999999999999999"]).fails(2, "64-bit");
    assert_eq!(rows(&work, "select count(*) from stock"), "3\n");
}

#[test]
fn the_schema_that_is_printed_makes_the_tables_again() {
    let work = stocked();
    sql(&work, r#"create table "a b" (x text default 'C:\'); create index i on "a b" (x desc)"#)
        .ok();
    assert_eq!(sql(&work, ".tables").ok(), "a b\nstock\n");
    let schema = sql(&work, ".schema").ok();
    let other = WorkDir::new();
    other.feed("stepwell sql db", schema.as_bytes()).ok();
    assert_eq!(sql(&other, ".schema").ok(), schema);
    assert_eq!(sql(&work, ".schema 'a b'").ok() + &sql(&work, ".schema STOCK").ok(), schema);
}

#[test]
fn a_wrong_command_is_explained() {
    let work = stocked();
    assert!(sql(&work, ".help").ok().contains(".import"));
    sql(&work, ".dump").fails(2, "there is no command .dump");
    sql(&work, ".").fails(2, "there is no command");
    sql(&work, ".schema none").fails(2, "there is no table");
    sql(&work, ".import a.csv").fails(2, "<TABLE>");
    sql(&work, ".import 'a.csv t").fails(2, "none closes it");
    sql_with(&work, ".tables", &["--skip", "1"]).fails(2, "go with --import");
    work.feed("stepwell sql db", b".import - t\n").fails(2, "needs a file");
}

#[test]
fn an_argument_may_start_with_a_comment_and_a_mistyped_option_is_still_one() {
    let work = stocked();
    for comment in ["-- tea", "--tea", "------", "--", "-- a = b", "--a=b", "--format"] {
        assert_eq!(rows(&work, &format!("{comment}\nselect 1")), "1\n");
    }
    assert_eq!(sql(&work, "-- only this").ok(), "");
    let options = ["--param", "-- a\n", "--param=b\n", "--verbatim", "-- c\nselect ? a, ? b"];
    let row = sql_with(&work, "--format=jsonl", &options).json();
    assert_eq!(row, [serde_json::json!({"a": "-- a\n", "b": "b\n"})]);

    work.run("stepwell sql db --formt csv").fails(2, "a similar argument exists: '--format'");
    sql_with(&work, "-- c\nselect 1", &["--formt"]).fails(2, "unexpected argument '--formt'");
    for mistake in ["--verbatin", "--format csv", "--parm=a b", "-x"] {
        sql(&work, mistake).fails(2, "unexpected argument");
    }
}

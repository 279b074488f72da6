//! The advice that follows an error.

use super::{sql, sql_with, stocked};
use crate::program::{Ran, WorkDir};

#[track_caller]
fn assert_no_hint(ran: Ran) {
    assert!(ran.status == 2 && ran.err.lines().count() == 1, "{ran:?}");
}

#[test]
fn a_type_error_with_a_text_parameter_mentions_number() {
    let work = stocked();
    for statement in ["select * from stock limit ?", "update stock set n = ?", "select ? + 1"] {
        sql_with(&work, statement, &["--param", "1"]).fails(2, "--number");
    }
    sql_with(&WorkDir::new(), "select ? + 1", &["--param", "1"]).fails(2, "--number");
    assert_no_hint(sql_with(&work, "select ?; select 'a' + 1", &["--param", "1"]));
    assert_no_hint(sql_with(&work, "select 'a' + ?", &["--number", "1"]));
    assert_no_hint(sql_with(&work, "select ? from none", &["--param", "1"]));
}

#[test]
fn a_missing_column_in_double_quotes_mentions_single_quotes() {
    let work = stocked();
    for statement in [
        r#"select * from stock where item = "tea""#,
        r#"select * from stock a, stock b where a.item = "a; ""b"" \""#,
        r#"delete from stock where item = "ada@example.com""#,
        "-- it's; late\ninsert into stock -- it's\nvalues (\"rice\",\n1);",
    ] {
        sql(&work, statement).fails(2, "single quotes");
        work.feed("stepwell sql db", statement.as_bytes()).fails(2, "single quotes");
    }
    assert_no_hint(sql(&work, r#"select "item", tea, '"tea"' /* "tea" */ from "stock""#));
    assert_no_hint(sql(&work, r#"select 1 "tea"; select tea; select "tea""#));
    assert_no_hint(sql(&work, r#"select * from "tea""#));
}

#[test]
fn a_missing_table_of_sqlites_own_says_what_to_do() {
    let work = stocked();
    for table in ["sqlite_master", "SQLite_Schema"] {
        sql(&work, &format!("select name from {table}")).fails(2, ".tables and .schema");
    }
    for line in ["DELETE FROM sqlite_sequence", "INSERT INTO \"sqlite_sequence\" VALUES('t',1)"] {
        sql(&work, line).fails(2, "can be left out");
        sql(&WorkDir::new(), line).fails(2, "can be left out");
    }
    assert_no_hint(sql(&work, "select sqlite_master from stock"));
}

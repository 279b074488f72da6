//! What is printed.

use serde_json::json;

use super::{Running, rows, sql, sql_with, stocked};

#[test]
fn a_table_is_aligned_by_width_and_its_text_stays_text() {
    let work = stocked();
    sql(&work, "insert into stock values ('漢字', 1234), ('\x1b[2J\n', null), ('NULL', -1)").ok();
    let expected = r"item          n
---------  ----
\x1b[2J\n  NULL
\&NULL       -1
milk          7
tea           5
漢字       1234
";
    assert_eq!(sql(&work, "select * from stock order by item").ok(), expected);
    assert_eq!(sql(&work, "select item from stock where n = 0").ok(), "item\n----\n");
}

#[test]
fn csv_has_a_header_tells_null_from_empty_and_starts_no_formula() {
    let work = stocked();
    let csv = |query| sql_with(&work, query, &["--format", "csv"]).ok();
    assert_eq!(csv("select * from stock where n = 0"), "item,n\n");
    assert_eq!(
        csv(r#"select null a, '' b, -1.5 c, '-1' d, 'x;=y' e, 'C:\"' f, x'00ff' as "=g""#),
        "a,b,c,d,e,f,'=g\n,\"\",-1.5,'-1,\"x;'=y\",\"C:\\\"\"\",x'00ff'\n"
    );
    assert_eq!(rows(&work, "select '+49'"), "+49\n");
}

#[test]
fn json_loses_no_value_to_a_repeated_name_or_a_missing_type() {
    let work = stocked();
    let query = r#"select 1 a, 2.0 a, null "a:1", x'00ff' b, -9e999 c, 1 < 2 d, 'é"' e"#;
    assert_eq!(
        sql_with(&work, query, &["--format", "jsonl"]).json(),
        [
            json!({"a": 1, "a:2": 2.0, "a:1": null, "b": {"hex": "00ff"}, "c": {"float": "-Inf"}, "d": true, "e": "é\""})
        ]
    );
}

#[test]
fn a_plan_is_plain_lines() {
    let plan = sql(&stocked(), "explain select * from stock order by n").ok();
    assert!(plan.starts_with("-> ") && plan.contains("\n   -> "), "{plan}");
}

#[test]
fn rows_stream_and_a_closed_pipe_is_quiet_and_loses_no_write() {
    let work = stocked();
    let tables: Vec<_> = (0..30).map(|n| format!("stock s{n}")).collect();
    let endless = format!("select s0.n from {}", tables.join(", "));
    let mut child = work
        .command("stepwell sql db")
        .arg(format!("{endless}; delete from stock"))
        .spawn()
        .unwrap();
    let mut start = vec![0; 200_000];
    std::io::Read::read_exact(&mut child.stdout.take().unwrap(), &mut start).unwrap();
    let ended = child.wait_with_output().unwrap();
    assert!(ended.status.success() && ended.stderr.is_empty(), "{ended:?}");
    assert_eq!(Running::start(&work).end_with("select count(*) n from stock").ok(), "{\"n\":0}\n");
}

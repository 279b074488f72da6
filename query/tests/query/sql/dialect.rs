//! Where `sqlparser` alone would read a statement otherwise than SQLite does.

use rusqlite::Connection;
use stepwell_query::ErrorKind;
use stepwell_testkit::random::Rng;

use super::sqlite::{ours, theirs};
use super::{failure, new_session, rows};
use crate::random::pick;
use crate::{Engine, for_each_seed};

/// Runs the statements in both, and compares the rows in their order, and the names of the columns.
#[track_caller]
fn assert_as_in_sqlite(engine: Engine, statements: &[&str]) {
    let (mut session, sqlite) = (new_session(engine), Connection::open_in_memory().unwrap());
    for sql in statements {
        let answer = session.execute(sql, ()).unwrap_or_else(|error| panic!("{sql}: {error}"));
        assert_eq!(
            answer.columns(),
            sqlite.prepare(sql).unwrap().column_names().collect::<Vec<_>>(),
            "{sql}"
        );
        assert_eq!(ours(answer).unwrap(), theirs(&sqlite, sql).unwrap(), "{sql}");
    }
}

/// Operands and operators in a row, with no thought for how they bind.
fn operators(rng: &mut Rng) -> String {
    let prefixes = ["", "", "", "", "", "- ", "+ ", "not "];
    let operands = ["0", "1", "1", "2", "3", "null", "true", "false", "'1'", "exists (select 1)"];
    let suffixes = [" isnull", " notnull", " not null", " in (0, 2)", " not in (1)"];
    #[rustfmt::skip]
    let infixes = [
        "+", "-", "*", "/", "%", "||", "<", "<=", ">", ">=", "=", "==", "!=", "is", "is not",
        "is distinct from", "is not distinct from", "and", "or", "like", "not like",
        "between 1 and", "not between 0 = 0 and",
    ];
    let mut sql = String::from("select");
    for at in 0..rng.usize(2..5) {
        let infix = if at == 0 { "" } else { pick(rng, &infixes) };
        let suffix = if rng.u8(..6) == 0 { pick(rng, &suffixes) } else { "" };
        sql += &format!(" {infix} {}{}{suffix}", pick(rng, &prefixes), pick(rng, &operands));
    }
    sql
}

fn operators_bind_as_in_sqlite(engine: Engine) {
    let (mut session, sqlite) = (new_session(engine), Connection::open_in_memory().unwrap());
    for_each_seed(10, |rng| {
        let mut compared = 0;
        for _ in 0..500 {
            let sql = operators(rng);
            match session.execute(&sql, ()).and_then(ours) {
                Ok(found) => {
                    assert_eq!(found, theirs(&sqlite, &sql).unwrap(), "{sql}");
                    compared += 1;
                }
                // SQLite turns text into numbers and back.
                Err(error) if error.kind() == ErrorKind::WrongType => {}
                Err(error) => assert!(error.to_string().contains("`isnull`"), "{sql}: {error}"),
            }
        }
        assert!(compared > 200, "{compared}");
    });
    assert_as_in_sqlite(
        engine,
        &["select - 1 || 2, 'a' || 'b' like 'A' || '_' = 1, 'a' like 'a' is null"],
    );
}

fn literals_are_read_as_in_sqlite(engine: Engine) {
    assert_as_in_sqlite(
        engine,
        &[
            "select 9223372036854775807, -9223372036854775808, -(9223372036854775808), 007, 1_000",
            "select 0x10, 0XfF, -0x10, 0xffffffffffffffff, 0x000000000000000001, 0x1e, 0xa_b",
            "select 1., .5, 1.e2, 1E+2, 25e-1, 1_0.2_5, 9e999, -9e999, 9223372036854775808.0",
            "select x'10', X'aBcd', x'', 'it''s', '\\', '\\n', '--', '/*', ';', '\"', ''",
            "select TRUE, False, NuLl",
        ],
    );
}

fn comments_and_spaces_are_skipped_as_in_sqlite(engine: Engine) {
    assert_as_in_sqlite(
        engine,
        &[
            "select /*+ no hint */ 1 /* a /* b */ + /*! 5 + */ 2 as a",
            "\u{feff}select\t'a'||/* c */'b' as a --, 2\r, 3\n, 4--5\nas b /* never closed",
            "select 1<-1, 1<+2, 2*-1, 1- -1, 5%-3",
        ],
    );
}

fn keywords_of_other_dialects_are_names(engine: Engine) {
    assert_as_in_sqlite(
        engine,
        &[
            "create table user (top int, interval int, date text, key int, format int, \"a b\" int, \
         [c\"] int, `d``` int, \"order\" int, é$ int, end int, match int, over int, left int)",
            "insert into user (format, top, interval, date, key) values (1, 2, 3, 'x', 4)",
            "select top, interval day, date 'd', key, user.left, \"a b\", [c\"], `d```, é$ from user",
            "select \"order\", case when top then end end, match, over from user global",
            "select count(*) filter, max(top) over from user sample",
            "create table replace (_id int)",
            "replace into replace values (1)",
            "update replace set _id = 2 returning _id",
        ],
    );
}

fn columns_are_named_as_in_sqlite(engine: Engine) {
    assert_as_in_sqlite(
        engine,
        &[
            "create table t (Id int, b text)",
            "create table u (_a int)",
            "insert into t values (1, 'x') returning ID, id  +  1, b as \"c.d\", *",
            "select distinct ID, (id), t.B, -id, max( id , 2 ), id is distinct from 2, 'a,b' from t",
            "select all (select 1 from t where 1), 1 x, 2 'y', t.* from t where 1 order by 1",
            "select * from t join t u using (id)",
            "select _a 'x' from t join u",
        ],
    );
}

fn orders_and_groups_find_their_terms_as_in_sqlite(engine: Engine) {
    assert_as_in_sqlite(
        engine,
        &[
            "create table t (a int, b text)",
            "insert into t values (1, 'x'), (3, 'y'), (2, 'x'), (null, 'z')",
            "select -a as a from t order by a",
            "select -a as a from t order by +a",
            "select -a as a from t order by (1) desc nulls first",
            "select -a as \"t.a\" from t order by t.a",
            "select a from t order by 1 + 0, 4294967297, '1', - -1 desc",
            "select b, a, max(a) from t group by 1 order by 1",
            "select a from t where a in ((select a from t)) order by a limit 1, 2",
        ],
    );
}

fn row_values_compare_as_in_sqlite(engine: Engine) {
    let all = "from t x, t y, t z order by x.a, y.a, z.a";
    let select = |test: &str| format!("select (x.a, y.a, z.a) {test} {all}");
    let selects =
        ["=", "!=", "<", "<=", ">", ">="].map(|test| select(&format!("{test} (2, 2, 2)")));
    let lists = ["in ((1, 2, 3), (2, null, 2))", "not in (values (1, 2, 3))", "in ()"].map(select);
    let mut statements =
        vec!["create table t (a int)", "insert into t values (1), (2), (3), (null)"];
    statements.extend(selects.iter().chain(&lists).map(String::as_str));
    assert_as_in_sqlite(engine, &statements);
}

fn keys_are_generated_as_in_sqlite(engine: Engine) {
    let mut session = new_session(engine);
    let cases = [
        ("(id integer primary key, a int)", Some("(1) (2)")),
        ("(id INTEGER, a int, primary key (ID desc)) strict", Some("(1) (2)")),
        ("(id integer primary key asc autoincrement, a int)", Some("(1) (3)")),
        ("(id integer, a int, primary key (id autoincrement))", Some("(1) (3)")),
        ("(id int primary key, a int)", None),
        ("(id integer(8) primary key, a int)", None),
        ("(id integer primary key desc, a int)", None),
        ("(id integer primary key, a int) without rowid", None),
    ];
    for (definition, keys) in cases {
        rows(&mut session, "drop table if exists t");
        rows(&mut session, &format!("create table t {definition}"));
        let insert = "insert into t (a) values (1), (2)";
        let Some(keys) = keys else {
            assert_eq!(failure(&mut session, insert), ErrorKind::Null, "{definition}");
            continue;
        };
        for sql in [insert, "delete from t where a = 2", "insert into t default values"] {
            rows(&mut session, sql);
        }
        assert_eq!(rows(&mut session, "select id from t order by id"), keys, "{definition}");
    }
}

fn what_a_dump_of_sqlites_has_is_read(engine: Engine) {
    assert_as_in_sqlite(
        engine,
        &[
            "PRAGMA foreign_keys=OFF;",
            r"select replace('a\nb', '\n', char(10)), char(233, 128512)",
            r"select unistr('a\u000ab\\u0041 \00e9\+01F600\U0001f600'), unistr(null)",
        ],
    );
    let mut session = new_session(engine);
    for escape in [r"\", r"\u12", r"\u12é", r"\x0041", r"\ud800", r"\U00110000"] {
        assert_eq!(
            failure(&mut session, &format!("select unistr('{escape}')")),
            ErrorKind::InvalidArgument
        );
    }
    assert_eq!(failure(&mut session, "select char(-1)"), ErrorKind::WrongType);
}

on_each_engine!(
    operators_bind_as_in_sqlite,
    literals_are_read_as_in_sqlite,
    comments_and_spaces_are_skipped_as_in_sqlite,
    keywords_of_other_dialects_are_names,
    columns_are_named_as_in_sqlite,
    orders_and_groups_find_their_terms_as_in_sqlite,
    row_values_compare_as_in_sqlite,
    keys_are_generated_as_in_sqlite,
    what_a_dump_of_sqlites_has_is_read,
);

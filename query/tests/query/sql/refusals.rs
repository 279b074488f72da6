//! What the parser refuses, and how it says so. In each statement, `»` marks the place that the error
//! must give.

use stepwell_query::ErrorKind;
use stepwell_query::sql::Statement;

#[track_caller]
fn check(kind: ErrorKind, cases: &[(&str, &str)]) {
    let mut failures = Vec::new();
    for (marked, words) in cases {
        let (before, after) = marked.split_once('»').unwrap();
        let column = before.rsplit('\n').next().unwrap().chars().count() + 1;
        let place = format!("line {}, column {column}", before.split('\n').count());
        match Statement::parse(&format!("{before}{after}")) {
            Err(error)
                if error.kind() == kind
                    && error.to_string().contains(words)
                    && format!("{error} ").replace(':', " ").contains(&format!("{place} ")) => {}
            other => failures.push(format!("{marked}\n  wanted {words} at {place}: {other:?}")),
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn unsupported_statements_are_named() {
    check(
        ErrorKind::Unsupported,
        &[
            ("»pragma foreign_keys = on", "`pragma`"),
            ("\n  »SAVEPOINT a", "`savepoint`"),
            ("»release a", "`release`"),
            ("»rollback to a", "`rollback to`"),
            ("»begin immediate", "write `begin`"),
            ("»vacuum", "`vacuum`"),
            ("select 1 »limit all", "`limit all`"),
            ("»attach 'a' as b", "`attach`"),
            ("»create view v as select 1", "`create view`"),
            ("»create temp table t (a int)", "`create temp`"),
            ("»create virtual table t using fts5 (a)", "`create virtual table`"),
            ("»create trigger g after insert on t begin delete from u; end", "`create trigger`"),
            ("»with c as (select 1) select * from c", "`with`"),
            ("»values (1)", "`values`"),
            ("explain »create table t (a int)", "`explain`"),
            ("explain »commit", "`explain`"),
        ],
    );
}

#[test]
fn unsupported_parts_of_a_schema_are_named() {
    check(
        ErrorKind::Unsupported,
        &[
            ("create table t (a int »check (a > 0))", "`check`"),
            ("create table t (a int »references u)", "`references`"),
            ("create table t (a int, »foreign key (a) references u)", "`foreign key`"),
            ("create table t (a text »collate nocase)", "`collate`"),
            ("create table t (a int unique »deferrable)", "`deferrable`"),
            ("create table t (a int »on update)", "`on update`"),
            ("create table t (a int, b int generated always »as (a))", "generated column"),
            ("create table t (a int unique »on conflict ignore)", "`on conflict`"),
            ("create table t (a int, unique (a) »on conflict ignore)", "`on conflict`"),
            ("create table t (a text default »current_timestamp)", "not a literal"),
            ("create table t (a int default (»1 + 1))", "not a literal"),
            ("create table t (a int default »?)", "not a literal"),
            ("create table t (»a, b int)", "without a type"),
            ("create table t (»a primary key)", "without a type"),
            ("create table t (a »uuid)", "the type \"uuid\""),
            ("create table t (a »integer auto_increment primary key)", "`auto_increment`"),
            ("create table t (»\"a.b\" int)", "the dot"),
            ("create table t (»a int unique nulls not distinct)", "option of `unique`"),
            ("»create table t (a int) order by a", "option of `create table`"),
            ("create table t »as select 1", "`create table ... as`"),
            ("create table »main.t (a int)", "qualified name"),
            ("create index i on t (a) »where a > 0", "partial index"),
            ("create index i on t (»lower(a))", "index on an expression"),
            ("create index i on t (»a nulls last)", "`nulls`"),
            ("alter table t »drop column a", "`drop column`"),
            ("alter table t »add unique (a)", "constraint"),
            ("alter table t add »a int unique", "unique column"),
            ("alter table t add »a int primary key", "primary key"),
            ("alter table t add if not exists »a int", "`if not exists`"),
            ("»alter table t add a int, add b int", "several changes"),
            ("»drop table t, u", "several names"),
        ],
    );
}

#[test]
fn unsupported_parts_of_a_query_are_named() {
    check(
        ErrorKind::Unsupported,
        &[
            ("select 1\n»union all select 2", "`union`"),
            ("select 'é' »except select 2", "`except`"),
            ("select (»with c as (select 1) select 2)", "`with`"),
            ("select 1 in (»with c as (select 1) select 2)", "`with`"),
            ("select sum(a) »over (order by a) from t", "window function"),
            ("select sum(a) »over w from t", "window function"),
            ("select 1 in (select sum(a) »over () from t)", "window function"),
            ("select a from t »window w as ()", "`window`"),
            ("select sum(a) »filter (where a > 0) from t", "`filter`"),
            ("select »sum(a order by b) from t", "`order by`"),
            ("select * from t »natural join u", "`natural join`"),
            ("select * from t right join u »using (a)", "`using`"),
            ("select * from t, (»select 1)", "subquery in `from`"),
            ("select * »from t join (u join v) on 1", "join in parentheses"),
            ("select * from »json_each('[]')", "table-valued function"),
            ("select * from »t as u (a, b)", "alias for columns"),
            ("select »main.t.a from t", "schema's name"),
            ("»select distinct on (a) a from t", "`select distinct on`"),
            ("select a »into u from t", "`select ... into`"),
            ("select a from t »group by all", "`group by all`"),
            ("select a from t order by a »offset 1", "`limit -1`"),
            ("select a from t order by (»select 1) nulls last", "`nulls`"),
            ("select a »& 1", "`&`"),
            ("select »~a", "`~`"),
            ("select a »->> 'b'", "`->>`"),
            ("select a »glob 'b*'", "`glob`"),
            ("select 1 where a not »regexp 'b'", "`regexp`"),
            ("select a »isnull + 1", "parentheses"),
            ("select a in »t", "table's name"),
            ("select »a = all (select 1)", "`all`"),
            ("select »group_concat(a) from t", "the function \"group_concat\""),
            ("select »abs(distinct a)", "`distinct`"),
            ("select »sum(*) from t", "`*`"),
            ("select »current_date", "`current_date`"),
            ("select cast(a as »numeric)", "a cast to \"numeric\""),
            ("select (»1, 2)", "row value"),
            ("select (»a, b) in (select 1, 2)", "row value"),
            ("select (a, »b + 1) in ((1, 2))", "row value"),
        ],
    );
}

#[test]
fn unsupported_parts_of_a_write_are_named() {
    check(
        ErrorKind::Unsupported,
        &[
            ("insert »or fail into t values (1)", "`or fail`"),
            ("insert »or rollback into t values (1)", "`or rollback`"),
            ("insert into t values »(1) limit 0", "`limit`"),
            ("insert into t (a) »with c as (select 1) select * from c", "`with`"),
            ("insert into t values (1) on »conflict (a) where a do nothing", "partial index"),
            ("insert into t values (1) on conflict (a) do nothing »on conflict do nothing", "this"),
            ("update »or replace t set a = 1", "`update or"),
            ("update t set a = (select 1 from u) »from v", "`update ... from`"),
            ("update t set a = 1 »order by a limit 1", "`order by`"),
            ("update t set a = 1 »limit 1", "`limit`"),
            ("update t set (a, b) = (»select 1, 2)", "row value"),
            ("»update t join u set a = 1", "join"),
            ("delete from t where a in (select 1 limit 1) »limit 1", "`limit`"),
            ("delete from t »using u", "`delete ... using`"),
            ("delete from t »indexed by i", "index hint"),
        ],
    );
}

#[test]
fn syntax_errors_give_their_place() {
    check(
        ErrorKind::Syntax,
        &[
            ("»", "expected a statement, found the end"),
            ("-- nothing\n»;", "found the end"),
            ("»selcet 1", "found \"selcet\""),
            ("select 1; »select 2", "a second"),
            ("select a,\n  »from t", "expected an expression, found \"from\""),
            ("select 1 +»", "found the end"),
            ("select (1»;", "found the end"),
            ("select 1 in (select a from t where »)", "expected an expression"),
            ("select case when 1 »2 end", "expected THEN"),
            ("select a from t where b »c", "the end of the statement"),
            ("select top »1 a from t", "found \"1\""),
            ("select »1e", "not a number"),
            ("select »1a", "not a number"),
            ("select »1__0", "not a number"),
            ("select »1_", "not a number"),
            ("select »0x", "not a number"),
            ("select »x'abc'", "pairs"),
            ("select »x'\\n'", "pairs"),
            ("select »'open", "no closing '"),
            ("select »[open", "no closing ]"),
            ("select /* a /* b */ 1 *»/ 1", "found \"/\""),
            ("select 1 »# 2", "no meaning"),
            ("select 1 »\0", "\"\\0\""),
            ("select a»::int", "parameter's name"),
            ("select »?0", "numbered from 1"),
            ("select t.»(a)", "a name"),
            ("select 1 as »select", "keyword"),
            ("create table t (a int, »order int)", "keyword"),
            ("create table t (a int not null »desc)", "`primary key`"),
            ("create table t (a integer »autoincrement)", "`primary key`"),
            ("create table t (a int not null »auto_increment)", "auto_increment"),
            ("create index »on t (a)", "name"),
            ("create index i on t (a »b)", "`,` or `)`"),
            ("create »sequence s", "`table` or `index`"),
            ("insert »t values (1)", "`into`"),
            ("insert »replace into t values (1)", "`into`"),
            ("insert into t »u values (1)", "`values`"),
            ("delete »t from t", "`from`"),
            ("commit »work", "the end of the statement"),
        ],
    );
}

/// `sqlparser` gives its errors only as text, in three forms, from which ours are made.
#[test]
fn each_form_of_the_parsers_messages_is_understood() {
    check(
        ErrorKind::Syntax,
        &[
            // With a place, which is not where the parser stands after it has backtracked.
            ("select cast(1 »2)", "expected AS, found \"2\""),
            // With a place, and without what was expected.
            ("select count(»all distinct a)", "expected something else, found \"all\""),
            // With neither.
            ("select * from t left »u", "expected something else, found \"u\""),
        ],
    );
}

#[test]
fn what_no_schema_could_make_right_is_refused_by_the_parser() {
    check(
        ErrorKind::InvalidArgument,
        &[
            ("select »abs(1, 2)", "abs takes 1 argument, and is given 2"),
            ("select »coalesce(1)", "2 or more"),
            ("select a from t order by »0", "numbered from 1"),
            ("select a from t group by -»1", "numbered from 1"),
            ("select (a, b) in ((1, 2), (»1, 2, 3))", "width 2"),
            ("select a in ((»1, 2))", "width 1"),
            ("insert into t values (1, 2), (»3)", "width 2"),
            ("create table t (a int primary key, »b int primary key)", "second primary key"),
            ("create table t (a int primary key, primary key (»a))", "second primary key"),
            ("create table t (»a int primary key autoincrement)", "`integer primary key`"),
            ("create table t (»a integer primary key autoincrement) without rowid", "row ids"),
            ("create table t (a int) »without rowid", "primary key"),
            ("create table t (»a varchar(3)) strict", "strict"),
        ],
    );
    check(ErrorKind::WrongType, &[("create table t (a int default »'1')", "cannot hold")]);
    check(
        ErrorKind::Overflow,
        &[
            ("select »9223372036854775808", "64 bits"),
            ("select 1 - »9223372036854775808", "64 bits"),
            ("select -»9223372036854775809", "64 bits"),
            ("select »0x10000000000000000", "64 bits"),
            ("select -»0x8000000000000000", "64 bits"),
        ],
    );
}

#[test]
fn text_in_a_message_is_escaped_and_cut_short() {
    let noisy = format!("\u{1b}[2J\n{} at Line: 1, Column: 1", "é".repeat(100));
    let statements = [
        format!("select 1 a '{noisy}'"),
        format!("select '{noisy}"),
        format!("select \"{noisy}\"(1)"),
        format!("select \".{noisy}\""),
        format!("create table t (a \"{noisy}\")"),
        format!("select {}", "9".repeat(1000)),
    ];
    for sql in statements {
        let message = Statement::parse(&sql).unwrap_err().to_string();
        assert!(message.chars().count() < 200 && !message.contains(char::is_control), "{message}");
        assert!(!message.contains("column 1:"), "{message}");
    }
}

//! Statements at and past the limits, on a thread with Rust's default stack of 2 MiB.

use stepwell_query::ErrorKind;
use stepwell_query::sql::{Script, Statement};

use super::{new_session, rows};
use crate::random::pick;
use crate::{Engine, for_each_seed};

/// Each is what comes before and after an expression, to nest it one level deeper.
const NESTINGS: [(&str, &str); 16] = [
    ("(", ")"),
    ("- ", ""),
    ("not ", ""),
    ("", " + 1"),
    ("", " notnull"),
    ("1 + (", ")"),
    ("abs(", ")"),
    ("cast(", " as int)"),
    ("case when 1 then ", " end"),
    ("1 between 0 and (", ")"),
    ("1 in (", ")"),
    ("(select ", ")"),
    ("1 in (select a from t where ", ")"),
    ("1 in ((select ", "), 2)"),
    ("exists (select 1 from t join t u on ", ")"),
    ("(select a from t order by 1 + ", ")"),
];

fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

fn nested((before, after): (&str, &str), core: &str, depth: usize) -> String {
    format!("select {}{core}{}", before.repeat(depth), after.repeat(depth))
}

#[track_caller]
fn assert_too_large(sql: &str, words: &str) {
    let error = Statement::parse(sql).unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains(words), "{error:?}");
}

fn every_depth_runs_or_is_too_large(engine: Engine) {
    on_a_small_stack(move || {
        let mut session = new_session(engine);
        session.execute("create table t (a int)", ()).unwrap();
        session.execute("insert into t values (1)", ()).unwrap();
        for nesting in NESTINGS {
            let mut deepest = 0;
            for depth in (1..20).chain([32, 48]).chain(95..105) {
                match Statement::parse(&nested(nesting, "1", depth)) {
                    Ok(statement) => {
                        session.run(&statement, ()).unwrap().next().unwrap().unwrap();
                        deepest = depth;
                    }
                    Err(error) => assert_eq!(error.kind(), ErrorKind::TooLarge, "{error}"),
                }
            }
            let least = if nesting.0.contains("select") { 12 } else { 48 };
            assert!((least..105).contains(&deepest), "{nesting:?} reaches {deepest}");
        }
    });
}

#[test]
fn far_deeper_nesting_is_too_large() {
    on_a_small_stack(|| {
        for nesting in NESTINGS {
            for depth in [1000, 20_000] {
                let error = Statement::parse(&nested(nesting, "1", depth)).unwrap_err();
                assert_eq!(error.kind(), ErrorKind::TooLarge, "{error}");
            }
        }
    });
}

/// If the parser went over any level twice, these would never end.
#[test]
fn a_fault_deep_within_is_found_without_exponential_work() {
    on_a_small_stack(|| {
        let others = [
            ("t.abs(", ")"),
            ("t.not(", ")"),
            ("t.cast(", " as int)"),
            ("* from (select ", ")"),
            ("1 from ((t join u on (select ", ")))"),
            ("1 in (((", ")))"),
            ("1 in (values (", "), 2)"),
            ("1 in (insert into t values (", "))"),
        ];
        for nesting in NESTINGS.into_iter().chain(others) {
            for depth in (1..14).chain([20, 30, 45, 5000]) {
                assert!(Statement::parse(&nested(nesting, "from", depth)).is_err());
                let _ = Statement::parse(&nested(nesting, "1", depth));
            }
        }
    });
}

/// If each mention of an output were planned anew, these would never end.
fn a_subquery_that_is_mentioned_often_takes_no_exponential_work(engine: Engine) {
    let mut session = new_session(engine);
    session.execute("create table t (a int)", ()).unwrap();
    session.execute("insert into t values (1)", ()).unwrap();
    let mentions = [
        " as x from t where x and x and x and x and x and x)",
        " as x from t order by 1, x, 1, x, 1 nulls last)",
        " as x from t group by 1, x, 1, x having x)",
        " between 0 and 1 from t)",
    ];
    for after in mentions {
        assert_eq!(rows(&mut session, &(nested(("(select ", after), "1", 14) + " + 0")), "(1)");
    }
}

fn long_chains_and_lists_run(engine: Engine) {
    on_a_small_stack(move || {
        let mut session = new_session(engine);
        session.execute("create table t (a int, b int, primary key (a, b))", ()).unwrap();
        let list = |count, item: fn(i32) -> String, between| {
            (0..count).map(item).collect::<Vec<_>>().join(between)
        };
        let pair = |n| format!("({n}, -{n})");
        let insert = format!("insert into t values {}", list(30_000, pair, ", "));
        assert_eq!(session.execute(&insert, ()).unwrap().changed(), 30_000);

        let conditions = [
            (list(5000, |n| format!("a = {n} and b = -{n}"), " or "), 5000),
            (list(5000, |n| format!("a != {}", n + 3), " and ") + " and a < 9", 3),
            (format!("(a, b) in ({})", list(5000, pair, ", ")), 5000),
            (format!("a = length({})", list(5000, |_| "'x'".into(), " || ")), 1),
        ];
        for (condition, count) in conditions {
            let sql = format!("select count(*) from t where {condition}");
            assert_eq!(rows(&mut session, &sql), format!("({count})"));
        }
    });
}

#[test]
fn the_longest_chain_is_dropped_safely_even_after_an_error() {
    on_a_small_stack(|| {
        for terms in [64, 50_000] {
            let chain = format!("select 1{}", " or 1".repeat(terms));
            Statement::parse(&chain).unwrap();
            assert_eq!(Statement::parse(&(chain + " )")).unwrap_err().kind(), ErrorKind::Syntax);
        }
    });
}

/// If the parser read on to the end of the words from each name, this would take many minutes.
#[test]
fn a_long_run_of_words_takes_no_quadratic_work() {
    assert_too_large(&format!("select a{}", " like a".repeat(50_000)), "100 levels");
}

#[test]
fn each_limit_is_named() {
    assert_too_large(&format!("select 1{}", " or 1".repeat(50_001)), "50000 operators");
    assert_too_large(&format!("select 1{}", ",1".repeat(500_000)), "1000000 tokens");
    assert_too_large(&format!("select '{}'", "a".repeat(16 << 20)), "16777216 bytes");
    assert_too_large(&nested(("(", ")"), "1", 100), "100 levels");
    assert_too_large(&nested(("", " + 1"), "1", 200), "100 levels");
    assert_too_large(&format!("select {}", "a".repeat(256)), "255 bytes");
    assert_too_large("select ?32767", "32766");
    assert_too_large("select ?99999999999999999999999", "32766");
    assert_eq!(Statement::parse("select ?32766").unwrap().parameter_count(), 32_766);
}

#[test]
fn a_script_refuses_a_long_statement_at_once_and_goes_on_after_it() {
    let mut script = Script::new();
    script.push("\nselect '");
    script.push(&";".repeat(16 << 20));
    let error = script.next_statement().unwrap().unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("line 2"), "{error}");
    script.push("; delete from t; ';\nselect 1;");
    assert_eq!(script.next_statement().unwrap().unwrap().line(), 3);
    assert!(script.next_statement().is_none());
}

/// Valid statements with a few tokens added, lost or swapped.
fn no_jumble_of_tokens_panics(engine: Engine) {
    let statements = [
        "select distinct a , t . * , - 1.5 as x from t left join t u using ( a ) , t v where a not in ( select ?1 ) group by 1 having count ( * ) > 0 order by a desc nulls first limit 1 , 2 ;",
        "select case a when x'00' then cast ( b as text ) else 'é' || \"b\" end is not null from t where ( a , b ) >= ( 1 , :b ) and b like 'a' escape '!' or not exists ( select 1 )",
        "insert or replace into t as n ( a , b ) values ( 1 , null ) on conflict ( a ) do update set b = excluded . b where a between 0x1 and 2 returning *",
        "explain analyze update t set ( a , b ) = ( a + 1 , b ) where a isnull /* c */ -- d",
        "create table if not exists u ( a integer primary key autoincrement , b varchar ( 3 ) not null default 'a' , constraint c unique ( b desc ) ) strict , without rowid",
        "create unique index i on t ( b , a desc ) ; alter table t add column c real ; alter table t rename c to [d] ; drop index if exists i ; begin ; delete from t ; rollback",
    ];
    let words: Vec<_> = statements.iter().flat_map(|sql| sql.split(' ')).collect();
    for_each_seed(20, |rng| {
        let mut session = new_session(engine);
        session.execute("create table t (a integer primary key, b text)", ()).unwrap();
        for _ in 0..200 {
            let mut tokens: Vec<_> = pick(rng, &statements).split(' ').collect();
            for _ in 0..rng.usize(..3) {
                let at = rng.usize(..tokens.len());
                let lost = at..tokens.len().min(at + rng.usize(..3));
                let added = [pick(rng, &words)].into_iter().filter(|_| rng.bool());
                tokens.splice(lost, added.collect::<Vec<_>>());
            }
            let mut script = Script::new();
            script.push(&tokens.join(pick(rng, &[" ", " ", " ", "\n", ""])));
            script.end();
            while let Some(statement) = script.next_statement() {
                let Ok(statement) = statement else { continue };
                if let Ok(answer) = session.run(&statement, vec![1; statement.parameter_count()]) {
                    answer.for_each(drop);
                }
            }
        }
    });
}

on_each_engine!(
    every_depth_runs_or_is_too_large,
    a_subquery_that_is_mentioned_often_takes_no_exponential_work,
    long_chains_and_lists_run,
    no_jumble_of_tokens_panics,
);

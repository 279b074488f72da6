//! Parameters, transactions and answers.

use rusqlite::Connection;
use stepwell_query::sql::{Session, Statement};
use stepwell_query::{ErrorKind, IntoValues, Value};

use super::{failure, new_session, rows};
use crate::random::pick;
use crate::{Engine, for_each_seed, in_memory, with_users};

fn parameters_are_numbered_as_in_sqlite(engine: Engine) {
    let (mut session, sqlite) = (new_session(engine), Connection::open_in_memory().unwrap());
    for_each_seed(200, |rng| {
        let names = ["?", "?", "?1", "?3", "?07", ":a", ":A", "@a", "$a", ":1", ":select", "$é$"];
        let [a, b, c, d, e] = [(); 5].map(|()| pick(rng, &names));
        // The offset comes before the limit in the text, and after it in the query.
        let sql = format!("select {a}, 0<{b}, (select {c} limit 0*{d}, 1), {e} /* ? */, '?'");
        let (statement, mut judge) =
            (Statement::parse(&sql).unwrap(), sqlite.prepare(&sql).unwrap());
        assert_eq!(statement.parameter_count(), judge.parameter_count(), "{sql}");

        let values: Vec<i64> = (1..=statement.parameter_count() as i64).collect();
        let read = |row: &rusqlite::Row| Ok([row.get::<_, i64>(0)?, row.get(2)?, row.get(3)?]);
        let expected = judge.query_row(rusqlite::params_from_iter(&values), read).unwrap();
        let found = session.run(&statement, values).unwrap().next().unwrap().unwrap().into_values();
        assert_eq!([0, 2, 3].map(|at| found[at].clone()), expected.map(Value::from), "{sql}");
    });
}

fn a_wrong_count_of_parameters_is_refused(engine: Engine) {
    let mut session = new_session(engine);
    for values in [vec![], vec![1], vec![1, 2, 3]] {
        let error = session.execute("select ?2, changes()", values).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert!(error.to_string().contains("has 2 parameters"), "{error}");
    }
}

fn text_in_a_parameter_stays_text(engine: Engine) {
    let mut session = Session::new(&with_users(engine, 3).1);
    let text = "'); drop table users; -- \0";
    session.execute("insert into users (id, email) values (9, :email)", [text]).unwrap();
    let row =
        session.execute("select id, email from users where email = ?", [text]).unwrap().next();
    assert_eq!(row.unwrap().unwrap().into_values(), (9, text).into_values());
    let error = session.execute("select * from users where id = ?", ["1"]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WrongType);
}

fn a_statement_outlives_a_change_to_the_schema_and_can_be_shared(engine: Engine) {
    let (_, catalog) = with_users(engine, 1);
    let (mut session, all) =
        (Session::new(&catalog), Statement::parse("select * from users").unwrap());
    assert_eq!(session.run(&all, ()).unwrap().columns().len(), 3);
    rows(&mut session, "alter table users add age int");
    std::thread::scope(|scope| {
        scope
            .spawn(|| assert_eq!(Session::new(&catalog).run(&all, ()).unwrap().columns().len(), 4));
    });
}

fn a_transaction_is_private_until_it_commits(engine: Engine) {
    let (_, catalog) = with_users(engine, 1);
    let (mut writer, mut reader) = (Session::new(&catalog), Session::new(&catalog));
    let count = "select count(*) from users";
    for (end, after) in [("rollback transaction", "(1)"), ("end", "(3)")] {
        rows(&mut writer, "begin deferred transaction");
        rows(&mut writer, "create table notes (a text)");
        rows(&mut writer, "insert into users (id) values (1)");
        writer.transaction_mut().unwrap().insert("users", (2, "b", 0.0)).unwrap();
        assert_eq!(
            failure(&mut writer, "insert into users (id) values (7), (1)"),
            ErrorKind::Duplicate
        );
        assert_eq!(failure(&mut writer, "begin"), ErrorKind::InvalidArgument);

        assert_eq!(
            (rows(&mut writer, count), rows(&mut reader, count)),
            ("(3)".into(), "(1)".into())
        );
        assert_eq!((writer.tables().unwrap().len(), reader.tables().unwrap().len()), (2, 1));
        rows(&mut writer, end);
        assert!(!writer.in_transaction());
        assert_eq!(rows(&mut reader, count), after);
    }
    assert_eq!(failure(&mut writer, "commit"), ErrorKind::InvalidArgument);
    assert_eq!(failure(&mut writer, "rollback"), ErrorKind::InvalidArgument);

    rows(&mut writer, "begin");
    rows(&mut writer, "delete from users");
    drop(writer);
    assert_eq!(rows(&mut reader, count), "(3)");
}

fn a_commit_that_conflicts_ends_the_transaction(engine: Engine) {
    let (_, catalog) = with_users(engine, 1);
    let (mut first, mut second) = (Session::new(&catalog), Session::new(&catalog));
    rows(&mut first, "begin");
    rows(&mut first, "update users set score = score + 1");
    rows(&mut second, "update users set score = score + 2");
    assert_eq!(failure(&mut first, "commit"), ErrorKind::Conflict);
    assert!(!first.in_transaction());
    assert_eq!(rows(&mut first, "select score from users"), "(2.0)");
}

fn a_session_remembers_its_last_key_and_count(engine: Engine) {
    let (_, catalog) = in_memory(engine);
    let (mut session, last) = (Session::new(&catalog), "select last_insert_rowid(), changes()");
    assert_eq!(rows(&mut session, last), "(0, 0)");
    rows(&mut session, "create table t (id integer primary key, a int)");
    let answer = session.execute("insert into t values (7, ?), (null, ?)", [1, 2]).unwrap();
    assert_eq!((answer.changed(), answer.last_key(), answer.columns().len()), (2, Some(8), 0));
    assert_eq!(rows(&mut session, last), "(8, 2)");
    session.execute("update t set a = ? where id = last_insert_rowid()", [5]).unwrap();
    assert_eq!(rows(&mut session, last), "(8, 1)");

    let mut next = Session::new(&catalog);
    assert_eq!(rows(&mut next, last), "(0, 0)");
    next.continue_from(&session);
    assert_eq!(rows(&mut next, last), "(8, 1)");
}

fn only_explain_analyze_runs_its_statement(engine: Engine) {
    let mut session = Session::new(&with_users(engine, 3).1);
    let cases = [
        ("explain select * from users indexed by BY_EMAIL", "by by_email", false, "(3)"),
        ("explain analyze select * from users not indexed", "actual 3", false, "(3)"),
        ("explain insert into users (id) values (5)", "insert values", false, "(3)"),
        ("explain query plan delete from users where id = 1", "id = 1", false, "(3)"),
        ("explain analyze delete from users where id = 1", "actual 1", true, "(2)"),
    ];
    for (sql, words, writes, count) in cases {
        let statement = Statement::parse(sql).unwrap();
        let answer = session.run(&statement, ()).unwrap();
        assert!(answer.is_plan() && answer.columns() == ["plan"]);
        let plan: String =
            answer.map(|line| line.unwrap().get::<String>("plan").unwrap()).collect();
        assert!(plan.contains(words), "{sql}: {plan}");
        assert_eq!(plan.contains("actual"), sql.contains("analyze"), "{sql}: {plan}");
        assert_eq!(statement.writes(), writes, "{sql}");
        assert_eq!(rows(&mut session, "select count(*) from users"), count, "{sql}");
    }
}

fn a_correlated_subquery_is_named_with_its_place(engine: Engine) {
    let mut session = Session::new(&with_users(engine, 1).1);
    for outer in ["users.id", "number"] {
        let sql = format!(
            "select id as number from users where exists (select 1 where 1 in\n  (select {outer}))"
        );
        let error = session.execute(&sql, ()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        let message = error.to_string();
        assert!(
            message.contains("correlated") && message.contains("line 2, column 4"),
            "{message}"
        );
    }
}

fn a_new_table_whose_space_another_took_first_ends_in_a_conflict(engine: Engine) {
    let (_db, catalog) = in_memory(engine);
    let [mut first, mut second] = [(); 2].map(|()| Session::new(&catalog));
    rows(&mut first, "begin");
    rows(&mut first, "create table t (id integer primary key autoincrement)");
    rows(&mut second, "create table u (name text primary key)");
    rows(&mut second, "insert into u values ('a')");
    assert_eq!(rows(&mut first, "insert into t default values returning id"), "(1)");
    rows(&mut first, "delete from t");
    assert_eq!(failure(&mut first, "commit"), ErrorKind::Conflict);
}

fn a_transaction_stores_its_schema_once_however_often_it_changes(engine: Engine) {
    let logged = |tables: usize| {
        let directory = tempfile::tempdir().unwrap();
        let db = engine.open_directory(directory.path());
        let mut session = Session::new(&db.catalog("t/").unwrap());
        rows(&mut session, "begin");
        (0..tables).for_each(|n| _ = rows(&mut session, &format!("create table t{n:03} (a int)")));
        rows(&mut session, "commit");
        db.close();
        let files = std::fs::read_dir(directory.path()).unwrap();
        files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>()
    };
    assert!(logged(200) < 3 * logged(100));
}

on_each_engine!(
    parameters_are_numbered_as_in_sqlite,
    a_wrong_count_of_parameters_is_refused,
    text_in_a_parameter_stays_text,
    a_statement_outlives_a_change_to_the_schema_and_can_be_shared,
    a_transaction_is_private_until_it_commits,
    a_commit_that_conflicts_ends_the_transaction,
    a_session_remembers_its_last_key_and_count,
    only_explain_analyze_runs_its_statement,
    a_correlated_subquery_is_named_with_its_place,
    a_new_table_whose_space_another_took_first_ends_in_a_conflict,
    a_transaction_stores_its_schema_once_however_often_it_changes,
);

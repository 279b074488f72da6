//! Random statements, with SQLite as the judge.

use std::collections::BTreeMap;

use rusqlite::Connection;
use rusqlite::types::Value as SqlValue;
use stepwell_query::sql::{Session, Statement};
use stepwell_query::{Catalog, ErrorKind, IntoValues, Value};
use stepwell_testkit::random::Rng;

use super::random::{self, Select, Write, mix_case};
use crate::random::pick;
use crate::sqlite::ALGORITHMS;
use crate::{Engine, for_each_seed, in_memory};

/// What the plans of queries that gave rows must have shown between them.
const PLANS: &[&str] = &[
    "> join by nested loop",
    "> join by index nested loop",
    "> join by block nested loop",
    "> join by batched key access",
    "> join by hash",
    "left join by index nested loop",
    "left join by hash",
    "covering",
    "spilled",
];

/// What the statements that gave or changed rows, or changed the schema, must have had in them.
#[rustfmt::skip]
const STATEMENTS: &[&str] = &[
    "right join", "full join", "using", "group by", "having", "select distinct", "(distinct",
    "nulls last", "offset", "in (select", "exists (select", "in ((", "do update", "do nothing",
    "or ignore", "replace into", "returning", "delete", "update t", "add column", "rename to",
    "rename column", "unique index", "drop index", "rollback", "commit",
];

const REFUSALS: &[&str] = &["Duplicate", "Null", "AlreadyExists", "NotFound"];

/// A row with its values printed, so that rows can be sorted.
pub(super) type Printed = Vec<String>;

/// SQLite has no booleans, and may keep the sign of a zero.
fn print(value: Value) -> String {
    match value {
        Value::Boolean(boolean) => u8::from(boolean).to_string(),
        Value::Float(float) => format!("{:?}", float + 0.0),
        other => other.to_string(),
    }
}

pub(super) fn ours(
    answer: stepwell_query::sql::Answer<'_>,
) -> stepwell_query::Result<Vec<Printed>> {
    answer.map(|row| Ok(row?.into_values().into_iter().map(print).collect())).collect()
}

pub(super) fn theirs(sqlite: &Connection, sql: &str) -> rusqlite::Result<Vec<Printed>> {
    let convert = |value| match value {
        SqlValue::Null => Value::Null,
        SqlValue::Integer(integer) => integer.into(),
        SqlValue::Real(float) => float.into(),
        SqlValue::Text(text) => text.into(),
        SqlValue::Blob(bytes) => bytes.into(),
    };
    let mut statement = sqlite.prepare(sql)?;
    let read = |row: &rusqlite::Row| {
        (0..row.as_ref().column_count()).map(|at| Ok(print(convert(row.get(at)?)))).collect()
    };
    statement.query_map([], read)?.collect()
}

fn sorted(mut rows: Vec<Printed>) -> Vec<Printed> {
    rows.sort();
    rows
}

struct Twins<'a> {
    catalog: Catalog,
    session: Session,
    sqlite: Connection,
    /// The statements so far, which make the tables again after a failure.
    history: String,
    seen: &'a mut BTreeMap<&'static str, u64>,
}

impl Twins<'_> {
    fn note(&mut self, features: &[&'static str], text: &str) {
        for feature in features.iter().filter(|feature| text.contains(**feature)) {
            *self.seen.entry(feature).or_default() += 1;
        }
    }

    fn tables(&self) -> Vec<stepwell_query::Table> {
        self.session.tables().unwrap()
    }

    /// Runs a statement in both, and expects the same rows or a refusal of the same kind.
    fn agree(&mut self, sql: &str, expected: rusqlite::Result<Vec<Printed>>) -> Option<u64> {
        self.history += &format!("{sql};\n");
        let found =
            self.session.execute(sql, ()).and_then(|answer| Ok((answer.changed(), ours(answer)?)));
        match (found, expected) {
            (Ok((changed, found)), Ok(expected)) => {
                assert_eq!(sorted(found), sorted(expected), "{}", self.history);
                return Some(changed);
            }
            (Err(found), Err(expected)) => {
                // A statement with both a null and a duplicate may be refused for either.
                let words: &[_] = match found.kind() {
                    ErrorKind::Duplicate | ErrorKind::Null => &["constraint failed"],
                    ErrorKind::AlreadyExists => &["already", "duplicate column"],
                    ErrorKind::NotFound => &["no such"],
                    _ => &[],
                };
                let is_same = words.iter().any(|words| expected.to_string().contains(words));
                assert!(is_same, "{}{found:?}, but SQLite says {expected}", self.history);
                self.note(REFUSALS, &format!("{:?}", found.kind()));
            }
            (found, expected) => panic!("{}{found:?}, but SQLite says {expected:?}", self.history),
        }
        None
    }

    fn change(&mut self, sql: &str) {
        if self.agree(sql, theirs(&self.sqlite, sql)).is_some() {
            self.note(STATEMENTS, sql);
        }
    }

    fn write(&mut self, rng: &mut Rng) {
        let Write { sql: plain, may_collide_midway } = random::write(rng, &self.tables());
        let sql = mix_case(rng, &plain);
        let expected = theirs(&self.sqlite, &sql);
        if may_collide_midway && expected.as_ref().is_err_and(|e| e.to_string().contains("UNIQUE"))
        {
            return;
        }
        if let Some(changed) = self.agree(&sql, expected) {
            assert_eq!(changed, self.sqlite.changes(), "{}", self.history);
            self.note(STATEMENTS, if changed > 0 { &plain } else { "" });
        }
    }

    fn step(&mut self, rng: &mut Rng) {
        match rng.u8(..20) {
            0 if self.session.in_transaction() => self.change(pick(rng, &["commit", "rollback"])),
            0 => self.change("begin"),
            1..4 => self.change(&random::alter(rng, &self.tables())),
            _ => self.write(rng),
        }
        for table in self.tables() {
            let sql = format!("select * from {}", table.name());
            let answer = self.session.execute(&sql, ()).unwrap();
            // After a rollback, SQLite has the old names until a statement has run.
            let expected = theirs(&self.sqlite, &sql).unwrap();
            let judge = self.sqlite.prepare(&sql).unwrap();
            assert!(answer.columns().iter().eq(judge.column_names()), "{}{answer:?}", self.history);
            let found = ours(answer).unwrap();
            assert_eq!(sorted(found), sorted(expected), "{}{sql}", self.history);
        }
    }

    fn select(&mut self, rng: &mut Rng) {
        let Select { sql: plain, ordered, has_limit } = random::select(rng, &self.tables());
        let sql = mix_case(rng, &plain);
        let expected = match theirs(&self.sqlite, &sql) {
            Ok(rows) if rows.len() > 300 => return,
            Ok(rows) => rows,
            // SQLite folds `a and 0` to 0, and then takes that for a position.
            Err(error) if error.to_string().contains("term out of range") => return,
            // It cannot expand `*` if a right join follows a `using`.
            Err(error) if error.to_string().contains("ambiguous") && plain.contains(", * ") => {
                return;
            }
            Err(error) => panic!("{}{sql}\nSQLite says {error}", self.history),
        };
        let keys =
            |rows: &[Printed]| rows.iter().map(|row| row[..ordered].to_vec()).collect::<Vec<_>>();
        let parse =
            |sql: &str| Statement::parse(sql).unwrap_or_else(|error| panic!("{sql}\n{error}"));
        let (statement, analyze) = (parse(&sql), parse(&format!("explain analyze {sql}")));

        let forced = ALGORITHMS.map(Some).into_iter().filter(|_| plain.contains(" a1"));
        for algorithm in [None, None].into_iter().chain(forced) {
            let memory = pick(rng, &[0, 200, 1000, 1 << 20, 1 << 20, 1 << 20]);
            let session = Session::new(&self.catalog).memory_budget(memory);
            let mut session = algorithm.into_iter().fold(session, Session::algorithm);
            let mut run = |statement| {
                let rows =
                    session.run(statement, ()).and_then(Iterator::collect::<Result<Vec<_>, _>>);
                rows.unwrap_or_else(|error| panic!("{}{sql}\n{error:?}", self.history))
            };
            let print_row =
                |row: stepwell_query::Row| row.into_values().into_iter().map(print).collect();
            let found: Vec<Printed> = run(&statement).into_iter().map(print_row).collect();
            let plan: Vec<String> =
                run(&analyze).iter().map(|line| line.get("plan").unwrap()).collect();
            let plan = plan.join("\n");
            let is_same = keys(&found) == keys(&expected)
                && (has_limit || sorted(found.clone()) == sorted(expected.clone()));
            assert!(
                is_same,
                "{}{sql}\nmemory {memory}\n{plan}\n{found:?}\n{expected:?}",
                self.history
            );
            self.note(PLANS, if found.is_empty() { "" } else { &plan });
        }
        self.note(STATEMENTS, if expected.is_empty() { "" } else { &plain });
    }
}

fn random_statements_do_what_they_do_in_sqlite(engine: Engine) {
    const SEEDS: u64 = 25;
    let (mut seen, mut seeds) = (BTreeMap::new(), 0);
    for_each_seed(engine.share_of_seeds(SEEDS), |rng| {
        seeds += 1;
        let (db, catalog) = in_memory(engine);
        let session = Session::new(&catalog).memory_budget(pick(rng, &[200, 1 << 20]));
        let sqlite = Connection::open_in_memory().unwrap();
        let mut twins = Twins { catalog, session, sqlite, history: String::new(), seen: &mut seen };
        for name in ["t0", "t1", "t2"] {
            twins.change(&random::create_table(rng, name));
        }
        for _ in 0..2 {
            (0..40).for_each(|_| twins.step(rng));
            if twins.session.in_transaction() {
                twins.change("commit");
            }
            if rng.bool() {
                db.flush();
            }
            (0..20).for_each(|_| twins.select(rng));
        }
        assert_eq!(twins.catalog.check().unwrap(), []);
    });
    println!("{seen:#?}");
    // A share of the seeds, a replay or a run under emulation has too few seeds to meet everything.
    for feature in [PLANS, STATEMENTS, REFUSALS].concat() {
        assert!(seeds < SEEDS || seen.get(feature) >= Some(&3), "{feature}: {seen:#?}");
    }
}

on_each_engine!(random_statements_do_what_they_do_in_sqlite,);

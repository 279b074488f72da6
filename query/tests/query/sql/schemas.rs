//! From SQL to a table's definition, and back.

use stepwell_query::sql::{Script, Session, schema};
use stepwell_query::{Column, Index, KeyReuse, Table, Type, desc};

use super::{new_session, rows};
use crate::random::{self, pick};
use crate::{Engine, for_each_seed, in_memory};

#[track_caller]
fn assert_round_trip(engine: Engine, table: &Table) {
    let (mut script, mut session) = (Script::new(), new_session(engine));
    script.push(&schema(table));
    while let Some(statement) = script.next_statement() {
        let ran = statement.and_then(|statement| session.run(&statement, ()).map(drop));
        ran.unwrap_or_else(|error| panic!("{}{error}", schema(table)));
    }
    assert_eq!(session.tables().unwrap(), std::slice::from_ref(table), "{}", schema(table));
}

fn the_schema_of_any_table_makes_it_again(engine: Engine) {
    for_each_seed(100, |rng| {
        let mut table = random::table(rng, "t");
        for name in ["select", "a \"b\";", "é", "1st", "true", "isnull", "key", "x'"] {
            let kind =
                pick(rng, &[Type::Integer, Type::Float, Type::Text, Type::Bytes, Type::Boolean]);
            let column = Column::required(name, kind).with_default(random::value(rng, kind));
            table = table.with_column(column).index(Index::new(name, [desc(name)]));
        }
        if table.key().is_empty() && rng.bool() {
            let reuse = pick(rng, &[KeyReuse::Allowed, KeyReuse::Never]);
            table = table.column("id", Type::Integer).generated_key("id", reuse);
        }
        assert_round_trip(engine, &table);
    });
}

fn the_schema_of_a_table_from_sql_makes_it_again(engine: Engine) {
    let (_, catalog) = in_memory(engine);
    for_each_seed(50, |rng| {
        let mut session = Session::new(&catalog);
        rows(&mut session, &super::random::create_table(rng, "t"));
        assert_round_trip(engine, &session.tables().unwrap()[0]);
        rows(&mut session, "drop table t");
    });
}

fn types_follow_the_rules_of_affinity(engine: Engine) {
    use Type::{Boolean, Bytes, Float, Integer, Text};
    let cases = [
        ("BIGINT", Integer),
        ("floating point", Integer),
        ("varying character(255)", Text),
        ("longblob", Bytes),
        ("double precision", Float),
        ("decimal(10, -2)", Float),
        ("numeric", Float),
        ("bool", Boolean),
        ("date", Text),
        ("timestamp with time zone", Text),
    ];
    let mut session = new_session(engine);
    for (name, kind) in cases {
        rows(&mut session, &format!("create table t (a {name} null)"));
        assert_eq!(session.tables().unwrap()[0].columns(), [Column::nullable("a", kind)], "{name}");
        rows(&mut session, "drop table t");
    }
}

fn a_default_takes_the_type_of_its_column(engine: Engine) {
    let mut session = new_session(engine);
    let columns = "a boolean default 1, b int default true, c real default -2, d int default (3.0)";
    rows(&mut session, &format!("create table t ({columns})"));
    assert_eq!(
        rows(&mut session, "insert into t default values returning *"),
        "(true, 1, -2.0, 3)"
    );
}

on_each_engine!(
    the_schema_of_any_table_makes_it_again,
    the_schema_of_a_table_from_sql_makes_it_again,
    types_follow_the_rules_of_affinity,
    a_default_takes_the_type_of_its_column,
);

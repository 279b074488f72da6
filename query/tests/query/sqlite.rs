//! Random schemas, writes and queries, with SQLite as the judge.

use std::collections::BTreeMap;

use rusqlite::Connection;
use rusqlite::types::Value as SqlValue;
use stepwell_query::{
    Algorithm, Catalog, ErrorKind, Fetch, Filter, Index, IntoValues, Order, Query, Source, Table,
    Type, Value, col,
};
use stepwell_testkit::random::Rng;

use crate::random::{self, Named, literal, pick};
use crate::{Engine, for_each_seed, in_memory};

pub(crate) const ALGORITHMS: [Algorithm; 5] = [
    Algorithm::NestedLoop,
    Algorithm::IndexNestedLoop,
    Algorithm::BlockNestedLoop,
    Algorithm::BatchedKeyAccess,
    Algorithm::Hash,
];

/// What the plans that were run must have shown between them.
const FEATURES: [&str; 18] = [
    "> join by nested loop",
    "> join by index nested loop",
    "> join by block nested loop",
    "> join by batched key access",
    "> join by hash of the outer",
    "> join by hash of the inner",
    "left join by nested loop",
    "left join by index nested loop",
    "left join by block nested loop",
    "left join by batched key access",
    "left join by hash of the outer",
    "left join by hash of the inner",
    "covering",
    "backwards",
    "multi-range read",
    "row by row",
    "on the entry",
    "spilled",
];

struct Twins {
    catalog: Catalog,
    sqlite: Connection,
    tables: Vec<Table>,
}

fn listed(items: impl IntoIterator<Item: ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn index_sql(table: &Table, index: &Index) -> String {
    let unique = if index.is_unique() { "unique" } else { "" };
    format!("create {unique} index {} on {} ({})", index.name(), table.name(), listed(index.key()))
}

impl Twins {
    fn new(engine: Engine, rng: &mut Rng) -> Self {
        let (db, catalog) = in_memory(engine);
        let sqlite = Connection::open_in_memory().unwrap();
        let mut twins = Self { catalog, sqlite, tables: Vec::new() };
        for at in 0..3 {
            let mut table = random::table(rng, &format!("t{at}"));
            twins.create(&table);
            for _ in 0..pick(rng, &[0, 8, 30, 30, 60, 60]) {
                twins.write(rng, &table);
            }
            let late = random::index(rng, &table, &format!("late{at}"));
            let created = twins.catalog.create_index(table.name(), &late);
            if twins.agree(created.map(|()| None), &index_sql(&table, &late)) {
                table = table.index(late);
            }
            if rng.bool() {
                db.flush();
            }
            (0..rng.usize(..10)).for_each(|_| twins.write(rng, &table));
            twins.tables.push(table);
        }
        assert_eq!(twins.catalog.tables().unwrap(), twins.tables);
        assert_eq!(twins.catalog.check().unwrap(), []);
        twins
    }

    fn create(&self, table: &Table) {
        self.catalog.create_table(table).unwrap();
        let kind = |kind| match kind {
            Type::Float => "real",
            Type::Text => "text",
            Type::Bytes => "blob",
            _ => "int",
        };
        let columns =
            listed(table.columns().iter().map(|c| format!("{} {}", c.name(), kind(c.kind()))));
        let key = match table.key() {
            [] => String::new(),
            key => format!(", primary key ({})", listed(key)),
        };
        self.sqlite
            .execute(&format!("create table {} ({columns}{key})", table.name()), [])
            .unwrap();
        for index in table.indexes() {
            self.sqlite.execute(&index_sql(table, index), []).unwrap();
        }
    }

    /// Returns whether both accepted the change.
    fn agree(&self, ours: stepwell_query::Result<Option<u64>>, sql: &str) -> bool {
        match (ours, self.sqlite.execute(sql, [])) {
            (Ok(ours), Ok(theirs)) if ours.is_none_or(|ours| ours == theirs as u64) => true,
            (Err(ours), Err(theirs))
                if ours.kind() == ErrorKind::Duplicate && theirs.to_string().contains("UNIQUE") =>
            {
                false
            }
            (ours, theirs) => panic!("{sql}: {ours:?}, but SQLite says {theirs:?}"),
        }
    }

    fn write(&self, rng: &mut Rng, table: &Table) {
        let name = table.name();
        let (filter, condition) = random::filter(rng, &random::columns(table, name), 2);
        // A refused write must leave nothing, even if its transaction goes on to commit.
        let mut transaction = self.catalog.transaction().unwrap();
        let (outcome, sql) = match rng.u8(..40) {
            0 => {
                (transaction.delete(name, filter), format!("delete from {name} where {condition}"))
            }
            1..5 => {
                let mut columns = table.columns().to_vec();
                rng.shuffle(&mut columns);
                columns.truncate(rng.usize(1..3));
                let changes: Vec<_> =
                    columns.iter().map(|c| (c.name(), random::value_for(rng, c))).collect();
                let set =
                    listed(changes.iter().map(|(name, new)| format!("{name} = {}", literal(new))));
                (
                    transaction.update(name, filter, changes),
                    format!("update {name} set {set} where {condition}"),
                )
            }
            _ => {
                let row = random::row(rng, table);
                let sql =
                    format!("insert into {name} values ({})", listed(row.iter().map(literal)));
                (transaction.insert(name, row).map(|()| 1), sql)
            }
        };
        transaction.commit().unwrap();
        self.agree(outcome.map(Some), &sql);
    }

    fn answer(&self, sql: &str, columns: &[Named]) -> Vec<Vec<Value>> {
        let convert = |value, kind| match value {
            SqlValue::Null => Value::Null,
            SqlValue::Integer(integer) if kind == Type::Boolean => (integer != 0).into(),
            SqlValue::Integer(integer) => integer.into(),
            SqlValue::Real(float) => (float + 0.0).into(),
            SqlValue::Text(text) => text.into(),
            SqlValue::Blob(bytes) => bytes.into(),
        };
        let mut statement = self.sqlite.prepare(sql).unwrap();
        let rows = statement.query_map([], |row| {
            columns
                .iter()
                .enumerate()
                .map(|(at, column)| Ok(convert(row.get(at)?, column.1)))
                .collect()
        });
        rows.unwrap().map(Result::unwrap).collect()
    }
}

/// A query, apart from its hints.
struct Case<'a> {
    /// Each with its join's condition, and whether that is a left join.
    tables: Vec<(&'a Table, Filter, bool)>,
    filter: Filter,
    /// It starts with the columns of the order.
    select: Vec<Named>,
    order: Vec<Order>,
    /// Whether the query leaves those out.
    hides_order: bool,
    limit: Option<u64>,
    /// Without the limit.
    sql: String,
}

/// Mostly equalities on the leading columns of an index, so that every algorithm applies.
fn join_condition(rng: &mut Rng, table: &Table, alias: &str, outer: &[Named]) -> (Filter, String) {
    let (inner, mut parts) = (random::columns(table, alias), Vec::new());
    let keys: Vec<_> = table.indexes().iter().map(Index::key).chain([table.key()]).collect();
    let key = pick(rng, &keys);
    for order in key.iter().take(rng.usize(1..4)) {
        let (name, kind) = inner.iter().find(|c| c.0.ends_with(order.column())).unwrap();
        let partners: Vec<_> = outer.iter().filter(|column| column.1 == *kind).collect();
        if partners.is_empty() || rng.u8(..8) == 0 {
            let value = random::value(rng, *kind);
            parts.push((col(name).eq(&value), format!("{name} = {}", literal(&value))));
        } else {
            let other = &pick(rng, &partners).0;
            let (a, b) = if rng.bool() { (name, other) } else { (other, name) };
            parts.push((col(a).eq(col(b)), format!("{a} = {b}")));
        }
    }
    if parts.is_empty() || rng.u8(..3) == 0 {
        parts.push(random::filter(rng, &[outer, &inner, &inner].concat(), 1));
    }
    let (filters, sql): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    (Filter::all(filters), sql.join(" and "))
}

impl<'a> Case<'a> {
    fn new(rng: &mut Rng, all: &'a [Table]) -> Self {
        let (mut tables, mut columns, mut from) = (Vec::new(), Vec::new(), String::new());
        for at in 0..pick(rng, &[1, 1, 1, 1, 2, 2, 2, 3, 3, 4]) {
            let (table, alias, is_left) =
                (&all[rng.usize(..all.len())], format!("a{at}"), rng.bool());
            let (on, sql) = join_condition(rng, table, &alias, &columns);
            from += &match (at, is_left) {
                (0, _) => format!("{} {alias}", table.name()),
                (_, true) => format!(" left join {} {alias} on {sql}", table.name()),
                (_, false) => format!(" join {} {alias} on {sql}", table.name()),
            };
            tables.push((table, on, is_left));
            columns.extend(random::columns(table, &alias));
        }
        let first = tables[0].0;
        let keys: Vec<_> = first.indexes().iter().map(Index::key).chain([first.key()]).collect();
        let key = pick(rng, &keys);
        let indexed =
            |order: &Order| columns.iter().find(|c| c.0.ends_with(order.column())).unwrap();
        let indexed: Vec<_> = key.iter().map(indexed).cloned().collect();
        let (filter, condition) = match rng.usize(..3 + tables.len()) {
            0 | 1 if !key.is_empty() => random::filter(rng, &indexed, 3),
            0..4 => random::filter(rng, &columns, 2),
            _ => (Filter::all([]), "true".into()),
        };
        let order = match rng.u8(..4) {
            0 => random::key(rng, columns.iter().map(|column| column.0.clone()).collect()),
            1 => {
                let (skipped, is_reversed) = (rng.usize(..4) / 3, rng.bool());
                let term = |(order, (name, _)): (&Order, &Named)| match order.is_descending()
                    == is_reversed
                {
                    true => stepwell_query::asc(name),
                    false => stepwell_query::desc(name),
                };
                key.iter().zip(&indexed).skip(skipped).map(term).collect()
            }
            _ => Vec::new(),
        };
        let named = |order: &Order| columns.iter().find(|c| c.0 == order.column()).unwrap().clone();
        let mut select: Vec<_> = order.iter().map(named).collect();
        select.extend((0..rng.usize(1..5)).map(|_| pick(rng, &columns)));
        let names = listed(select.iter().map(|column| &column.0));
        let by =
            if order.is_empty() { String::new() } else { format!("order by {}", listed(&order)) };
        let sql = format!("select {names} from {from} where {condition} {by}");
        let limit = (rng.u8(..4) == 0).then(|| rng.u64(..12));
        let hides_order = limit.is_none() && rng.u8(..4) == 0;
        Self { tables, filter, select, order, hides_order, limit, sql }
    }

    fn sources(&self) -> Vec<Source> {
        let source = |at: usize| Source::new(self.tables[at].0.name()).alias(format!("a{at}"));
        (0..self.tables.len()).map(source).collect()
    }

    fn hidden(&self) -> usize {
        if self.hides_order { self.order.len() } else { 0 }
    }

    fn query(&self, sources: &[Source]) -> Query {
        let mut query = Query::new(sources[0].clone());
        for ((_, on, is_left), source) in self.tables.iter().zip(sources).skip(1) {
            let join = if *is_left { Query::left_join } else { Query::join };
            query = join(query, source.clone(), on.clone());
        }
        let select = self.select[self.hidden()..].iter().map(|column| &column.0);
        let query = query.filter(self.filter.clone()).select(select).order_by(self.order.clone());
        self.limit.into_iter().fold(query, Query::limit)
    }

    /// Every hint that one table can have, and then some for all tables at once.
    fn hinted(&self, rng: &mut Rng) -> Vec<Query> {
        let hints = |at: usize| {
            let indexes =
                self.tables[at].0.indexes().iter().map(Index::name).chain([Index::PRIMARY]);
            let plain = self.sources().remove(at);
            let mut all: Vec<_> = indexes.map(|index| plain.clone().index(index)).collect();
            all.push(plain);
            let ways = |source: &Source| {
                let fetches = [Fetch::RowByRow, Fetch::MultiRange].map(|f| source.clone().fetch(f));
                let algorithms = ALGORITHMS.map(|algorithm| source.clone().algorithm(algorithm));
                let algorithms = algorithms.into_iter().filter(|_| self.tables.len() > 1);
                fetches.into_iter().chain(algorithms).chain([source.clone()]).collect::<Vec<_>>()
            };
            all.iter().flat_map(ways).collect::<Vec<_>>()
        };
        let hints: Vec<_> = (0..self.tables.len()).map(hints).collect();
        let mut queries = Vec::new();
        for (at, hints) in hints.iter().enumerate() {
            for hint in hints {
                let mut sources = self.sources();
                sources[at] = hint.clone();
                queries.push(self.query(&sources));
            }
        }
        for _ in 0..10 * (self.tables.len() - 1) {
            let mut sources: Vec<_> = hints.iter().map(|hints| pick(rng, hints)).collect();
            if rng.bool() {
                sources[0] = self.sources().remove(0);
            }
            let query = self.query(&sources);
            queries.push(if rng.bool() { query.keep_join_order() } else { query });
        }
        queries
    }

    /// Whether `found` is `expected` up to the limit, in some order of its ties.
    fn accepts(&self, found: &[Vec<Value>], expected: &[Vec<Value>]) -> bool {
        let mut found = found.iter();
        let limit = self.limit.map_or(usize::MAX, |limit| limit as usize);
        let (keys, hidden) = (self.order.len(), self.hidden());
        found.len() == expected.len().min(limit)
            && expected.chunk_by(|a, b| a[..keys] == b[..keys]).all(|ties| {
                let mut ties: Vec<_> = ties.iter().map(|row| &row[hidden..]).collect();
                found.by_ref().take(ties.len()).all(|row| {
                    ties.iter().position(|tie| tie == row).map(|at| ties.swap_remove(at)).is_some()
                })
            })
    }
}

fn every_plan_gives_the_rows_that_sqlite_does(engine: Engine) {
    let (mut seen, mut seeds) = (BTreeMap::from(FEATURES.map(|feature| (feature, 0))), 0);
    const SEEDS: u64 = 60;
    for_each_seed(engine.share_of_seeds(SEEDS), |rng| {
        let twins = Twins::new(engine, rng);
        seeds += 1;
        for _ in 0..20 {
            let case = Case::new(rng, &twins.tables);
            let expected = twins.answer(&format!("{} limit 401", case.sql), &case.select);
            if expected.len() > 400 {
                continue;
            }
            let plain = case.query(&case.sources());
            let count = (expected.len() as u64).min(case.limit.unwrap_or(u64::MAX));
            assert_eq!(twins.catalog.count(&plain).unwrap(), count, "{}", case.sql);
            for query in case.hinted(rng) {
                let memory = pick(rng, &[0, 200, 200, 1000, 1 << 20, 1 << 20, 1 << 20, 1 << 20]);
                let mut rows = match twins.catalog.query(&query.memory_budget(memory)) {
                    Err(error) if error.to_string().contains("cannot be joined by") => continue,
                    rows => rows.unwrap(),
                };
                let found: Vec<_> = rows.by_ref().map(|row| row.unwrap().into_values()).collect();
                let (sql, limit, plan) = (&case.sql, case.limit, rows.explain().to_string());
                assert!(
                    case.accepts(&found, &expected),
                    "{sql}\nlimit {limit:?}, memory {memory}\n{plan}\n{found:?}\n{expected:?}\n{:?}",
                    twins.tables,
                );
                for (feature, count) in &mut seen {
                    *count += u64::from(!found.is_empty() && plan.contains(feature));
                }
            }
        }
    });
    println!("{seen:#?}");
    // A share of the seeds, a replay or a run under emulation has too few seeds to meet every kind of plan.
    assert!(seeds < SEEDS || seen.values().all(|&count| count >= 50), "{seen:#?}");
}

on_each_engine!(every_plan_gives_the_rows_that_sqlite_does,);

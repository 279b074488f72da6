//! The same work on SQLite, with prepared statements.

use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, params_from_iter};
use stepwell_query::{Order, Table, Value};

use crate::digest::{Digest, Outcome};

pub(crate) struct Sqlite(Connection);

fn listed(key: &[Order]) -> String {
    key.iter().map(Order::to_string).collect::<Vec<_>>().join(", ")
}

fn parameter(value: &Value) -> ValueRef<'_> {
    match value {
        Value::Integer(integer) => ValueRef::Integer(*integer),
        Value::Float(float) => ValueRef::Real(*float),
        Value::Text(text) => ValueRef::Text(text.as_bytes()),
        _ => ValueRef::Null,
    }
}

impl Sqlite {
    /// With what Stepwell has: commits that survive a crash of the process, a power cut that leaves
    /// a prefix of them, one process at a time, and files that are read through mappings.
    pub(crate) fn open(path: &Path, cache: usize) -> Outcome<Self> {
        let connection = Connection::open(path)?;
        connection.execute_batch(&format!(
            "pragma locking_mode = exclusive; pragma journal_mode = wal; pragma synchronous = normal;
             pragma mmap_size = 2000000000; pragma cache_size = -{};",
            cache >> 10
        ))?;
        Ok(Self(connection))
    }

    /// From now on, has SQLite read its file through a cache of this size alone.
    pub(crate) fn hold_to(&self, cache: usize) -> Outcome<()> {
        Ok(self.0.execute_batch(&format!(
            "pragma mmap_size = 0; pragma cache_size = -{}; pragma shrink_memory;",
            cache >> 10
        ))?)
    }

    pub(crate) fn create_table(&self, table: &Table) -> Outcome<()> {
        let (name, key) = (table.name(), listed(table.key()));
        let columns = table.columns().iter().map(|c| format!("{} {}, ", c.name(), c.kind()));
        let columns: String = columns.collect();
        self.0.execute_batch(&format!("create table {name} ({columns}primary key ({key}))"))?;
        for index in table.indexes() {
            let unique = if index.is_unique() { "unique" } else { "" };
            let (index, key) = (index.name(), listed(index.key()));
            self.0.execute_batch(&format!("create {unique} index {index} on {name} ({key})"))?;
        }
        Ok(())
    }

    /// In one transaction.
    pub(crate) fn insert(&self, table: &str, rows: &[Vec<Value>]) -> Outcome<()> {
        let places = vec!["?"; rows[0].len()].join(", ");
        let mut insert =
            self.0.prepare_cached(&format!("insert into {table} values ({places})"))?;
        self.0.prepare_cached("begin")?.execute([])?;
        for row in rows {
            insert.execute(params_from_iter(row.iter().map(parameter)))?;
        }
        self.0.prepare_cached("commit")?.execute([])?;
        Ok(())
    }

    /// What a full compaction is to Stepwell, and statistics for the planner.
    pub(crate) fn settle(&self) -> Outcome<()> {
        Ok(self.0.execute_batch("vacuum; analyze; pragma wal_checkpoint(truncate)")?)
    }

    /// Runs `sql` once for each of `runs`, which is its parameter if it has one.
    pub(crate) fn read(
        &self,
        sql: &str,
        runs: impl IntoIterator<Item = Option<i64>>,
    ) -> Outcome<Digest> {
        let (mut select, mut digest) = (self.0.prepare_cached(sql)?, Digest::default());
        let columns = select.column_count();
        for parameter in runs {
            let mut rows = select.query(params_from_iter(parameter))?;
            while let Some(row) = rows.next()? {
                digest.rows += 1;
                for column in 0..columns {
                    digest.sum += match row.get_ref(column)? {
                        ValueRef::Integer(integer) => integer as u64,
                        ValueRef::Real(float) => Digest::cents(float),
                        ValueRef::Text(text) => text.len() as u64,
                        _ => 0,
                    };
                }
            }
        }
        Ok(digest)
    }
}

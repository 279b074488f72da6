//! All of a catalog's tables in one version of its schema, and the records that store them.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::convert::FromValue;
use crate::definition::{Column, Index, KeyReuse, Table};
use crate::dialect::Dialect;
use crate::encoding::{self, Direction, put_in_row, put_integer, take_integer};
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{BuildToken, IndexLayout, TableLayout};
use crate::order::{Order, asc, desc};
use crate::space::{CATALOG, Prefix};
use crate::store::Readable;
use crate::value::{Type, Value};

const MAGIC: &[u8] = b"stepwell-query";
/// Format 2 has defaults, added columns and generated keys. Tables that use none are stored as format 1.
const NEWEST_FORMAT: i64 = 2;
/// How keys are generated is stored as its place in this list.
const KEY_REUSE: [Option<KeyReuse>; 3] = [None, Some(KeyReuse::Allowed), Some(KeyReuse::Never)];
/// A type is stored as its place in this list.
const TYPES: [Type; 5] = [Type::Integer, Type::Float, Type::Text, Type::Bytes, Type::Boolean];

#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    /// Rises with each change. It is zero until the first.
    pub(crate) generation: i64,
    pub(crate) last_space: i64,
    /// The spaces of what has been dropped, until their keys are gone too.
    pub(crate) dropped: Vec<i64>,
    pub(crate) tables: BTreeMap<String, Arc<TableLayout>>,
}

pub(crate) fn damaged_catalog() -> Error {
    Error::damaged("the catalog")
}

/// A record of the catalog that is one integer: the next row id, or the greatest removed key.
pub(crate) fn read_counter(reader: &impl Readable, key: &[u8]) -> Result<Option<i64>> {
    reader
        .get_with(key, |mut stored| take_integer(&mut stored).ok_or_else(damaged_catalog))?
        .transpose()
}

pub(crate) fn prefix_in_use(prefix: &Prefix) -> Error {
    let prefix = prefix.bytes.escape_ascii();
    let message = format!("the prefix \"{prefix}\" holds keys that are not a catalog's");
    Error::new(ErrorKind::Incompatible, message)
}

#[derive(Clone, Copy)]
pub(crate) struct Header {
    format: i64,
    pub(crate) generation: i64,
}

impl Header {
    /// Whether `value` was meant as a header, of any format.
    pub(crate) fn has_magic(value: &[u8]) -> bool {
        value.starts_with(MAGIC)
    }

    pub(crate) fn read(header: &[u8], prefix: &Prefix) -> Result<Self> {
        let mut rest = header.strip_prefix(MAGIC).ok_or_else(|| prefix_in_use(prefix))?;
        let format = take_integer(&mut rest).ok_or_else(damaged_catalog)?;
        if !(1..=NEWEST_FORMAT).contains(&format) {
            let message = format!(
                "the tables have format {format}, and this version reads up to {NEWEST_FORMAT}"
            );
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        let generation =
            take_integer(&mut rest).filter(|generation| (1..i64::MAX).contains(generation));
        Ok(Self { format, generation: generation.ok_or_else(damaged_catalog)? })
    }
}

impl Schema {
    pub(crate) fn table(&self, name: &str) -> Result<&Arc<TableLayout>> {
        self.find_table(name, Dialect::Builder)
    }

    pub(crate) fn find_table(&self, name: &str, dialect: Dialect) -> Result<&Arc<TableLayout>> {
        let missing = || Error::new(ErrorKind::NotFound, format!("there is no table {name:?}"));
        self.table_if_any(name, dialect)?.ok_or_else(missing)
    }

    pub(crate) fn table_if_any(
        &self,
        name: &str,
        dialect: Dialect,
    ) -> Result<Option<&Arc<TableLayout>>> {
        if let Some(exact) = self.tables.get(name) {
            return Ok(Some(exact));
        }
        let at = dialect.find(name, self.tables.keys().map(String::as_str))?;
        Ok(at.and_then(|at| self.tables.values().nth(at)))
    }

    /// Adds the table, or replaces the one of its name.
    pub(crate) fn put_table(&mut self, table: TableLayout) {
        self.tables.insert(table.name.clone(), Arc::new(table));
    }

    pub(crate) fn definitions(&self) -> Vec<Table> {
        self.tables.values().map(|table| table.definition()).collect()
    }

    fn format(&self) -> i64 {
        let is_plain = |table: &Arc<TableLayout>| {
            table.key_reuse.is_none()
                && table.first_added == table.names.len()
                && table.columns.iter().all(|column| column.default.is_null())
        };
        if self.tables.values().all(is_plain) { 1 } else { NEWEST_FORMAT }
    }

    pub(crate) fn new_space(&mut self) -> Result<i64> {
        self.last_space = self.last_space.checked_add(1).ok_or_else(damaged_catalog)?;
        Ok(self.last_space)
    }

    pub(crate) fn header(&self) -> Vec<u8> {
        let mut header = MAGIC.to_vec();
        put_integer(&mut header, self.format());
        put_integer(&mut header, self.generation);
        header
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (mut out, format) = (Encoder(Vec::new()), self.format());
        out.put(self.last_space);
        out.list(&self.dropped, |out, &space| out.put(space));
        out.list(self.tables.values(), |out, table| {
            out.put(&table.name);
            out.put(table.primary.space.id);
            out.list(&table.columns[..table.names.len()], |out, column| {
                out.put(&column.name);
                out.put(TYPES.iter().take_while(|&&kind| kind != column.kind).count() as i64);
                out.put(column.is_nullable);
            });
            out.key(table, &table.primary);
            if format > 1 {
                out.put(
                    KEY_REUSE.iter().take_while(|&&reuse| reuse != table.key_reuse).count() as i64
                );
                out.put(table.first_added as i64);
                table.columns[..table.names.len()]
                    .iter()
                    .for_each(|column| out.put(&column.default));
            }
            out.list(&table.indexes, |out, index| {
                out.put(&index.name);
                out.put(index.space.id);
                out.put(index.is_unique);
                out.put(index.build.map(|token| token.0));
                out.key(table, index);
            });
        });
        out.0
    }

    pub(crate) fn decode(bytes: &[u8], header: Header, prefix: &Prefix) -> Option<Self> {
        let Header { format, generation } = header;
        let mut input = Decoder(bytes);
        let last_space = input.integer()?;
        let dropped = input.list(Decoder::integer)?;
        let tables = input.list(|input| input.table(format, prefix))?;
        // A space that is named twice would be emptied while it is in use.
        let live = tables.iter().flat_map(TableLayout::all_indexes).map(|index| index.space.id);
        let mut spaces: Vec<_> = live.chain(dropped.iter().copied()).collect();
        spaces.sort_unstable();
        let is_sound = input.0.is_empty()
            && last_space >= CATALOG
            && spaces.is_sorted_by(|a, b| a < b)
            && spaces.iter().all(|space| (CATALOG + 1..=last_space).contains(space));
        let tables = tables.into_iter().map(|table| (table.name.clone(), table.into())).collect();
        is_sound.then_some(Self { generation, last_space, dropped, tables })
    }
}

struct Encoder(Vec<u8>);

impl Encoder {
    fn put(&mut self, value: impl Into<Value>) {
        put_in_row(&mut self.0, &value.into());
    }

    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        put: impl Fn(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.put(items.len() as i64);
        items.for_each(|item| put(self, item));
    }

    fn key(&mut self, table: &TableLayout, index: &IndexLayout) {
        let is_hidden = table.has_row_id() && table.is_primary(index);
        self.list(if is_hidden { &[] } else { &index.parts[..] }, |out, part| {
            out.put(&table.names[part.column]);
            out.put(part.direction == Direction::Descending);
        });
    }
}

struct Decoder<'a>(&'a [u8]);

impl Decoder<'_> {
    fn value(&mut self) -> Option<Value> {
        encoding::take_value(&mut self.0, Direction::Ascending)
    }

    fn take<T: for<'v> FromValue<'v>>(&mut self) -> Option<T> {
        T::from_value(&self.value()?)
    }

    fn integer(&mut self) -> Option<i64> {
        self.take()
    }

    fn list<T>(&mut self, take: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.take::<usize>()?).map(|_| take(self)).collect()
    }

    fn key(&mut self) -> Option<Vec<Order>> {
        self.list(|input| {
            let column: String = input.take()?;
            Some(if input.take()? { desc(column) } else { asc(column) })
        })
    }

    fn table(&mut self, format: i64, prefix: &Prefix) -> Option<TableLayout> {
        let (name, space) = (self.take()?, self.take()?);
        let columns = self.list(|input| {
            let (name, kind) = (input.take()?, *TYPES.get(input.take::<usize>()?)?);
            Some(Column { name, kind, is_nullable: input.take()?, default: Value::Null })
        })?;
        let mut table =
            Table { name, columns, key: self.key()?, key_reuse: None, indexes: Vec::new() };
        let mut first_added = table.columns.len();
        if format > 1 {
            table.key_reuse = *KEY_REUSE.get(self.take::<usize>()?)?;
            first_added = self.take::<usize>()?.min(first_added);
            for column in &mut table.columns {
                *column = column.clone().with_default(self.value()?);
            }
        }
        let mut table = TableLayout::new(&table, prefix.space(space), first_added).ok()?;
        for _ in 0..self.take::<usize>()? {
            let (name, space, is_unique) = (self.take()?, self.take()?, self.take()?);
            let build = self.take::<Option<i64>>()?.map(BuildToken);
            let index = Index { name, key: self.key()?, is_unique };
            table.add_index(&index, prefix.space(space), build).ok()?;
        }
        Some(table)
    }
}

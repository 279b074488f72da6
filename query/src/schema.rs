//! All of a catalog's tables at one moment, and the records that store them.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::definition::{Column, Index, Order, Table};
use crate::encoding::{self, Direction, put_in_row, put_integer, take_integer};
use crate::error::{Error, ErrorKind, Result};
use crate::layout::{BuildToken, IndexLayout, TableLayout};
use crate::space::{CATALOG, Prefix};
use crate::value::{Type, Value};

const MAGIC: &[u8] = b"stepwell-query";
const FORMAT_VERSION: i64 = 1;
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

pub(crate) fn prefix_in_use(prefix: &Prefix) -> Error {
    let prefix = prefix.bytes.escape_ascii();
    let message = format!("the prefix \"{prefix}\" holds keys that are not a catalog's");
    Error::new(ErrorKind::Incompatible, message)
}

/// The generation in a header.
pub(crate) fn read_header(header: &[u8], prefix: &Prefix) -> Result<i64> {
    let mut rest = header.strip_prefix(MAGIC).ok_or_else(|| prefix_in_use(prefix))?;
    match take_integer(&mut rest).ok_or_else(damaged_catalog)? {
        FORMAT_VERSION => take_integer(&mut rest)
            .filter(|generation| (1..i64::MAX).contains(generation))
            .ok_or_else(damaged_catalog),
        version => Err(Error::new(
            ErrorKind::Incompatible,
            format!("the tables have format {version}, and this version reads {FORMAT_VERSION}"),
        )),
    }
}

impl Schema {
    pub(crate) fn table(&self, name: &str) -> Result<&Arc<TableLayout>> {
        self.tables.get(name).ok_or_else(|| no_table(name))
    }

    pub(crate) fn table_mut(&mut self, name: &str) -> Result<&mut TableLayout> {
        self.tables.get_mut(name).map(Arc::make_mut).ok_or_else(|| no_table(name))
    }

    pub(crate) fn new_space(&mut self) -> Result<i64> {
        self.last_space = self.last_space.checked_add(1).ok_or_else(damaged_catalog)?;
        Ok(self.last_space)
    }

    pub(crate) fn header(&self) -> Vec<u8> {
        let mut header = MAGIC.to_vec();
        put_integer(&mut header, FORMAT_VERSION);
        put_integer(&mut header, self.generation);
        header
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Writer(Vec::new());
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

    pub(crate) fn decode(bytes: &[u8], generation: i64, prefix: &Prefix) -> Option<Self> {
        let mut input = Reader(bytes);
        let last_space = input.integer()?;
        let dropped = input.list(Reader::integer)?;
        let tables = input.list(|input| input.table(prefix))?;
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

fn no_table(name: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("there is no table {name:?}"))
}

struct Writer(Vec<u8>);

impl Writer {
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

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn take<T: for<'v> crate::FromValue<'v>>(&mut self) -> Option<T> {
        let mut value = Value::Null;
        encoding::take(&mut self.0, Direction::Ascending, &mut value)?;
        T::from_value(&value)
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
            Some(if input.take()? { crate::desc(column) } else { crate::asc(column) })
        })
    }

    fn table(&mut self, prefix: &Prefix) -> Option<TableLayout> {
        let (name, space) = (self.take()?, self.take()?);
        let columns = self.list(|input| {
            let (name, kind) = (input.take()?, *TYPES.get(input.take::<usize>()?)?);
            Some(Column { name, kind, is_nullable: input.take()? })
        })?;
        let table = Table { name, columns, key: self.key()?, indexes: Vec::new() };
        let mut table = TableLayout::new(&table, prefix, space).ok()?;
        for _ in 0..self.take::<usize>()? {
            let (name, space, is_unique) = (self.take()?, self.take()?, self.take()?);
            let build = self.take::<Option<i64>>()?.map(BuildToken);
            let index = Index { name, key: self.key()?, is_unique };
            table.add_index(&index, prefix.space(space), build).ok()?;
        }
        Some(table)
    }
}

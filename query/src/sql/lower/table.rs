//! `create table`, with its keys.

use std::mem::take;

use sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use sqlparser::ast::{self, IndexColumn, ObjectName, SqliteTableOption, TableConstraint};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use super::column::{Declared, declare};
use super::context::Context;
use super::keys::{key_column, key_columns, primary_key_columns, second_key, unique_columns};
use super::names;
use super::nodes::start;
use crate::change::Change;
use crate::definition::{Index, KeyReuse, Table};
use crate::encoding::Direction;
use crate::error::{Error, ErrorKind, Result};
use crate::order::Order;
use crate::sql::text::shown;

const STRICT_TYPES: [&str; 5] = ["int", "integer", "real", "text", "blob"];

struct PrimaryKey {
    columns: Vec<Order>,
    at: Span,
    is_autoincrement: bool,
    /// False for `integer primary key desc`, which SQLite has never taken for a row id.
    may_be_generated: bool,
}

pub(super) fn create_table(cx: Context<'_>, mut tree: ast::CreateTable) -> Result<Change> {
    let (name, if_absent) = (names::object(cx, &tree.name)?, take(&mut tree.if_not_exists));
    let (columns, constraints) = (take(&mut tree.columns), take(&mut tree.constraints));
    let ast::SqliteTableOptions { leading_comma: _, options } =
        take(&mut tree.sqlite_table_options);
    if tree.query.is_some() {
        return Err(cx.unsupported(cx.find(cx.start(), Keyword::AS), "`create table ... as`"));
    }
    if tree.like.is_some() {
        return Err(cx.unsupported(cx.find(cx.start(), Keyword::LIKE), "`create table ... like`"));
    }
    // The fifty other fields are options of other dialects.
    if tree != CreateTableBuilder::new(tree.name.clone()).build() {
        return Err(cx.unsupported(cx.start(), "an option of `create table`"));
    }

    let declared = columns.iter().map(|column| declare(cx, column)).collect::<Result<Vec<_>>>()?;
    if options.contains(&SqliteTableOption::Strict) {
        check_strict(cx, &declared)?;
    }
    let (mut table, mut keys) = (Table::new(name), Vec::new());
    for each in &declared {
        let name = each.column.name();
        table = table.with_column(each.column.clone());
        if each.is_unique {
            table = table.index(Index::unique("", [name]));
        }
        keys.extend(each.key.map(|direction| PrimaryKey {
            columns: vec![Order::new(name.into(), direction)],
            at: each.at,
            is_autoincrement: each.is_autoincrement,
            may_be_generated: direction == Direction::Ascending,
        }));
    }
    for constraint in &constraints {
        match constraint {
            TableConstraint::PrimaryKey(key) => keys.push(primary_key(cx, key)?),
            TableConstraint::Unique(unique) => {
                let columns = unique_columns(cx, unique, cx.start())?;
                table = table.index(Index::unique("", key_columns(cx, columns)?));
            }
            _ => return Err(cx.unsupported(cx.start(), "a constraint of the table")),
        }
    }
    if let Some(second) = keys.get(1) {
        return Err(second_key(cx, second.at));
    }
    let has_row_id = !options.contains(&SqliteTableOption::WithoutRowid);
    let table = match keys.pop() {
        Some(key) => {
            let generated = generated_column(&key, &declared).filter(|_| has_row_id);
            set_key(cx, table, key, generated)?
        }
        None if has_row_id => table,
        None => {
            let at = cx.find(cx.start(), Keyword::WITHOUT);
            return Err(invalid(cx, at, "a primary key is needed for `without rowid`"));
        }
    };
    Ok(Change::CreateTable { table, if_absent })
}

/// The column that SQLite would make the row id.
fn generated_column<'d>(key: &PrimaryKey, declared: &'d [Declared]) -> Option<&'d str> {
    let [only] = &key.columns[..] else { return None };
    let found =
        declared.iter().find(|each| each.column.name().eq_ignore_ascii_case(only.column()))?;
    (key.may_be_generated && found.is_integer).then(|| found.column.name())
}

fn set_key(
    cx: Context<'_>,
    table: Table,
    key: PrimaryKey,
    generated: Option<&str>,
) -> Result<Table> {
    match (generated, key.is_autoincrement) {
        (Some(column), false) => Ok(table.generated_key(column, KeyReuse::Allowed)),
        (Some(column), true) => Ok(table.generated_key(column, KeyReuse::Never)),
        (None, false) => Ok(table.primary_key(key.columns)),
        (None, true) => {
            let problem = "`autoincrement` needs an `integer primary key` in a table with row ids";
            Err(invalid(cx, key.at, problem))
        }
    }
}

/// Values are checked in every table, so `strict` only narrows the names of types.
fn check_strict(cx: Context<'_>, declared: &[Declared]) -> Result<()> {
    match declared.iter().find(|each| !STRICT_TYPES.contains(&each.type_name.as_str())) {
        Some(loose) => {
            let problem =
                format!("a strict table cannot have the type {}", shown(&loose.type_name));
            Err(invalid(cx, loose.at, &problem))
        }
        None => Ok(()),
    }
}

fn invalid(cx: Context<'_>, at: Span, problem: &str) -> Error {
    cx.text.error(ErrorKind::InvalidArgument, at, problem)
}

fn primary_key(cx: Context<'_>, constraint: &ast::PrimaryKeyConstraint) -> Result<PrimaryKey> {
    let trees = primary_key_columns(cx, constraint, cx.start())?;
    let at = trees.first().map_or(cx.start(), |first| start(cx, &first.column.expr));
    // The parser takes the last word of `primary key (id autoincrement)` for an operator class.
    let is_autoincrement =
        |class: &ObjectName| class.to_string().eq_ignore_ascii_case("autoincrement");
    let (columns, is_autoincrement) = match trees {
        [IndexColumn { column, operator_class: Some(class) }] if is_autoincrement(class) => {
            (vec![key_column(cx, column)?], true)
        }
        _ => (key_columns(cx, trees)?, false),
    };
    Ok(PrimaryKey { columns, at, is_autoincrement, may_be_generated: true })
}

//! `create table`, with its keys.

use std::mem::take;

use sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use sqlparser::ast::{self, IndexColumn, ObjectName, SqliteTableOption, TableConstraint};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use super::column::{Declared, declare};
use super::{Context, expr, names, select};
use crate::change::Change;
use crate::definition::{Index, KeyReuse, Order, Table, asc, desc};
use crate::encoding::Direction;
use crate::error::{Error, ErrorKind, Result};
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
            columns: vec![order(name.into(), direction)],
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

pub(super) fn second_key(cx: Context<'_>, at: Span) -> Error {
    invalid(cx, at, "the table has a second primary key")
}

fn primary_key(cx: Context<'_>, constraint: &ast::PrimaryKeyConstraint) -> Result<PrimaryKey> {
    let trees = primary_key_columns(cx, constraint, cx.start())?;
    let at = trees.first().map_or(cx.start(), |first| expr::start(cx, &first.column.expr));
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

pub(super) fn primary_key_columns<'t>(
    cx: Context<'_>,
    constraint: &'t ast::PrimaryKeyConstraint,
    at: Span,
) -> Result<&'t [IndexColumn]> {
    // A constraint's name means nothing to SQLite either.
    let ast::PrimaryKeyConstraint {
        name: _,
        index_name,
        index_type,
        columns,
        include,
        index_options,
        characteristics,
    } = constraint;
    let has_options = index_name.is_some()
        || index_type.is_some()
        || !include.is_empty()
        || !index_options.is_empty()
        || characteristics.is_some();
    cx.refuse(at, &[(has_options, "an option of `primary key`")])?;
    Ok(columns)
}

pub(super) fn unique_columns<'t>(
    cx: Context<'_>,
    constraint: &'t ast::UniqueConstraint,
    at: Span,
) -> Result<&'t [IndexColumn]> {
    let ast::UniqueConstraint {
        name: _,
        index_name,
        index_type_display: _,
        index_type,
        columns,
        include,
        index_options,
        characteristics,
        nulls_distinct,
    } = constraint;
    let has_options = index_name.is_some()
        || index_type.is_some()
        || !include.is_empty()
        || !index_options.is_empty()
        || characteristics.is_some()
        || *nulls_distinct != ast::NullsDistinctOption::None;
    cx.refuse(at, &[(has_options, "an option of `unique`")])?;
    Ok(columns)
}

pub(super) fn key_columns(cx: Context<'_>, trees: &[IndexColumn]) -> Result<Vec<Order>> {
    let mut columns = Vec::new();
    for IndexColumn { column, operator_class } in trees {
        if let Some(class) = operator_class {
            return Err(cx.text.expected(names::start(cx, class), "`,` or `)`"));
        }
        columns.push(key_column(cx, column)?);
    }
    Ok(columns)
}

fn key_column(cx: Context<'_>, tree: &ast::OrderByExpr) -> Result<Order> {
    let (tree, direction, nulls_first) = select::direction(cx, tree)?;
    let at = expr::start(cx, tree);
    cx.refuse(at, &[(nulls_first.is_some(), "`nulls` in a key")])?;
    match expr::bare(tree) {
        ast::Expr::Identifier(column) => Ok(order(names::name(cx, column)?, direction)),
        _ => Err(cx.unsupported(at, "an index on an expression")),
    }
}

fn order(column: String, direction: Direction) -> Order {
    match direction {
        Direction::Ascending => asc(column),
        Direction::Descending => desc(column),
    }
}

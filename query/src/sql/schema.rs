//! Writes a table's definition as SQL.

use sqlparser::keywords::Keyword;

use super::keywords::{self, CLOCKS};
use crate::definition::{Column, KeyReuse, Table};
use crate::order::Order;
use crate::value::{Type, Value, listed};

/// Like the [`CLOCKS`], these are no keywords to the parser, but mean something without quotes.
const SPECIAL: [&str; 3] = ["false", "isnull", "true"];

/// The `create table` and `create index` statements that make `table` again, each with a `;` and a
/// line break after it.
///
/// ```
/// use stepwell_query::{Index, Table, Type, sql};
///
/// let table = Table::new("order").column("day", Type::Text).index(Index::new("by_day", ["day"]));
/// assert_eq!(
///     sql::schema(&table),
///     "create table \"order\" (\n  day text not null\n);\ncreate index by_day on \"order\" (day);\n"
/// );
/// ```
pub fn schema(table: &Table) -> String {
    let mut lines: Vec<_> = table.columns().iter().map(|column| define(table, column)).collect();
    if !table.key().is_empty() && table.key_reuse().is_none() {
        lines.push(format!("primary key ({})", key(table.key())));
    }
    let table_name = name(table.name());
    let mut sql = format!("create table {table_name} (\n  {}\n);\n", lines.join(",\n  "));
    for index in table.indexes() {
        let kind = if index.is_unique() { "unique index" } else { "index" };
        let (index_name, key) = (name(index.name()), key(index.key()));
        sql += &format!("create {kind} {index_name} on {table_name} ({key});\n");
    }
    sql
}

fn define(table: &Table, column: &Column) -> String {
    let is_whole_key = matches!(table.key(), [only] if only.column() == column.name());
    let generated = table.key_reuse().filter(|_| is_whole_key);
    let kind = match (column.kind(), generated) {
        (_, Some(KeyReuse::Allowed)) => "integer primary key",
        (_, Some(KeyReuse::Never)) => "integer primary key autoincrement",
        // Spelled `integer`, it would get generated keys.
        (Type::Integer, None) if is_whole_key => "int",
        (Type::Integer, None) => "integer",
        (Type::Float, None) => "real",
        (Type::Text, None) => "text",
        (Type::Bytes, None) => "blob",
        (Type::Boolean, None) => "boolean",
    };
    let mut sql = format!("{} {kind}", name(column.name()));
    if !column.is_nullable() && generated.is_none() {
        sql += " not null";
    }
    if !column.default_value().is_null() {
        sql += &format!(" default {}", literal(column.default_value()));
    }
    sql
}

fn key(columns: &[Order]) -> String {
    listed(columns.iter().map(|order| {
        let direction = if order.is_descending() { " desc" } else { "" };
        format!("{}{direction}", name(order.column()))
    }))
}

fn name(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && keywords::keyword(&keywords::word(name)) == Keyword::NoKeyword
        && !SPECIAL.iter().chain(&CLOCKS).any(|special| special.eq_ignore_ascii_case(name));
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

fn literal(value: &Value) -> String {
    match value {
        Value::Text(text) => format!("'{}'", text.replace('\'', "''")),
        Value::Bytes(bytes) => {
            format!("x'{}'", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
        }
        Value::Float(f64::INFINITY) => "9e999".into(),
        Value::Float(f64::NEG_INFINITY) => "-9e999".into(),
        Value::Null | Value::Integer(_) | Value::Float(_) | Value::Boolean(_) => value.to_string(),
    }
}

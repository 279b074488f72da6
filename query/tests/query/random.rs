//! Random tables, rows and filters, each with its SQL.

use stepwell_query::{Column, Filter, Index, Operand, Order, Table, Type, Value, asc, col, desc};
use stepwell_testkit::random::Rng;

/// A column, by the name that a query knows it under.
pub(crate) type Named = (String, Type);

/// From few enough values that many rows share one, with those at the edges of each encoding.
pub(crate) fn value(rng: &mut Rng, kind: Type) -> Value {
    let len = rng.usize(..3) + rng.usize(..2);
    match kind {
        Type::Integer if rng.u8(..5) > 0 => rng.i64(-3..6).into(),
        Type::Integer => pick(rng, &[i64::MIN, -257, -256, 255, 256, 65_535, i64::MAX]).into(),
        Type::Float if rng.u8(..5) > 0 => (f64::from(rng.i8(-4..5)) / 2.0).into(),
        Type::Float => pick(rng, &[-f64::INFINITY, -1e300, -0.0, 5e-324, f64::INFINITY]).into(),
        Type::Text => {
            (0..len).map(|_| pick(rng, &['a', 'a', '\0', 'é'])).collect::<String>().into()
        }
        Type::Bytes => (0..len).map(|_| pick(rng, &[0, 0, 1, 0xff_u8])).collect::<Vec<_>>().into(),
        _ => rng.bool().into(),
    }
}

pub(crate) fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

pub(crate) fn value_for(rng: &mut Rng, column: &Column) -> Value {
    if column.is_nullable() && rng.u8(..5) == 0 { Value::Null } else { value(rng, column.kind()) }
}

pub(crate) fn row(rng: &mut Rng, table: &Table) -> Vec<Value> {
    table.columns().iter().map(|column| value_for(rng, column)).collect()
}

pub(crate) fn key(rng: &mut Rng, mut names: Vec<String>) -> Vec<Order> {
    rng.shuffle(&mut names);
    names.truncate(rng.usize(1..=3));
    names.into_iter().map(|name| if rng.u8(..3) == 0 { desc(name) } else { asc(name) }).collect()
}

pub(crate) fn index(rng: &mut Rng, table: &Table, name: &str) -> Index {
    let key = key(rng, table.columns().iter().map(|column| column.name().into()).collect());
    if rng.usize(..8) < key.len() { Index::unique(name, key) } else { Index::new(name, key) }
}

pub(crate) fn table(rng: &mut Rng, name: &str) -> Table {
    use Type::{Boolean, Bytes, Float, Integer, Text};
    let (mut table, mut required) = (Table::new(name), Vec::new());
    for at in 0..rng.usize(1..7) {
        let name = format!("c{at}");
        let kind = pick(rng, &[Integer, Integer, Integer, Text, Text, Float, Bytes, Boolean]);
        if rng.bool() {
            table = table.nullable(name, kind);
        } else {
            table = table.column(&name, kind);
            required.push(name);
        }
    }
    if rng.u8(..4) > 0 {
        table = table.primary_key(key(rng, required));
    }
    for at in 0..rng.usize(..3) {
        let index = index(rng, &table, &format!("{name}_i{at}"));
        table = table.index(index);
    }
    table
}

pub(crate) fn columns(table: &Table, alias: &str) -> Vec<Named> {
    table
        .columns()
        .iter()
        .map(|column| (format!("{alias}.{}", column.name()), column.kind()))
        .collect()
}

pub(crate) fn literal(value: &Value) -> String {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    match value {
        Value::Float(float) if float.is_infinite() => format!("{}e999", float.signum()),
        Value::Text(text) => format!("cast(x'{}' as text)", hex(text.as_bytes())),
        Value::Bytes(bytes) => format!("x'{}'", hex(bytes)),
        other => other.to_string(),
    }
}

fn constant(rng: &mut Rng, kind: Type) -> Value {
    match rng.u8(..20) {
        0 => Value::Null,
        1..4 if kind == Type::Float => rng.i64(-2..3).into(),
        _ => value(rng, kind),
    }
}

fn operand(rng: &mut Rng, columns: &[Named], kind: Type) -> (Operand, String) {
    let (name, own) = pick(rng, columns);
    if own == kind && rng.u8(..4) == 0 {
        return (col(&name).into(), name);
    }
    let value = constant(rng, kind);
    ((&value).into(), literal(&value))
}

pub(crate) fn filter(rng: &mut Rng, columns: &[Named], depth: u8) -> (Filter, String) {
    if depth == 0 || rng.u8(..4) == 0 {
        return leaf(rng, columns);
    }
    let [(a, x), (b, y)] = [(); 2].map(|()| filter(rng, columns, depth - 1));
    match rng.u8(..6) {
        0 => (!a, format!("(not {x})")),
        1..3 => (a.or(b), format!("({x} or {y})")),
        _ => (a.and(b), format!("({x} and {y})")),
    }
}

fn leaf(rng: &mut Rng, columns: &[Named]) -> (Filter, String) {
    let (name, kind) = pick(rng, columns);
    let (column, (other, sql)) = (col(&name), operand(rng, columns, kind));
    let (filter, sql) = match rng.u8(..14) {
        0 => (column.ne(other), format!("!= {sql}")),
        1 => (column.lt(other), format!("< {sql}")),
        2 => (column.le(other), format!("<= {sql}")),
        3 => (column.gt(other), format!("> {sql}")),
        4 => (column.ge(other), format!(">= {sql}")),
        5 => {
            let (high, high_sql) = operand(rng, columns, kind);
            (column.between(other, high), format!("between {sql} and {high_sql}"))
        }
        6 => (column.is_null(), "is null".into()),
        7..10 => {
            let values: Vec<_> = (0..rng.usize(..7)).map(|_| constant(rng, kind)).collect();
            let list: Vec<_> = values.iter().map(literal).collect();
            (column.is_in(values), format!("in ({})", list.join(", ")))
        }
        10 | 11 if matches!(kind, Type::Text | Type::Bytes) => {
            let prefix = constant(rng, kind);
            let sql = literal(&prefix);
            let starts = format!("substr(hex({name}), 1, length(hex({sql}))) = hex({sql})");
            let sql =
                format!("(case when {name} is not null and {sql} is not null then {starts} end)");
            return (column.starts_with(prefix), sql);
        }
        _ => (column.eq(other), format!("= {sql}")),
    };
    (filter, format!("({name} {sql})"))
}

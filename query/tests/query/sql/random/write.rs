//! Schemas, changes to them, and writes.

use stepwell_query::{Column, KeyReuse, Order, Table, Type};
use stepwell_testkit::random::Rng;

use super::chance::{choose, one_in, sometimes};
use super::expr::{Expr, Scope, any_kind, columns, literal};
use crate::random::pick;

pub(in crate::sql) struct Write {
    pub(in crate::sql) sql: String,
    /// SQLite checks an update's keys row by row, so it may refuse one whose result has no duplicate.
    pub(in crate::sql) may_collide_midway: bool,
}

fn type_name(rng: &mut Rng, kind: Type) -> &'static str {
    match kind {
        Type::Integer => pick(rng, &["integer", "int", "unsigned big int", "tinyint(1)"]),
        Type::Float => pick(rng, &["real", "double precision", "float"]),
        Type::Text => pick(rng, &["text", "varchar(2)", "native character(70)", "clob"]),
        Type::Bytes => "blob",
        _ => "boolean",
    }
}

fn key(rng: &mut Rng, names: Vec<String>) -> String {
    let key = crate::random::key(rng, names);
    key.iter().map(Order::to_string).collect::<Vec<_>>().join(", ")
}

pub(in crate::sql) fn create_table(rng: &mut Rng, name: &str) -> String {
    let (mut lines, mut names, mut required) = (Vec::new(), Vec::new(), Vec::new());
    let is_generated = one_in(rng, 3);
    if is_generated {
        lines.push(format!("c9 integer primary key{}", sometimes(rng, 2, " autoincrement")));
    }
    for at in 0..rng.usize(2..6) {
        let kind = any_kind(rng);
        let mut line = format!("c{at} {}", type_name(rng, kind));
        if one_in(rng, 3) {
            line += &format!(" default {}", literal(rng, kind));
        }
        // SQLite lets a primary key hold nulls unless it is told otherwise.
        if rng.bool() {
            line += " not null";
            required.push(format!("c{at}"));
        }
        lines.push(line + &sometimes(rng, 25, " unique"));
        names.push(format!("c{at}"));
    }
    let mut options = String::new();
    if !is_generated && !required.is_empty() && rng.bool() {
        lines.push(format!("primary key ({})", key(rng, required)));
        options = sometimes(rng, 3, " without rowid");
    }
    if one_in(rng, 5) {
        lines.push(format!("constraint named unique ({})", key(rng, names)));
    }
    let if_absent = sometimes(rng, 2, "if not exists ");
    format!("create table {if_absent}{name} ({}){options}", lines.join(", "))
}

/// Some of these name what is missing, or what is there already.
pub(in crate::sql) fn alter(rng: &mut Rng, tables: &[Table]) -> String {
    let table = choose(rng, tables);
    let (name, column) = (table.name(), choose(rng, table.columns()).name());
    let (other, word) = (rng.u8(..8), sometimes(rng, 2, "column "));
    match rng.u8(..16) {
        0 if tables.len() > 2 => format!("drop table {}t{other}", sometimes(rng, 2, "if exists ")),
        0 | 1 => create_table(rng, &format!("t{other}")),
        2 => format!("alter table {name} rename to t{other}"),
        3 | 4 => format!("alter table {name} rename {word}{column} to c{other}"),
        5..8 => {
            let kind = any_kind(rng);
            let default =
                format!("{} default {}", sometimes(rng, 2, " not null"), literal(rng, kind));
            let (kind, default) = (type_name(rng, kind), sometimes(rng, 2, &default));
            format!("alter table {name} add {word}c{other} {kind}{default}")
        }
        8 => format!("drop index {}i{other}", sometimes(rng, 2, "if exists ")),
        _ => {
            let key = key(rng, table.columns().iter().map(|column| column.name().into()).collect());
            let (unique, if_absent) =
                (sometimes(rng, 5, "unique "), sometimes(rng, 2, "if not exists "));
            format!("create {unique}index {if_absent}i{other} on {name} ({key})")
        }
    }
}

/// A value for `column`, bounded so that it cannot grow from one write to the next.
fn stored(rng: &mut Rng, scope: Scope<'_>, column: &Column, may_fail: bool) -> String {
    let value = scope.expr(rng, column.kind()).sql;
    let value = match column.kind() {
        _ if scope.depth == 0 => value,
        Type::Integer => format!("({value}) % 20"),
        Type::Float => format!("round(max(min({value}, 9.0), -9.0) * 4) / 4"),
        Type::Text => format!("substr({value}, 1, 3)"),
        _ => value,
    };
    if column.is_nullable() || may_fail {
        return value;
    }
    format!("coalesce({value}, {})", literal(rng, column.kind()))
}

fn assignments(rng: &mut Rng, scope: Scope<'_>, table: &Table) -> String {
    let mut columns = table.columns().to_vec();
    rng.shuffle(&mut columns);
    columns.truncate(rng.usize(1..3));
    let names: Vec<_> = columns.iter().map(Column::name).collect();
    // A null for a generated key is an error of another kind in SQLite.
    let may_fail = table.key_reuse().is_none() && one_in(rng, 4);
    let values: Vec<_> =
        columns.iter().map(|column| stored(rng, scope, column, may_fail)).collect();
    if one_in(rng, 5) {
        return format!("({}) = ({})", names.join(", "), values.join(", "));
    }
    let pairs = names.iter().zip(&values).map(|(name, value)| format!("{name} = {value}"));
    pairs.collect::<Vec<_>>().join(", ")
}

fn is_generated(table: &Table, column: &str) -> bool {
    table.key_reuse().is_some() && table.key()[0].column() == column
}

fn upsert(rng: &mut Rng, table: &Table) -> String {
    let unique = table.indexes().iter().filter(|index| index.is_unique()).map(|index| index.key());
    // SQLite finds no index for a target that has a generated key among its columns.
    let unique = unique.filter(|key| !key.iter().any(|order| is_generated(table, order.column())));
    let keys: Vec<_> = unique.chain([table.key()]).filter(|key| !key.is_empty()).collect();
    if keys.is_empty() || one_in(rng, 5) {
        return " on conflict do nothing".into();
    }
    let target: Vec<_> = pick(rng, &keys).iter().map(Order::column).collect();
    let atoms = [columns(table, ""), columns(table, "excluded.")].concat();
    let scope = Scope { atoms: &atoms, tables: &[], depth: 2 };
    let condition = format!(" where {}", scope.expr(rng, Type::Boolean).sql);
    let action = match rng.u8(..4) {
        0 => "nothing".into(),
        _ => format!(
            "update set {}{}",
            assignments(rng, scope, table),
            sometimes(rng, 3, &condition)
        ),
    };
    format!(" on conflict ({}) do {action}", target.join(", "))
}

fn insert(rng: &mut Rng, table: &Table, tables: &[Table]) -> String {
    let verbs = ["insert or ignore", "insert", "insert", "insert", "insert or replace", "replace"];
    // With `autoincrement`, SQLite also uses up the key of a row that it skips. Both allow gaps.
    let may_skip = table.key_reuse() != Some(KeyReuse::Never);
    let verb = pick(rng, &verbs[usize::from(!may_skip)..]);
    // SQLite's `or ignore` and `or replace` also deal with nulls in required columns.
    let may_fail = verb == "insert" && one_in(rng, 4);
    if may_fail && one_in(rng, 4) {
        return format!("insert into {} default values", table.name());
    }
    let (mut targets, mut sql) =
        (table.columns().to_vec(), format!("{verb} into {}", table.name()));
    if rng.bool() {
        let is_optional = |c: &Column| {
            c.is_nullable() || !c.default_value().is_null() || is_generated(table, c.name())
        };
        rng.shuffle(&mut targets);
        let first = targets[0].clone();
        targets.retain(|column| *column == first || !is_optional(column) || one_in(rng, 3));
        sql += &format!(" ({})", targets.iter().map(Column::name).collect::<Vec<_>>().join(", "));
    }
    let row = |rng: &mut Rng, atoms: &[Expr]| {
        let scope = Scope { atoms, tables: &[], depth: rng.usize(..5) / 4 };
        let values = targets.iter().map(|column| stored(rng, scope, column, may_fail));
        values.collect::<Vec<_>>().join(", ")
    };
    if one_in(rng, 6) {
        let source = choose(rng, tables);
        let order: Vec<_> = (1..=targets.len()).map(|position| position.to_string()).collect();
        let (list, name, order) = (row(rng, &columns(source, "")), source.name(), order.join(", "));
        sql += &format!(" select {list} from {name} where true order by {order} limit 5");
    } else {
        let rows: Vec<_> = (0..rng.usize(1..6)).map(|_| format!("({})", row(rng, &[]))).collect();
        sql += &format!(" values {}", rows.join(", "));
    }
    if may_skip && one_in(rng, if verb == "insert" { 2 } else { 8 }) {
        sql += &upsert(rng, table);
    }
    sql
}

pub(in crate::sql) fn write(rng: &mut Rng, tables: &[Table]) -> Write {
    let table = choose(rng, tables);
    // SQLite may run a subquery after it has changed some rows, so these read only other tables.
    let others: Vec<_> = tables.iter().filter(|other| *other != table).cloned().collect();
    let (name, atoms) = (table.name(), columns(table, ""));
    let scope = Scope { atoms: &atoms, tables: &others, depth: 2 };
    let condition = scope.expr(rng, Type::Boolean).sql;
    let (mut sql, may_collide_midway) = match rng.u8(..20) {
        0 => (format!("delete from {name} where {condition}"), false),
        1 => {
            let changes = assignments(rng, Scope { atoms: &[], ..scope }, table);
            (format!("update {name} as x set {changes} where {condition}"), false)
        }
        2..5 => {
            let (changes, condition) =
                (assignments(rng, scope, table), format!(" where {condition}"));
            (format!("update {name} set {changes}{}", sometimes(rng, 2, &condition)), true)
        }
        _ => (insert(rng, table, tables), false),
    };
    if one_in(rng, 4) {
        // Here SQLite gives some whole floats as integers.
        let atoms: Vec<_> = atoms.iter().filter(|atom| atom.kind != Type::Float).cloned().collect();
        sql += &format!(
            " returning *, {}",
            Scope { atoms: &atoms, tables: &[], depth: 2 }.any(rng).sql
        );
    }
    Write { sql, may_collide_midway }
}

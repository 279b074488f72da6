//! Queries with joins, groups and orders.

use stepwell_query::{Table, Type};
use stepwell_testkit::random::Rng;

use super::chance::{choose, one_in, sometimes};
use super::expr::{Expr, Scope, columns, literal};
use crate::random::pick;

pub(in crate::sql) struct Select {
    pub(in crate::sql) sql: String,
    /// How many of the first outputs are in a set order.
    pub(in crate::sql) ordered: usize,
    /// If so, it is not set which of the rows that tie are in the result.
    pub(in crate::sql) has_limit: bool,
}

/// Mostly an equality on the first column of an index, so that every algorithm applies.
fn join_condition(rng: &mut Rng, table: &Table, prefix: &str, outer: &[Expr]) -> String {
    let inner = columns(table, prefix);
    let keys: Vec<_> =
        table.indexes().iter().map(|index| index.key()).chain([table.key()]).collect();
    let mut parts = Vec::new();
    for order in pick(rng, &keys).iter().take(rng.usize(1..3)) {
        let column = inner.iter().find(|c| c.sql == format!("{prefix}{}", order.column())).unwrap();
        let partners: Vec<_> = outer.iter().filter(|other| other.kind == column.kind).collect();
        let partner = match partners.is_empty() {
            true => literal(rng, column.kind),
            false if column.kind == Type::Integer && one_in(rng, 6) => {
                format!("{} + {}", pick(rng, &partners).sql, pick(rng, &["1", "1.0"]))
            }
            false => pick(rng, &partners).sql.clone(),
        };
        parts.push(format!("{} = {partner}", column.sql));
    }
    if parts.is_empty() || one_in(rng, 4) {
        let scope = Scope { atoms: &[outer, &inner].concat(), tables: &[], depth: 2 };
        parts.push(format!("({})", scope.expr(rng, Type::Boolean).sql));
    }
    parts.join(" and ")
}

/// The `from` clause, and the columns that it has.
fn from(rng: &mut Rng, tables: &[Table]) -> (String, Vec<Expr>) {
    let first = choose(rng, tables);
    let (mut sql, mut atoms) = (format!(" from {} a0", first.name()), columns(first, "a0."));
    for at in 1..pick(rng, &[1, 1, 1, 2, 2, 2, 3]) {
        let (table, prefix) = (choose(rng, tables), format!("a{at}."));
        let named = format!("{} {}a{at}", table.name(), sometimes(rng, 2, "as "));
        let on = join_condition(rng, table, &prefix, &atoms);
        let is_shared = |column: &&stepwell_query::Column| {
            first.columns().iter().any(|c| (c.name(), c.kind()) == (column.name(), column.kind()))
        };
        sql += &match (rng.u8(..12), table.columns().iter().find(is_shared)) {
            (0, _) => format!(", {named}"),
            (1, _) => format!(" cross join {named} on {on}"),
            (2 | 3, Some(shared)) if at == 1 => {
                format!(" {}join {named} using ({})", sometimes(rng, 2, "left "), shared.name())
            }
            _ => {
                let kinds = ["", "", "inner", "left", "left outer", "right", "full", "full outer"];
                format!(" {} join {named} on {on}", pick(rng, &kinds))
            }
        };
        atoms.extend(columns(table, &prefix));
    }
    (sql, atoms)
}

fn aggregate(rng: &mut Rng, atoms: &[Expr]) -> Expr {
    let arg = Scope { atoms, tables: &[], depth: rng.usize(..2) }.any(rng);
    let is_number = matches!(arg.kind, Type::Integer | Type::Float);
    let (name, kind) = match rng.u8(..7) {
        0 => return Expr::atom("count(*)".into(), Type::Integer),
        1 | 2 if is_number => ("sum", arg.kind),
        3 if is_number => ("avg", Type::Float),
        4 => ("min", arg.kind),
        5 => ("max", arg.kind),
        _ => ("count", Type::Integer),
    };
    Expr::atom(format!("{name}({}{})", sometimes(rng, 4, "distinct "), arg.sql), kind)
}

/// An expression that uses a column, and so cannot be taken for the position of an output.
fn term(rng: &mut Rng, atoms: &[Expr]) -> Expr {
    let term = Scope { atoms, tables: &[], depth: pick(rng, &[0, 0, 2]) }.any(rng);
    if term.sql.contains(".c") { term } else { choose(rng, atoms).clone() }
}

fn direction(rng: &mut Rng) -> String {
    let nulls = pick(rng, &["", "", "", " nulls first", " nulls last"]);
    format!("{}{nulls}", pick(rng, &["", " asc", " desc"]))
}

pub(in crate::sql) fn select(rng: &mut Rng, tables: &[Table]) -> Select {
    let (mut clauses, mut atoms) =
        if one_in(rng, 20) { Default::default() } else { from(rng, tables) };
    if !one_in(rng, 3) {
        let scope = Scope { atoms: &atoms, tables, depth: rng.usize(1..4) };
        clauses += &format!(" where {}", scope.expr(rng, Type::Boolean).sql);
    }
    let mut outputs = Vec::new();
    let is_grouped = !atoms.is_empty() && one_in(rng, 3);
    if is_grouped {
        outputs.extend((0..rng.usize(..3)).map(|_| term(rng, &atoms)));
        let terms = outputs.iter().enumerate().map(|(at, term)| refer(rng, at, term));
        let terms = terms.collect::<Vec<_>>().join(", ");
        if !terms.is_empty() {
            clauses += &format!(" group by {terms}");
        }
        outputs.extend((0..rng.usize(1..4)).map(|_| aggregate(rng, &atoms)));
        atoms = outputs.clone();
        if one_in(rng, 3) {
            let scope = Scope { atoms: &atoms, tables, depth: 2 };
            clauses += &format!(" having {}", scope.expr(rng, Type::Boolean).sql);
        }
    }
    for _ in 0..rng.usize(usize::from(!is_grouped)..4) {
        outputs.push(Scope { atoms: &atoms, tables, depth: pick(rng, &[0, 1, 3]) }.any(rng));
    }

    let named = outputs.iter().enumerate().map(|(at, output)| format!("{} as o{at}", output.sql));
    let mut list = named.collect::<Vec<_>>().join(", ");
    let (is_distinct, mut terms) = (one_in(rng, 5), Vec::new());
    let ordered = rng.usize(..=outputs.len()) * rng.usize(..2);
    if !is_grouped && !is_distinct && !atoms.is_empty() {
        if ordered == outputs.len() && rng.bool() {
            terms.push(term(rng, &atoms).sql + &direction(rng));
        } else if one_in(rng, 4) {
            list += pick(rng, &[", *", ", a0.*"]);
        }
    }
    for (at, output) in outputs.iter().enumerate().take(ordered) {
        terms.push(refer(rng, at, output) + &direction(rng));
    }
    if !terms.is_empty() {
        clauses += &format!(" order by {}", terms.join(", "));
    }
    let has_limit = one_in(rng, 4);
    if has_limit {
        let (limit, offset) = (rng.i8(-1..8), rng.i8(-1..4));
        let spellings =
            [format!("{limit}"), format!("{limit} offset {offset}"), format!("{offset}, {limit}")];
        clauses += &format!(" limit {}", pick(rng, &spellings));
    }
    let quantifier = if is_distinct { "distinct ".into() } else { sometimes(rng, 10, "all ") };
    Select { sql: format!("select {quantifier}{list}{clauses}"), ordered, has_limit }
}

/// An output by its position, by its alias or written out again.
fn refer(rng: &mut Rng, at: usize, output: &Expr) -> String {
    match rng.u8(..3) {
        0 if output.sql.contains(".c") && !output.sql.contains("select") => output.sql.clone(),
        1 => format!("o{at}"),
        _ => (at + 1).to_string(),
    }
}

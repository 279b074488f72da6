//! `update` and `delete`.

use sqlparser::ast::{self, AssignmentTarget, SqliteOnConflict};
use sqlparser::keywords::Keyword;

use super::context::Context;
use super::expr::{expr, exprs, filter};
use super::outputs::returning;
use super::{from, names, row_value};
use crate::error::Result;
use crate::expr::Expr;
use crate::source::Source;
use crate::write::{Action, Write};

pub(super) fn update(cx: Context<'_>, tree: &ast::Update) -> Result<Write> {
    let ast::Update {
        update_token: _,
        optimizer_hints,
        table,
        on_cluster,
        assignments: changes,
        from,
        selection,
        returning: returned,
        output,
        or,
        order_by,
        limit,
        settings,
    } = tree;
    refuse_other_dialects(
        cx,
        optimizer_hints,
        on_cluster.as_ref(),
        output.as_ref(),
        settings.as_deref(),
    )?;
    refuse_clauses(
        cx,
        &[
            (!matches!(or, None | Some(SqliteOnConflict::Abort)), Keyword::OR, "`update or ...`"),
            (from.is_some(), Keyword::FROM, "`update ... from`"),
            (!order_by.is_empty(), Keyword::ORDER, "`order by` in an update"),
            (limit.is_some(), Keyword::LIMIT, "`limit` in an update"),
        ],
    )?;
    let Source { table, alias, .. } = target(cx, std::slice::from_ref(table))?;
    let (changes, filter) = (assignments(cx, changes)?, filter(cx, selection.as_ref())?);
    let returning = returning(cx, returned.as_deref())?;
    Ok(Write { table, alias, action: Action::Update { filter, changes }, returning })
}

pub(super) fn delete(cx: Context<'_>, tree: &ast::Delete) -> Result<Write> {
    let ast::Delete {
        delete_token: _,
        optimizer_hints,
        tables,
        from: ast::FromTable::WithFromKeyword(from) | ast::FromTable::WithoutKeyword(from),
        on_cluster,
        using,
        selection,
        returning: returned,
        output,
        order_by,
        limit,
        settings,
    } = tree;
    if let Some(table) = tables.first() {
        return Err(cx.text.expected(names::start(cx, table), "`from`"));
    }
    refuse_other_dialects(
        cx,
        optimizer_hints,
        on_cluster.as_ref(),
        output.as_ref(),
        settings.as_deref(),
    )?;
    refuse_clauses(
        cx,
        &[
            (using.is_some(), Keyword::USING, "`delete ... using`"),
            (!order_by.is_empty(), Keyword::ORDER, "`order by` in a delete"),
            (limit.is_some(), Keyword::LIMIT, "`limit` in a delete"),
        ],
    )?;
    let Source { table, alias, .. } = target(cx, from)?;
    let action = Action::Delete { filter: filter(cx, selection.as_ref())? };
    Ok(Write { table, alias, action, returning: returning(cx, returned.as_deref())? })
}

/// Refuses the clauses that other dialects allow in both an update and a delete.
fn refuse_other_dialects(
    cx: Context<'_>,
    optimizer_hints: &[ast::OptimizerHint],
    on_cluster: Option<&ast::Ident>,
    output: Option<&ast::OutputClause>,
    settings: Option<&[ast::Setting]>,
) -> Result<()> {
    cx.refuse(
        cx.start(),
        &[
            (!optimizer_hints.is_empty(), "the optimizer hint"),
            (on_cluster.is_some(), "`on cluster`"),
            (output.is_some(), "`output`"),
            (settings.is_some(), "`settings`"),
        ],
    )
}

/// Refuses the first of the clauses that is present, at the keyword that begins it.
fn refuse_clauses(cx: Context<'_>, clauses: &[(bool, Keyword, &str)]) -> Result<()> {
    match clauses.iter().find(|(is_present, ..)| *is_present) {
        Some((_, word, construct)) => Err(cx.unsupported(cx.find(cx.start(), *word), construct)),
        None => Ok(()),
    }
}

/// The one table that is written to.
fn target(cx: Context<'_>, tables: &[ast::TableWithJoins]) -> Result<Source> {
    match tables {
        [ast::TableWithJoins { relation, joins }] if joins.is_empty() => {
            let (source, at) = from::table(cx, relation, cx.start())?;
            if source.index.is_some() {
                return Err(
                    cx.unsupported(cx.find(at, Keyword::INDEXED), "an index hint in a write")
                );
            }
            Ok(source)
        }
        _ => Err(cx.unsupported(cx.start(), "a write to a join")),
    }
}

pub(super) fn assignments(
    cx: Context<'_>,
    trees: &[ast::Assignment],
) -> Result<Vec<(String, Expr)>> {
    let mut changes = Vec::new();
    for ast::Assignment { target, value } in trees {
        match target {
            AssignmentTarget::ColumnName(column) => {
                changes.push((names::object(cx, column)?, expr(cx, value)?));
            }
            AssignmentTarget::Tuple(columns) => {
                let values = row_value::items(value);
                row_value::check_width(cx, values, columns.len())?;
                changes.extend(names::objects(cx, columns)?.into_iter().zip(exprs(cx, values)?));
            }
        }
    }
    Ok(changes)
}

//! `insert` and `replace`.

use sqlparser::ast::{self, ConflictTarget, OnConflictAction, SqliteOnConflict};
use sqlparser::keywords::Keyword;

use super::context::Context;
use super::expr::{exprs, filter};
use super::outputs::returning;
use super::update::assignments;
use super::{names, query_parts, row_value, select};
use crate::error::Result;
use crate::write::{Action, NewRows, OnConflict, Resolution, Write};

pub(super) fn insert(cx: Context<'_>, tree: &ast::Insert) -> Result<Write> {
    let ast::Insert {
        insert_token: _,
        optimizer_hints,
        or,
        ignore,
        into,
        table,
        table_alias,
        columns,
        by_name,
        overwrite,
        source,
        assignments,
        partitioned,
        after_columns,
        overriding,
        has_table_keyword,
        on,
        returning: returned,
        output,
        replace_into,
        priority,
        insert_alias,
        settings,
        format_clause,
        multi_table_insert_type,
        multi_table_into_clauses,
        multi_table_when_clauses,
        multi_table_else_clause,
    } = tree;
    let is_multi_table = multi_table_insert_type.is_some()
        || !multi_table_into_clauses.is_empty()
        || !multi_table_when_clauses.is_empty()
        || multi_table_else_clause.is_some();
    cx.refuse(
        cx.start(),
        &[
            (!optimizer_hints.is_empty(), "the optimizer hint"),
            (*ignore || *replace_into || priority.is_some(), "the modifier of `insert`"),
            (*by_name, "`by name`"),
            (*overwrite, "`insert overwrite`"),
            (!assignments.is_empty(), "`insert ... set`"),
            (partitioned.is_some() || !after_columns.is_empty(), "`partition`"),
            (overriding.is_some(), "`overriding`"),
            (*has_table_keyword, "`insert into table`"),
            (output.is_some(), "`output`"),
            (insert_alias.is_some(), "an alias for the new row"),
            (settings.is_some(), "`settings`"),
            (format_clause.is_some(), "`format`"),
            (is_multi_table, "an insert into several tables"),
        ],
    )?;
    let ast::TableObject::TableName(table) = table else {
        return Err(cx.unsupported(cx.start(), "an insert into what is not a table"));
    };
    if !into {
        return Err(cx.text.expected(names::start(cx, table), "`into`"));
    }
    let alias = match table_alias {
        None => None,
        Some(ast::TableAliasWithoutColumns { explicit: true, alias }) => {
            Some(names::name(cx, alias)?)
        }
        Some(bare) => return Err(cx.text.expected(bare.alias.span, "`values` or `select`")),
    };

    let columns = names::objects(cx, columns)?;
    let (columns, rows) = match source {
        None => (Some(columns), NewRows::Values(vec![Vec::new()])),
        Some(source) => ((!columns.is_empty()).then_some(columns), new_rows(cx, source)?),
    };
    let mut on_conflict = Vec::new();
    if let Some(clause) = on {
        on_conflict.push(upsert(cx, clause)?);
    }
    on_conflict
        .extend(fallback(cx, *or)?.map(|resolution| OnConflict { target: None, resolution }));
    Ok(Write {
        table: names::object(cx, table)?,
        alias,
        action: Action::Insert { columns, rows, on_conflict },
        returning: returning(cx, returned.as_deref())?,
    })
}

fn new_rows(cx: Context<'_>, source: &ast::Query) -> Result<NewRows> {
    let Some(rows) = query_parts::values(cx, source)? else {
        return Ok(NewRows::Query(Box::new(select::query(cx, source)?)));
    };
    let mut lowered = Vec::with_capacity(rows.len());
    for row in &rows {
        row_value::check_width(cx, row, rows[0].len())?;
        lowered.push(exprs(cx, *row)?);
    }
    Ok(NewRows::Values(lowered))
}

/// What `insert or ...` does with a duplicate that no `on conflict` has taken.
fn fallback(cx: Context<'_>, or: Option<SqliteOnConflict>) -> Result<Option<Resolution>> {
    let refuse = |construct| Err(cx.unsupported(cx.find(cx.start(), Keyword::OR), construct));
    match or {
        None | Some(SqliteOnConflict::Abort) => Ok(None),
        Some(SqliteOnConflict::Ignore) => Ok(Some(Resolution::Ignore)),
        Some(SqliteOnConflict::Replace) => Ok(Some(Resolution::Replace)),
        Some(SqliteOnConflict::Fail) => refuse("`or fail`"),
        Some(SqliteOnConflict::Rollback) => refuse("`or rollback`"),
    }
}

fn upsert(cx: Context<'_>, clause: &ast::OnInsert) -> Result<OnConflict> {
    let refuse = |construct| Err(cx.unsupported(cx.find(cx.start(), Keyword::CONFLICT), construct));
    let ast::OnInsert::OnConflict(ast::OnConflict { conflict_target, action }) = clause else {
        return refuse("`on duplicate key`");
    };
    let target = match conflict_target {
        None => None,
        Some(ConflictTarget::Columns { columns, predicate: None }) => {
            Some(columns.iter().map(|column| names::name(cx, column)).collect::<Result<_>>()?)
        }
        Some(ConflictTarget::Columns { .. }) => {
            return refuse("a partial index as a conflict target");
        }
        Some(ConflictTarget::OnConstraint(_)) => return refuse("`on conflict on constraint`"),
    };
    let resolution = match action {
        OnConflictAction::DoNothing => Resolution::Ignore,
        OnConflictAction::DoUpdate(ast::DoUpdate { assignments: changes, selection }) => {
            let (changes, filter) = (assignments(cx, changes)?, filter(cx, selection.as_ref())?);
            Resolution::Update { changes, filter }
        }
    };
    Ok(OnConflict { target, resolution })
}

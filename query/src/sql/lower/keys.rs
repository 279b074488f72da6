//! The columns of a primary key, a `unique` constraint or an index.

use sqlparser::ast::{self, IndexColumn};
use sqlparser::tokenizer::Span;

use super::context::Context;
use super::nodes::{bare, start};
use super::{names, select};
use crate::error::{Error, ErrorKind, Result};
use crate::order::Order;

pub(super) fn second_key(cx: Context<'_>, at: Span) -> Error {
    cx.text.error(ErrorKind::InvalidArgument, at, "the table has a second primary key")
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

pub(super) fn key_column(cx: Context<'_>, tree: &ast::OrderByExpr) -> Result<Order> {
    let (tree, direction, nulls_first) = select::direction(cx, tree)?;
    let at = start(cx, tree);
    cx.refuse(at, &[(nulls_first.is_some(), "`nulls` in a key")])?;
    match bare(tree) {
        ast::Expr::Identifier(column) => Ok(Order::new(names::name(cx, column)?, direction)),
        _ => Err(cx.unsupported(at, "an index on an expression")),
    }
}

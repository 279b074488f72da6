//! Taking a query apart into its body, order and limit. The body is a `select` or a list of `values`.

use sqlparser::ast::{self, LimitClause, SetExpr};
use sqlparser::tokenizer::Span;

use super::context::Context;
use super::nodes::query_start;
use crate::error::Result;

/// The parts of a query that we support.
pub(super) struct Parts<'t> {
    pub(super) at: Span,
    pub(super) body: &'t SetExpr,
    pub(super) order: Option<&'t ast::OrderBy>,
    pub(super) limit: Option<&'t LimitClause>,
}

pub(super) fn parts<'t>(cx: Context<'_>, tree: &'t ast::Query) -> Result<Parts<'t>> {
    let ast::Query {
        with,
        body,
        order_by,
        limit_clause,
        fetch,
        locks,
        for_clause,
        settings,
        format_clause,
        pipe_operators,
    } = tree;
    let at = query_start(tree).unwrap_or(cx.start());
    cx.refuse(
        at,
        &[
            (with.is_some(), "`with`"),
            (fetch.is_some(), "`fetch`"),
            (!locks.is_empty() || for_clause.is_some(), "`for`"),
            (settings.is_some(), "`settings`"),
            (format_clause.is_some(), "`format`"),
            (!pipe_operators.is_empty(), "`|>`"),
        ],
    )?;
    match (&**body, order_by, limit_clause) {
        (SetExpr::Query(inner), None, None) => parts(cx, inner),
        (body, order, limit) => {
            Ok(Parts { at, body, order: order.as_ref(), limit: limit.as_ref() })
        }
    }
}

/// The rows, if `tree` is a list of `values`.
pub(super) fn values<'t>(
    cx: Context<'_>,
    tree: &'t ast::Query,
) -> Result<Option<Vec<&'t [ast::Expr]>>> {
    let Parts { at, body, order, limit } = parts(cx, tree)?;
    let SetExpr::Values(ast::Values { explicit_row: _, value_keyword: _, rows }) = body else {
        return Ok(None);
    };
    cx.refuse(
        at,
        &[(order.is_some(), "`order by` of values"), (limit.is_some(), "`limit` of values")],
    )?;
    Ok(Some(rows.iter().map(|row| &row.content[..]).collect()))
}

//! `select`.

use sqlparser::ast::{self, GroupByExpr, LimitClause, OrderByKind, OrderBySort, SetExpr};
use sqlparser::keywords::Keyword;

use super::context::Context;
use super::expr::{expr, filter};
use super::literal::literal;
use super::nodes::{bare, start};
use super::query_parts::{Parts, parts};
use super::{from, outputs};
use crate::encoding::Direction;
use crate::error::{ErrorKind, Result};
use crate::expr::{Expr, Op, Select};
use crate::sql::text::offset;
use crate::value::Value;

pub(super) fn query(cx: Context<'_>, tree: &ast::Query) -> Result<Select> {
    let Parts { at, body, order, limit } = parts(cx, tree)?;
    let mut query = match body {
        SetExpr::Select(body) => select(cx, body)?,
        SetExpr::Values(_) => return Err(cx.unsupported(at, "`values` as a query")),
        _ => return Err(cx.unsupported(at, "this form of query")),
    };
    query.source_offset = Some(offset(at.start));
    match order {
        None => {}
        Some(ast::OrderBy { kind: OrderByKind::Expressions(terms), interpolate: None }) => {
            for term in terms {
                query.order.extend(order_term(cx, term)?);
            }
        }
        Some(_) => return Err(cx.unsupported(cx.find(at, Keyword::ORDER), "this form of order")),
    }
    match limit {
        None => {}
        Some(LimitClause::OffsetCommaLimit { offset, limit }) => {
            (query.offset, query.limit) = (Some(expr(cx, offset)?), Some(expr(cx, limit)?));
        }
        Some(LimitClause::LimitOffset { limit: Some(limit), offset, limit_by })
            if limit_by.is_empty() =>
        {
            query.limit = Some(expr(cx, limit)?);
            if let Some(ast::Offset { value, rows: _ }) = offset {
                query.offset = Some(expr(cx, value)?);
            }
        }
        Some(LimitClause::LimitOffset { .. }) => {
            let at = cx.find(at, Keyword::OFFSET);
            return Err(cx.text.unsupported_but(at, "`offset` alone", "put `limit -1` before it"));
        }
    }
    Ok(query)
}

fn select(cx: Context<'_>, tree: &ast::Select) -> Result<Select> {
    let ast::Select {
        select_token,
        optimizer_hints,
        distinct,
        select_modifiers,
        top,
        top_before_distinct: _,
        projection,
        exclude,
        into,
        from,
        lateral_views,
        prewhere,
        selection,
        connect_by,
        group_by,
        cluster_by,
        distribute_by,
        sort_by,
        having,
        named_window,
        qualify,
        window_before_qualify: _,
        value_table_mode,
        flavor,
    } = tree;
    let at = select_token.0.span;
    if into.is_some() {
        return Err(cx.unsupported(cx.find(at, Keyword::INTO), "`select ... into`"));
    }
    cx.refuse(
        at,
        &[
            (matches!(distinct, Some(ast::Distinct::On(_))), "`select distinct on`"),
            (!optimizer_hints.is_empty(), "the optimizer hint"),
            (select_modifiers.is_some() || value_table_mode.is_some(), "the modifier of `select`"),
            (top.is_some(), "`top`"),
            (exclude.is_some(), "`exclude`"),
            (!lateral_views.is_empty(), "`lateral view`"),
            (prewhere.is_some(), "`prewhere`"),
            (!connect_by.is_empty(), "`connect by`"),
            (!cluster_by.is_empty(), "`cluster by`"),
            (!distribute_by.is_empty(), "`distribute by`"),
            (!sort_by.is_empty(), "`sort by`"),
            (!named_window.is_empty(), "`window`"),
            (qualify.is_some(), "`qualify`"),
            (*flavor != ast::SelectFlavor::Standard, "`from` before `select`"),
        ],
    )?;

    let mut query = Select::without_tables();
    query.is_distinct = matches!(distinct, Some(ast::Distinct::Distinct));
    query.outputs = Some(outputs::outputs(cx, projection, at)?);
    from::add_sources(cx, &mut query, from, at)?;
    query.filter = filter(cx, selection.as_ref())?;
    match group_by {
        GroupByExpr::Expressions(terms, modifiers) if modifiers.is_empty() => {
            for tree in terms {
                query.group.push(term(cx, tree)?);
            }
        }
        _ => return Err(cx.unsupported(cx.find(at, Keyword::GROUP), "`group by all`")),
    }
    query.having = having.as_ref().map(|tree| expr(cx, tree)).transpose()?;
    Ok(query)
}

/// One term, after another that places its nulls if they are not to be least.
fn order_term(cx: Context<'_>, tree: &ast::OrderByExpr) -> Result<Vec<(Expr, Direction)>> {
    let (tree, direction, nulls_first) = direction(cx, tree)?;
    let term = term(cx, tree)?;
    if nulls_first.is_none_or(|is_first| is_first == (direction == Direction::Ascending)) {
        return Ok(vec![(term, direction)]);
    }
    // It would run twice, and a subquery with such an order within it four times.
    if has_subquery(&term) {
        return Err(cx.unsupported(start(cx, tree), "`nulls` after a subquery"));
    }
    Ok(vec![(Expr::new(Op::OrderIsNull, vec![term.clone()]), direction), (term, direction)])
}

fn has_subquery(expr: &Expr) -> bool {
    matches!(expr.op, Op::InQuery(_) | Op::Subquery(_) | Op::Exists(_))
        || expr.args.iter().any(has_subquery)
}

/// A term of an order or a key, its direction, and whether nulls come first if it says so.
pub(super) fn direction<'t>(
    cx: Context<'_>,
    tree: &'t ast::OrderByExpr,
) -> Result<(&'t ast::Expr, Direction, Option<bool>)> {
    let ast::OrderByExpr { expr, options: ast::OrderByOptions { sort, nulls_first }, with_fill } =
        tree;
    match (sort, with_fill) {
        (None | Some(OrderBySort::Asc), None) => Ok((expr, Direction::Ascending, *nulls_first)),
        (Some(OrderBySort::Desc), None) => Ok((expr, Direction::Descending, *nulls_first)),
        _ => Err(cx.unsupported(start(cx, expr), "this form of order")),
    }
}

/// A term of an order or a grouping, where an integer is the position of an output.
fn term(cx: Context<'_>, tree: &ast::Expr) -> Result<Expr> {
    let Some(position) = signed_integer(cx, tree) else { return expr(cx, tree) };
    match usize::try_from(position) {
        Ok(position @ 1..) => Ok(Expr::new(Op::Position(position), Vec::new())),
        _ => {
            let problem = format!("columns are numbered from 1, and there is a {position}");
            Err(cx.text.error(ErrorKind::InvalidArgument, start(cx, tree), problem))
        }
    }
}

/// As in SQLite, it may have any number of signs, and one that needs over 31 bits is only a constant.
fn signed_integer(cx: Context<'_>, tree: &ast::Expr) -> Option<i64> {
    let (mut tree, mut sign) = (bare(tree), 1);
    while let ast::Expr::UnaryOp { op, expr } = tree {
        match op {
            ast::UnaryOperator::Plus => {}
            ast::UnaryOperator::Minus => sign = -sign,
            _ => return None,
        }
        tree = bare(expr);
    }
    match literal(cx, tree) {
        Ok(Some(Value::Integer(small @ 0..=0x7fff_ffff))) => Some(sign * small),
        _ => None,
    }
}

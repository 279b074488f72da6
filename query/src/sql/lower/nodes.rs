//! Looking into the nodes of a syntax tree without lowering them.

use sqlparser::ast::{self, SetExpr};
use sqlparser::tokenizer::Span;

use super::context::Context;
use super::names;

/// Without the parentheses around it.
pub(super) fn bare(mut tree: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) = tree {
        tree = inner;
    }
    tree
}

/// The place of the first name or value. `sqlparser`'s `Spanned` would visit the whole tree, by
/// recursion.
pub(super) fn start(cx: Context<'_>, mut tree: &ast::Expr) -> Span {
    use ast::Expr as E;
    loop {
        tree = match tree {
            E::Identifier(ident) => return ident.span,
            E::CompoundIdentifier(parts) if !parts.is_empty() => return parts[0].span,
            E::Value(value) => return value.span,
            E::Function(call) => return names::start(cx, &call.name),
            E::Case { case_token: token, .. } | E::Wildcard(token) => return token.0.span,
            E::Subquery(query) | E::Exists { subquery: query, .. } => {
                return query_start(query).unwrap_or(cx.start());
            }
            E::Tuple(items) if !items.is_empty() => &items[0],
            E::BinaryOp { left, .. } | E::AllOp { left, .. } => left,
            E::IsDistinctFrom(left, _) | E::IsNotDistinctFrom(left, _) => left,
            E::Nested(inner) | E::IsNotNull(inner) | E::OuterJoin(inner) => inner,
            E::UnaryOp { expr, .. } | E::Cast { expr, .. } | E::Like { expr, .. } => expr,
            E::In { expr, .. } | E::Between { expr, .. } => expr,
            E::CompoundFieldAccess { root, .. } => root,
            _ => return cx.start(),
        };
    }
}

/// The place of `select`, or of the first row of `values`.
pub(super) fn query_start(query: &ast::Query) -> Option<Span> {
    let mut body = &*query.body;
    loop {
        match body {
            SetExpr::Select(select) => return Some(select.select_token.0.span),
            SetExpr::Values(values) => return Some(values.rows.first()?.opening_token.0.span),
            SetExpr::Query(inner) => body = &inner.body,
            _ => return None,
        }
    }
}

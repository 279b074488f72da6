//! Comparisons of row values, such as `(a, b) in ((1, 2), (3, 4))`, as `and` and `or` of their parts.

use sqlparser::ast;

use super::context::{Context, LowerExpr};
use super::nodes::{bare, start};
use crate::error::{ErrorKind, Result};
use crate::expr::{Comparison, Expr, Op};

/// The items of a row value, or else the one value.
pub(super) fn items(tree: &ast::Expr) -> &[ast::Expr] {
    match bare(tree) {
        ast::Expr::Tuple(items) => items,
        single => std::slice::from_ref(single),
    }
}

pub(super) fn check_width(cx: Context<'_>, row: &[ast::Expr], wanted: usize) -> Result<()> {
    if row.len() == wanted {
        return Ok(());
    }
    let at = row.first().map_or(cx.start(), |first| start(cx, first));
    if let [ast::Expr::Subquery(_)] = row {
        return Err(cx.unsupported(at, "a subquery as a row value"));
    }
    let problem = format!("expected a row of width {wanted}, and found width {}", row.len());
    Err(cx.text.error(ErrorKind::InvalidArgument, at, problem))
}

pub(super) fn is_in(
    cx: Context<'_>,
    subject: &[ast::Expr],
    rows: &[&[ast::Expr]],
    lower: LowerExpr,
) -> Result<Expr> {
    let subject = repeatable(cx, subject, Copies::OneForEachRow, lower)?;
    let mut alternatives = Vec::new();
    for row in rows {
        check_width(cx, row, subject.len())?;
        alternatives.push(equal(subject.clone(), lower_row(cx, row, lower)?));
    }
    Ok(Expr::new(Op::Any, alternatives))
}

pub(super) fn compare(
    cx: Context<'_>,
    left: &[ast::Expr],
    comparison: Comparison,
    right: &ast::Expr,
    lower: LowerExpr,
) -> Result<Expr> {
    let right = items(right);
    check_width(cx, right, left.len())?;
    let strictly = match comparison {
        Comparison::Eq | Comparison::Ne => {
            let equal = equal(lower_row(cx, left, lower)?, lower_row(cx, right, lower)?);
            let is_negated = comparison == Comparison::Ne;
            return Ok(if is_negated { Expr::new(Op::Not, vec![equal]) } else { equal });
        }
        Comparison::Lt | Comparison::Le => Comparison::Lt,
        Comparison::Gt | Comparison::Ge => Comparison::Gt,
    };
    // `(a, b) <= (x, y)` is `a < x or a = x and b <= y`.
    let mut rest: Option<Expr> = None;
    let left = repeatable(cx, left, Copies::Two, lower)?;
    let right = repeatable(cx, right, Copies::Two, lower)?;
    for (a, b) in left.into_iter().zip(right).rev() {
        let test = |comparison| Expr::new(Op::Compare(comparison), vec![a.clone(), b.clone()]);
        rest = Some(match rest {
            None => test(comparison),
            Some(rest) => {
                let tie = Expr::new(Op::All, vec![test(Comparison::Eq), rest]);
                Expr::new(Op::Any, vec![test(strictly), tie])
            }
        });
    }
    Ok(rest.unwrap_or_else(|| true.into()))
}

fn lower_row(cx: Context<'_>, row: &[ast::Expr], lower: LowerExpr) -> Result<Vec<Expr>> {
    row.iter().map(|item| lower(cx, item)).collect()
}

fn equal(left: Vec<Expr>, right: Vec<Expr>) -> Expr {
    let pairs = left.into_iter().zip(right);
    let tests = pairs.map(|(a, b)| Expr::new(Op::Compare(Comparison::Eq), vec![a, b]));
    Expr::new(Op::All, tests.collect())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Copies {
    Two,
    OneForEachRow,
}

/// Items that will be copied must be small, or a short statement could expand to any size.
fn repeatable(
    cx: Context<'_>,
    row: &[ast::Expr],
    copies: Copies,
    lower: LowerExpr,
) -> Result<Vec<Expr>> {
    let mut lowered = Vec::new();
    for tree in row {
        let item = lower(cx, tree)?;
        match item.op {
            Op::Column(_) => lowered.push(item),
            Op::Value(_) | Op::Parameter(_) if copies == Copies::Two => lowered.push(item),
            _ => return Err(cx.unsupported(start(cx, tree), "the expression in a row value")),
        }
    }
    Ok(lowered)
}

//! Expressions.

use sqlparser::ast::{self, BinaryOperator, CastKind, InTarget, UnaryOperator};
use sqlparser::keywords::Keyword;

use super::context::Context;
use super::literal::literal;
use super::names::{self, is_word, name};
use super::nodes::{bare, start};
use super::type_name::cast_type;
use super::{function, query_parts, row_value};
use crate::error::{Error, ErrorKind, Result};
use crate::expr::{Comparison, Expr, Function, MAX_DEPTH, Op};
use crate::sql::keywords::CLOCKS;
use crate::value::Value;

pub(super) fn expr(cx: Context<'_>, tree: &ast::Expr) -> Result<Expr> {
    if let Some(value) = literal(cx, tree)? {
        return Ok(value.into());
    }
    // This bounds the recursion. The deepest expression has a name one level below its last operator.
    if cx.depth > MAX_DEPTH + 1 {
        return Err(too_deep(cx, tree));
    }
    let lowered = operation(cx.deeper(), bare(tree))?;
    if lowered.is_too_deep() { Err(too_deep(cx, tree)) } else { Ok(lowered) }
}

pub(super) fn exprs<'t>(
    cx: Context<'_>,
    trees: impl IntoIterator<Item = &'t ast::Expr>,
) -> Result<Vec<Expr>> {
    let mut lowered = Vec::new();
    for tree in trees {
        lowered.push(expr(cx, tree)?);
    }
    Ok(lowered)
}

/// Passes every row if there is no condition.
pub(super) fn filter(cx: Context<'_>, condition: Option<&ast::Expr>) -> Result<Expr> {
    match condition {
        Some(condition) => expr(cx, condition),
        None => Ok(Expr::always_true()),
    }
}

fn too_deep(cx: Context<'_>, tree: &ast::Expr) -> Error {
    let problem = format!("an expression has more than {MAX_DEPTH} levels of nesting");
    cx.text.error(ErrorKind::TooLarge, start(cx, tree), problem)
}

fn not_if(is_negated: bool, expr: Expr) -> Expr {
    if is_negated { Expr::new(Op::Not, vec![expr]) } else { expr }
}

fn apply<'t>(
    cx: Context<'_>,
    op: Op,
    args: impl IntoIterator<Item = &'t ast::Expr>,
) -> Result<Expr> {
    Ok(Expr::new(op, exprs(cx, args)?))
}

fn operation(cx: Context<'_>, tree: &ast::Expr) -> Result<Expr> {
    use ast::Expr as E;
    let refuse = |construct| Err(cx.unsupported(start(cx, tree), construct));
    match tree {
        E::Identifier(_) | E::CompoundIdentifier(_) => match column_name(cx, tree)? {
            Some(name) => Ok(Expr::column(name)),
            None => refuse("the schema's name"),
        },
        E::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(index), span: _ }) => {
            let Ok(index) = index.parse() else { return refuse("the parameter") };
            Ok(Expr::new(Op::Parameter(index), Vec::new()))
        }
        E::UnaryOp { op: UnaryOperator::Not, expr } => apply(cx, Op::Not, [&**expr]),
        E::UnaryOp { op: UnaryOperator::Minus, expr } => {
            apply(cx, Op::Call(Function::Negate), [&**expr])
        }
        E::UnaryOp { op: UnaryOperator::Plus, expr } => plus(cx, expr),
        E::BinaryOp { left, op, right } => binary(cx, left, op, right),
        E::IsNotNull(expr) => Ok(not_if(true, apply(cx, Op::IsNull, [&**expr])?)),
        E::IsDistinctFrom(left, right) => Ok(not_if(true, is(cx, left, right)?)),
        E::IsNotDistinctFrom(left, right) => is(cx, left, right),
        E::Between { expr, negated, low, high } => {
            Ok(not_if(*negated, apply(cx, Op::Between, [&**expr, low, high])?))
        }
        E::In { expr, target, negated, global: false } => {
            Ok(not_if(*negated, is_in(cx, expr, target)?))
        }
        E::Like { negated, any: false, expr, pattern, escape_char } => {
            let args = [&**expr, pattern].into_iter().chain(escape_char.as_deref());
            Ok(not_if(*negated, apply(cx, Op::Call(Function::Like), args)?))
        }
        E::Cast { kind: CastKind::Cast, expr, data_type, format: None } => {
            apply(cx, Op::Cast(cast_type(cx, data_type)?), [&**expr])
        }
        E::Case { case_token: _, end_token: _, operand, conditions, else_result } => {
            case(cx, operand.as_deref(), conditions, else_result.as_deref())
        }
        E::Function(call) => function::call(cx, call, expr),
        E::Subquery(query) => Ok(Expr::new(Op::Subquery(cx.subquery(query)?), Vec::new())),
        E::Exists { subquery: query, negated } => {
            Ok(not_if(*negated, Expr::new(Op::Exists(cx.subquery(query)?), Vec::new())))
        }
        E::Tuple(_) => refuse("this use of a row value"),
        E::AllOp { .. } => refuse("the comparison with `all`"),
        _ => refuse("the expression"),
    }
}

/// `column` or `table.column`, if `tree` is one of those.
pub(super) fn column_name(cx: Context<'_>, tree: &ast::Expr) -> Result<Option<String>> {
    if literal(cx, tree)?.is_some() {
        return Ok(None);
    }
    match bare(tree) {
        ast::Expr::Identifier(column) => match CLOCKS.iter().find(|word| is_word(column, word)) {
            Some(clock) => Err(cx.unsupported(column.span, &format!("`{clock}`"))),
            None => name(cx, column).map(Some),
        },
        ast::Expr::CompoundIdentifier(parts) if parts.len() == 2 => {
            Ok(Some(format!("{}.{}", name(cx, &parts[0])?, name(cx, &parts[1])?)))
        }
        _ => Ok(None),
    }
}

/// `+a` has the value of `a`. But it is no longer a name, so no index serves it, and an order does not
/// take it for an alias before it tries the columns.
fn plus(cx: Context<'_>, operand: &ast::Expr) -> Result<Expr> {
    let lowered = expr(cx, operand)?;
    Ok(match lowered.op {
        Op::Column(_) => Expr::new(Op::Call(Function::Coalesce), vec![lowered, Value::Null.into()]),
        _ => lowered,
    })
}

fn binary(
    cx: Context<'_>,
    left: &ast::Expr,
    operator: &BinaryOperator,
    right: &ast::Expr,
) -> Result<Expr> {
    let op = match operator {
        BinaryOperator::And => return apply(cx, Op::All, chain(left, operator, right)),
        BinaryOperator::Or => return apply(cx, Op::Any, chain(left, operator, right)),
        BinaryOperator::StringConcat => {
            return apply(cx, Op::Call(Function::Concat), chain(left, operator, right));
        }
        BinaryOperator::Is => return is(cx, left, right),
        BinaryOperator::IsNot => return Ok(not_if(true, is(cx, left, right)?)),
        BinaryOperator::Eq => Op::Compare(Comparison::Eq),
        BinaryOperator::NotEq => Op::Compare(Comparison::Ne),
        BinaryOperator::Lt => Op::Compare(Comparison::Lt),
        BinaryOperator::LtEq => Op::Compare(Comparison::Le),
        BinaryOperator::Gt => Op::Compare(Comparison::Gt),
        BinaryOperator::GtEq => Op::Compare(Comparison::Ge),
        BinaryOperator::Plus => Op::Call(Function::Add),
        BinaryOperator::Minus => Op::Call(Function::Subtract),
        BinaryOperator::Multiply => Op::Call(Function::Multiply),
        BinaryOperator::Divide => Op::Call(Function::Divide),
        BinaryOperator::Modulo => Op::Call(Function::Remainder),
        other => return Err(cx.unsupported(start(cx, right), &format!("`{other}`"))),
    };
    match (op, bare(left)) {
        (Op::Compare(comparison), ast::Expr::Tuple(row)) => {
            row_value::compare(cx, row, comparison, right, expr)
        }
        (op, _) => apply(cx, op, [left, right]),
    }
}

/// The operands of `a or b or c`, which the parser nests to the left however many they are.
fn chain<'t>(
    mut left: &'t ast::Expr,
    operator: &BinaryOperator,
    right: &'t ast::Expr,
) -> Vec<&'t ast::Expr> {
    let mut operands = vec![right];
    while let ast::Expr::BinaryOp { left: before, op, right } = bare(left)
        && op == operator
    {
        operands.push(right);
        left = before;
    }
    operands.push(left);
    operands.reverse();
    operands
}

/// `2 is true` holds, though `2 is 1` does not.
fn is(cx: Context<'_>, left: &ast::Expr, right: &ast::Expr) -> Result<Expr> {
    match literal(cx, right)? {
        Some(Value::Null) => apply(cx, Op::IsNull, [left]),
        Some(Value::Boolean(truth)) => {
            Ok(Expr::new(Op::IsTrue, vec![not_if(!truth, expr(cx, left)?)]))
        }
        _ => apply(cx, Op::Is, [left, right]),
    }
}

fn is_in(cx: Context<'_>, subject: &ast::Expr, target: &InTarget) -> Result<Expr> {
    let rows: Vec<&[ast::Expr]> = match target {
        InTarget::List(items) => items.iter().map(row_value::items).collect(),
        InTarget::Subquery(query) => match query_parts::values(cx, query)? {
            Some(rows) => rows,
            None => return apply(cx, Op::InQuery(cx.subquery(query)?), [subject]),
        },
        InTarget::Table { name, args: _ } => {
            return Err(cx.unsupported(names::start(cx, name), "`in` with a table's name"));
        }
        InTarget::Unnest(_) => {
            return Err(cx.unsupported(cx.find(start(cx, subject), Keyword::IN), "`in unnest`"));
        }
    };
    if let ast::Expr::Tuple(row) = bare(subject) {
        return row_value::is_in(cx, row, &rows, expr);
    }
    for row in &rows {
        row_value::check_width(cx, row, 1)?;
    }
    apply(cx, Op::In, [subject].into_iter().chain(rows.into_iter().flatten()))
}

fn case(
    cx: Context<'_>,
    subject: Option<&ast::Expr>,
    branches: &[ast::CaseWhen],
    otherwise: Option<&ast::Expr>,
) -> Result<Expr> {
    let pairs = branches.iter().flat_map(|ast::CaseWhen { condition, result }| [condition, result]);
    let mut args = exprs(cx, subject.into_iter().chain(pairs).chain(otherwise))?;
    if otherwise.is_none() {
        args.push(Value::Null.into());
    }
    Ok(Expr::new(if subject.is_some() { Op::Switch } else { Op::Case }, args))
}

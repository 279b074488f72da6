//! Calls of functions, by their names in SQLite.

use std::ops::RangeInclusive;

use sqlparser::ast::{self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::context::{Context, LowerExpr};
use super::names;
use crate::error::{ErrorKind, Result};
use crate::expr::{Aggregate, Expr, Function, Op};
use crate::sql::text::shown;
use crate::value::Value;

/// These are lowered to parameters that follow the statement's own, in this order.
const SESSION_FUNCTIONS: [&str; 2] = ["last_insert_rowid", "changes"];

const TWO_OR_MORE: RangeInclusive<usize> = 2..=usize::MAX;

pub(super) fn call(cx: Context<'_>, call: &ast::Function, lower: LowerExpr) -> Result<Expr> {
    let ast::Function {
        name,
        uses_odbc_syntax,
        parameters,
        args,
        within_group,
        filter,
        null_treatment,
        over,
    } = call;
    let at = names::start(cx, name);
    let name = names::object(cx, name)?.to_ascii_lowercase();
    let FunctionArguments::List(ast::FunctionArgumentList { duplicate_treatment, args, clauses }) =
        args
    else {
        return Err(cx.unsupported(at, "the call without parentheses"));
    };
    cx.refuse(
        at,
        &[
            (*uses_odbc_syntax, "the ODBC call"),
            (*parameters != FunctionArguments::None, "the second list of arguments"),
            (!within_group.is_empty(), "`within group`"),
            (filter.is_some(), "`filter`"),
            (null_treatment.is_some(), "`ignore nulls`"),
            (over.is_some(), "a window function (`over`)"),
            (!clauses.is_empty(), "`order by` or another clause in the call"),
        ],
    )?;

    let is_distinct = *duplicate_treatment == Some(DuplicateTreatment::Distinct);
    let args = match &args[..] {
        [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] if name == "count" && !is_distinct => &[],
        args => args,
    };
    let Some((op, arity)) = resolve(cx, &name, args.len(), is_distinct) else {
        return Err(cx.unsupported(at, &format!("the function {}", shown(&name))));
    };
    if !arity.contains(&args.len()) {
        let problem = format!("{name} takes {}, and is given {}", describe(&arity), args.len());
        return Err(cx.text.error(ErrorKind::InvalidArgument, at, problem));
    }
    if is_distinct && !matches!(op, Op::Aggregate { .. }) {
        return Err(cx.unsupported(at, "`distinct` in a function that is no aggregate"));
    }

    let mut lowered = Vec::new();
    for arg in args {
        match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(tree)) => lowered.push(lower(cx, tree)?),
            _ => return Err(cx.unsupported(at, &format!("`*` in the call of {name}"))),
        }
    }
    match op {
        Op::Call(Function::Like) => lowered.swap(0, 1),
        Op::Case if lowered.len() % 2 == 0 => lowered.push(Value::Null.into()),
        _ => {}
    }
    Ok(Expr::new(op, lowered))
}

/// The operation, and how many arguments it takes under this name.
fn resolve(
    cx: Context<'_>,
    name: &str,
    given: usize,
    is_distinct: bool,
) -> Option<(Op, RangeInclusive<usize>)> {
    if let Some(index) = SESSION_FUNCTIONS.iter().position(|known| *known == name) {
        return Some((Op::Parameter(cx.parameters + index), 0..=0));
    }
    let aggregate = |function| Op::Aggregate { function, is_distinct };
    let scalar = |function: Function| (Op::Call(function), function.arity());
    Some(match name {
        "count" => (aggregate(Aggregate::Count), 0..=1),
        "sum" => (aggregate(Aggregate::Sum), 1..=1),
        "avg" => (aggregate(Aggregate::Avg), 1..=1),
        "min" if given == 1 => (aggregate(Aggregate::Min), 1..=1),
        "max" if given == 1 => (aggregate(Aggregate::Max), 1..=1),
        "min" => scalar(Function::Least),
        "max" => scalar(Function::Greatest),
        "coalesce" => (Op::Call(Function::Coalesce), TWO_OR_MORE),
        "ifnull" => (Op::Call(Function::Coalesce), 2..=2),
        "if" | "iif" => (Op::Case, TWO_OR_MORE),
        "abs" => scalar(Function::Abs),
        "char" => scalar(Function::Char),
        "hex" => scalar(Function::Hex),
        "unistr" => scalar(Function::Unistr),
        "instr" => scalar(Function::Instr),
        "length" => scalar(Function::Length),
        "like" => scalar(Function::Like),
        "lower" => scalar(Function::Lower),
        "ltrim" => scalar(Function::LeftTrim),
        "nullif" => scalar(Function::NullIf),
        "replace" => scalar(Function::Replace),
        "round" => scalar(Function::Round),
        "rtrim" => scalar(Function::RightTrim),
        "substr" | "substring" => scalar(Function::Substr),
        "trim" => scalar(Function::Trim),
        "upper" => scalar(Function::Upper),
        _ => return None,
    })
}

fn describe(arity: &RangeInclusive<usize>) -> String {
    match (*arity.start(), *arity.end()) {
        (1, 1) => "1 argument".into(),
        (least, usize::MAX) => format!("{least} or more arguments"),
        (least, most) if least == most => format!("{least} arguments"),
        (least, most) => format!("{least} or {most} arguments"),
    }
}

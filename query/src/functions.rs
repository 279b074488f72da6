//! Functions and aggregates for an [`Expr`].
//!
//! They behave as SQLite's do, except that an argument of the wrong type is an error. A null argument
//! gives null unless the function says otherwise.
//!
//! An aggregate skips nulls. Over no values `count` is 0, and the others are null.
//!
//! ```
//! use stepwell_query::functions::{case, count_rows, sum};
//! use stepwell_query::{Query, col, desc};
//!
//! let best = Query::new("orders")
//!     .group_by(["customer"])
//!     .having(count_rows().ge(3))
//!     .select(["customer"])
//!     .select_as("spent", sum(case([(col("is_refunded").eq(true), 0.0)], col("total"))))
//!     .order_by([desc("spent")]);
//! ```

use crate::expr::{Aggregate, Expr, Function, Op};
use crate::filter::Filter;
use crate::value::Type;

fn call(function: Function, args: impl IntoIterator<Item: Into<Expr>>) -> Expr {
    Expr::new(Op::Call(function), args.into_iter().map(Into::into).collect())
}

fn aggregate(function: Aggregate, values: impl Into<Expr>) -> Expr {
    Expr::new(Op::Aggregate { function, is_distinct: false }, vec![values.into()])
}

fn aggregate_distinct(function: Aggregate, values: impl Into<Expr>) -> Expr {
    Expr::new(Op::Aggregate { function, is_distinct: true }, vec![values.into()])
}

/// The number of rows: `count(*)`.
pub fn count_rows() -> Expr {
    Expr::new(Op::Aggregate { function: Aggregate::Count, is_distinct: false }, Vec::new())
}

/// The number of values that are not null.
pub fn count(values: impl Into<Expr>) -> Expr {
    aggregate(Aggregate::Count, values)
}

/// The number of different values.
pub fn count_distinct(values: impl Into<Expr>) -> Expr {
    aggregate_distinct(Aggregate::Count, values)
}

/// The sum. That of integers is exact, and that of floats is compensated for rounding.
pub fn sum(values: impl Into<Expr>) -> Expr {
    aggregate(Aggregate::Sum, values)
}

/// The sum of the different values.
pub fn sum_distinct(values: impl Into<Expr>) -> Expr {
    aggregate_distinct(Aggregate::Sum, values)
}

/// The mean, as a float.
pub fn avg(values: impl Into<Expr>) -> Expr {
    aggregate(Aggregate::Avg, values)
}

/// The mean of the different values.
pub fn avg_distinct(values: impl Into<Expr>) -> Expr {
    aggregate_distinct(Aggregate::Avg, values)
}

/// The least value.
pub fn min(values: impl Into<Expr>) -> Expr {
    aggregate(Aggregate::Min, values)
}

/// The greatest value.
pub fn max(values: impl Into<Expr>) -> Expr {
    aggregate(Aggregate::Max, values)
}

/// The result beside the first filter that is true, or `otherwise`. No other result is computed.
pub fn case(
    branches: impl IntoIterator<Item = (Filter, impl Into<Expr>)>,
    otherwise: impl Into<Expr>,
) -> Expr {
    let branches = branches.into_iter().flat_map(|(filter, result)| [filter.0, result.into()]);
    Expr::new(Op::Case, branches.chain([otherwise.into()]).collect())
}

/// `value`, or `otherwise` if that is null.
pub fn coalesce(value: impl Into<Expr>, otherwise: impl Into<Expr>) -> Expr {
    call(Function::Coalesce, [value.into(), otherwise.into()])
}

/// `value` as another type. A float loses its fraction to become an integer, and a number is true
/// unless it is zero. It is an error if text is not a number, a number does not fit, or bytes are not
/// UTF-8.
pub fn cast(value: impl Into<Expr>, kind: Type) -> Expr {
    Expr::new(Op::Cast(kind), vec![value.into()])
}

/// A number without its sign.
pub fn abs(number: impl Into<Expr>) -> Expr {
    call(Function::Abs, [number])
}

/// The nearest float with that many decimal `places`. Halves go away from zero.
pub fn round(number: impl Into<Expr>, places: impl Into<Expr>) -> Expr {
    call(Function::Round, [number.into(), places.into()])
}

/// One text after the other. Numbers are written as text.
pub fn concat(first: impl Into<Expr>, second: impl Into<Expr>) -> Expr {
    call(Function::Concat, [first.into(), second.into()])
}

/// The number of characters in text, or of bytes in bytes.
pub fn length(text: impl Into<Expr>) -> Expr {
    call(Function::Length, [text])
}

/// The text with its ASCII letters in lower case.
pub fn lower(text: impl Into<Expr>) -> Expr {
    call(Function::Lower, [text])
}

/// The text with its ASCII letters in upper case.
pub fn upper(text: impl Into<Expr>) -> Expr {
    call(Function::Upper, [text])
}

/// The text without spaces at either end.
pub fn trim(text: impl Into<Expr>) -> Expr {
    call(Function::Trim, [text])
}

/// `length` characters or bytes from `start`. The first is 1, and the last is -1.
pub fn substr(text: impl Into<Expr>, start: impl Into<Expr>, length: impl Into<Expr>) -> Expr {
    call(Function::Substr, [text.into(), start.into(), length.into()])
}

/// The text with `new` in place of each `old`.
pub fn replace(text: impl Into<Expr>, old: impl Into<Expr>, new: impl Into<Expr>) -> Expr {
    call(Function::Replace, [text.into(), old.into(), new.into()])
}

/// Where `part` first occurs in `text`, counted from 1, or 0 if it does not.
pub fn instr(text: impl Into<Expr>, part: impl Into<Expr>) -> Expr {
    call(Function::Instr, [text.into(), part.into()])
}

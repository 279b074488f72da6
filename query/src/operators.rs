//! Columns, and the comparisons and arithmetic that they share with expressions.

use std::ops::{Add, Div, Mul, Neg, Rem, Sub};
use std::sync::Arc;

use crate::expr::{Comparison, Expr, Function, Op};
use crate::filter::Filter;
use crate::query::Query;
use crate::value::Value;

/// The column `name`, for a [`Filter`] or an [`Expr`]. In a join, write `table.column` where several
/// tables have it.
pub fn col(name: impl Into<String>) -> Col {
    Col(name.into())
}

/// A column in a [`Filter`] or an [`Expr`], made by [`col`].
///
/// A value or a column that it is compared with must have its type, except that an integer can stand
/// for an equal float.
#[derive(Clone, Debug)]
#[must_use]
pub struct Col(String);

/// The other side of a comparison: a [`Col`], an [`Expr`], or anything that converts to a [`Value`].
#[derive(Clone, Debug)]
pub struct Operand(Expr);

impl From<Col> for Expr {
    fn from(column: Col) -> Self {
        Self::column(column.0)
    }
}

impl From<Col> for Operand {
    fn from(column: Col) -> Self {
        Self(column.into())
    }
}

impl From<Expr> for Operand {
    fn from(expr: Expr) -> Self {
        Self(expr)
    }
}

impl<T: Into<Value>> From<T> for Operand {
    fn from(value: T) -> Self {
        Self(value.into().into())
    }
}

fn test(op: Op, subject: impl Into<Expr>, others: impl IntoIterator<Item = Expr>) -> Filter {
    Filter(Expr::new(op, [subject.into()].into_iter().chain(others).collect()))
}

macro_rules! comparisons {
    ($($subject:ty),*) => {$(
        impl $subject {
            /// `self = other`
            pub fn eq(self, other: impl Into<Operand>) -> Filter {
                test(Op::Compare(Comparison::Eq), self, [other.into().0])
            }

            /// `self != other`
            pub fn ne(self, other: impl Into<Operand>) -> Filter {
                test(Op::Compare(Comparison::Ne), self, [other.into().0])
            }

            /// `self < other`
            pub fn lt(self, other: impl Into<Operand>) -> Filter {
                test(Op::Compare(Comparison::Lt), self, [other.into().0])
            }

            /// `self <= other`
            pub fn le(self, other: impl Into<Operand>) -> Filter {
                test(Op::Compare(Comparison::Le), self, [other.into().0])
            }

            /// `self > other`
            pub fn gt(self, other: impl Into<Operand>) -> Filter {
                test(Op::Compare(Comparison::Gt), self, [other.into().0])
            }

            /// `self >= other`
            pub fn ge(self, other: impl Into<Operand>) -> Filter {
                test(Op::Compare(Comparison::Ge), self, [other.into().0])
            }

            /// `low <= self <= high`
            pub fn between(self, low: impl Into<Operand>, high: impl Into<Operand>) -> Filter {
                test(Op::Between, self, [low.into().0, high.into().0])
            }

            /// It equals one of `values`.
            pub fn is_in(self, values: impl IntoIterator<Item: Into<Value>>) -> Filter {
                test(Op::In, self, values.into_iter().map(|value| value.into().into()))
            }

            /// It equals one of the values of `query`, which selects one column and stands alone: it
            /// cannot use the columns of the query around it. It is run once, before that is planned.
            pub fn is_in_query(self, query: Query) -> Filter {
                test(Op::InQuery(Arc::new(query.0)), self, [])
            }

            /// It is null. This is always either true or false.
            pub fn is_null(self) -> Filter {
                test(Op::IsNull, self, [])
            }

            /// Its text or bytes start with `prefix`. An index can find such rows.
            pub fn starts_with(self, prefix: impl Into<Value>) -> Filter {
                test(Op::Call(Function::StartsWith), self, [prefix.into().into()])
            }

            /// Its text matches `pattern`, in which `%` is any text and `_` any one character. ASCII
            /// letters match in either case.
            pub fn like(self, pattern: impl Into<Operand>) -> Filter {
                test(Op::Call(Function::Like), self, [pattern.into().0])
            }
        }

        impl Neg for $subject {
            type Output = Expr;

            fn neg(self) -> Expr {
                Expr::new(Op::Call(Function::Negate), vec![self.into()])
            }
        }

        arithmetic!($subject: Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide, Rem rem Remainder);
    )*};
}

macro_rules! arithmetic {
    ($subject:ty: $($operator:ident $method:ident $function:ident),*) => {$(
        impl<T: Into<Expr>> $operator<T> for $subject {
            type Output = Expr;

            fn $method(self, other: T) -> Expr {
                Expr::new(Op::Call(Function::$function), vec![self.into(), other.into()])
            }
        }
    )*};
}

comparisons!(Col, Expr);

//! Expressions whose names are resolved and whose types are checked, and their values for a row.

mod cast;
mod describe;
mod like;
mod number;
mod text;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::Arc;

pub(crate) use number::overflow;

use crate::error::{Error, ErrorKind, Result};
use crate::expr::{Comparison, Function};
use crate::value::{Type, Value, listed};
use crate::value_set::ValueSet;

/// A place in the row that a query works on. There is one for each column of each table, and then one
/// for each value that is computed.
pub(crate) type Slot = usize;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scalar {
    Slot(Slot),
    Constant(Value),
    Apply(Operation, Vec<Scalar>),
}

/// The arguments are those of the [`Op`](crate::expr::Op) of the same name.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operation {
    Compare(Comparison),
    Is,
    IsNull,
    IsTrue,
    Between,
    InList,
    InSet(Arc<ValueSet>),
    Not,
    All,
    Any,
    Case,
    Switch,
    Cast(Type),
    /// Makes a whole float an integer, so that equal numbers have equal keys.
    Canonical,
    /// The equal value of that type, or null.
    Exactly(Type),
    Call(Function),
}

/// True, false, or SQL's unknown.
type Truth = Option<bool>;

impl Scalar {
    #[inline]
    pub(crate) fn value<'a>(&'a self, row: &'a [Value]) -> Result<Cow<'a, Value>> {
        match self {
            Self::Slot(slot) => Ok(Cow::Borrowed(&row[*slot])),
            Self::Constant(value) => Ok(Cow::Borrowed(value)),
            Self::Apply(operation, args) => operation.apply(args, row),
        }
    }

    pub(crate) fn truth(&self, row: &[Value]) -> Result<Truth> {
        Ok(match *self.value(row)? {
            Value::Boolean(boolean) => Some(boolean),
            _ => None,
        })
    }

    pub(crate) fn for_each_slot(&self, visit: &mut dyn FnMut(Slot)) {
        match self {
            Self::Slot(slot) => visit(*slot),
            Self::Constant(_) => {}
            Self::Apply(_, args) => args.iter().for_each(|arg| arg.for_each_slot(visit)),
        }
    }

    /// Whether some values make it an error: it has arithmetic, or a cast that needs a fitting value.
    pub(crate) fn may_fail(&self) -> bool {
        use Function::{Abs, Add, Divide, Multiply, Negate, Remainder, Subtract};
        match self {
            Self::Slot(_) | Self::Constant(_) => false,
            Self::Apply(
                Operation::Cast(_) | Operation::Call(Function::Char | Function::Unistr),
                _,
            ) => true,
            Self::Apply(
                Operation::Call(Add | Subtract | Multiply | Divide | Remainder | Negate | Abs),
                _,
            ) => true,
            Self::Apply(_, args) => args.iter().any(Self::may_fail),
        }
    }

    /// How many parts it has. A long constant counts as several.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Slot(_) => 1,
            Self::Constant(value) => 1 + value.heap_bytes() / size_of::<Self>(),
            Self::Apply(_, args) => 1 + args.iter().map(Self::size).sum::<usize>(),
        }
    }

    pub(crate) fn as_slot(&self) -> Option<Slot> {
        if let Self::Slot(slot) = self { Some(*slot) } else { None }
    }

    pub(crate) fn as_constant(&self) -> Option<&Value> {
        if let Self::Constant(value) = self { Some(value) } else { None }
    }
}

impl Operation {
    fn apply<'a>(&self, args: &'a [Scalar], row: &'a [Value]) -> Result<Cow<'a, Value>> {
        let truth = match (self, args) {
            (Self::Compare(comparison), [a, b]) => {
                compare(&*a.value(row)?, *comparison, &*b.value(row)?)
            }
            (Self::Is, [a, b]) => {
                let (a, b) = (a.value(row)?, b.value(row)?);
                compare(&a, Comparison::Eq, &b).or(Some(a.is_null() && b.is_null()))
            }
            (Self::IsNull, [a]) => Some(a.value(row)?.is_null()),
            (Self::IsTrue, [a]) => Some(a.truth(row)? == Some(true)),
            (Self::Between, [subject, low, high]) => {
                let subject = subject.value(row)?;
                let ends = [(Comparison::Ge, low), (Comparison::Le, high)].into_iter();
                settle(false, ends.map(|(op, end)| Ok(compare(&subject, op, &*end.value(row)?))))?
            }
            (Self::InList, [subject, list @ ..]) => {
                let subject = subject.value(row)?;
                let equals =
                    |item: &Scalar| Ok(compare(&subject, Comparison::Eq, &*item.value(row)?));
                settle(true, list.iter().map(equals))?
            }
            (Self::InSet(set), [subject]) => set.contains(&*subject.value(row)?)?,
            (Self::Not, [a]) => a.truth(row)?.map(|truth| !truth),
            (Self::All, _) => settle(false, args.iter().map(|arg| arg.truth(row)))?,
            (Self::Any, _) => settle(true, args.iter().map(|arg| arg.truth(row)))?,
            (Self::Case, _) => return choose(args, row, |condition| condition.truth(row)),
            (Self::Switch, [subject, branches @ ..]) => {
                let subject = subject.value(row)?;
                let equals =
                    |item: &Scalar| Ok(compare(&subject, Comparison::Eq, &*item.value(row)?));
                return choose(branches, row, equals);
            }
            (Self::Cast(kind), [a]) => return cast::cast(a.value(row)?, *kind),
            (Self::Canonical, [a]) => {
                return a.value(row).map(|a| a.exactly(Type::Integer).map_or(a, Cow::Owned));
            }
            (Self::Exactly(kind), [a]) => {
                return Ok(Cow::Owned(a.value(row)?.exactly(*kind).unwrap_or_default()));
            }
            (Self::Call(function), _) => return call(*function, args, row),
            _ => return Err(Error::invalid(format!("{self:?} has {} arguments", args.len()))),
        };
        Ok(Cow::Owned(truth.into()))
    }
}

#[inline]
fn compare(a: &Value, comparison: Comparison, b: &Value) -> Truth {
    a.compare(b).map(|ordering| comparison.holds(ordering))
}

/// An `or` if `decisive` is true, and an `and` if it is false.
fn settle(decisive: bool, operands: impl Iterator<Item = Result<Truth>>) -> Result<Truth> {
    let mut result = Some(!decisive);
    for operand in operands {
        match operand? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => result = None,
        }
    }
    Ok(result)
}

/// `branches` are pairs of a test and a result, and then the result for when no test passes.
fn choose<'a>(
    mut branches: &'a [Scalar],
    row: &'a [Value],
    passes: impl Fn(&Scalar) -> Result<Truth>,
) -> Result<Cow<'a, Value>> {
    while let [test, result, rest @ ..] = branches {
        if passes(test)? == Some(true) {
            return result.value(row);
        }
        branches = rest;
    }
    branches.first().map_or(Ok(Cow::Owned(Value::Null)), |otherwise| otherwise.value(row))
}

fn call<'a>(function: Function, args: &'a [Scalar], row: &'a [Value]) -> Result<Cow<'a, Value>> {
    let null = Ok(Cow::Owned(Value::Null));
    let values = args.iter().map(|arg| arg.value(row));
    match (function, args) {
        (Function::Coalesce, _) => {
            let mut values = values;
            values.find(|value| !value.as_ref().is_ok_and(|value| value.is_null())).unwrap_or(null)
        }
        (Function::NullIf, [a, b]) => {
            let a = a.value(row)?;
            if compare(&a, Comparison::Eq, &*b.value(row)?) == Some(true) { null } else { Ok(a) }
        }
        (Function::Least | Function::Greatest, [first, ..]) => {
            let mut best = first.value(row)?;
            for value in values.skip(1) {
                let value = value?;
                // Of an integer and an equal float, SQLite's `min` takes the last and `max` the first.
                match value.compare(&best).map(Ordering::is_gt) {
                    None => return null,
                    Some(is_greater) if is_greater == (function == Function::Greatest) => {
                        best = value
                    }
                    Some(_) => {}
                }
            }
            Ok(best)
        }
        (Function::Char, _) => text::characters(values).map(Cow::Owned),
        (Function::Concat, _) => text::concat(values).map(Cow::Owned),
        (_, [a]) => call_with(function, &[&*a.value(row)?]).map(Cow::Owned),
        (_, [a, b]) => call_with(function, &[&*a.value(row)?, &*b.value(row)?]).map(Cow::Owned),
        (_, [a, b, c]) => call_with(function, &[&*a.value(row)?, &*b.value(row)?, &*c.value(row)?])
            .map(Cow::Owned),
        _ => Err(Error::invalid(format!("{} has {} arguments", function.name(), args.len()))),
    }
}

/// For the functions that need all their arguments.
#[inline]
fn call_with(function: Function, args: &[&Value]) -> Result<Value> {
    let result = match function {
        // In SQLite the hex of null is empty text, and where nothing is replaced, so may null replace it.
        Function::Hex => text::call(function, args),
        Function::Replace if args[1].as_bytes() == Some(&[]) => return Ok(args[0].clone()),
        _ if args.iter().any(|arg| arg.is_null()) => return Ok(Value::Null),
        Function::Add | Function::Subtract | Function::Multiply | Function::Divide => {
            number::call(function, args)
        }
        Function::Remainder | Function::Negate | Function::Abs | Function::Round => {
            number::call(function, args)
        }
        _ => text::call(function, args),
    };
    // Types are checked beforehand, but a `case` can give an integer for one row and a float for another.
    result.unwrap_or_else(|| {
        let message = format!("{} cannot take {}", function.name(), listed(args));
        Err(Error::new(ErrorKind::WrongType, message))
    })
}

//! Arithmetic that fails where it would otherwise give a wrong number.

use std::fmt;

use crate::error::{Error, ErrorKind, Result};
use crate::expr::Function;
use crate::value::{Type, Value};

/// As in SQLite, `round` keeps no more decimal places than this.
const MAX_PLACES: i64 = 30;
/// From here up, every float is whole.
const ALWAYS_WHOLE: f64 = (1_u64 << 52) as f64;

#[cold]
pub(crate) fn overflow(what: fmt::Arguments<'_>, kind: Type) -> Error {
    Error::new(ErrorKind::Overflow, format!("{what} overflows the type {kind}"))
}

/// `None` if the function does not take such arguments.
#[inline]
pub(super) fn call(function: Function, args: &[&Value]) -> Option<Result<Value>> {
    let checked = |result: Option<i64>, integer: &i64| {
        let what = format_args!("{}({integer})", function.name());
        result.map(Value::Integer).ok_or_else(|| overflow(what, Type::Integer))
    };
    Some(match (function, args) {
        (Function::Negate, [Value::Integer(a)]) => checked(a.checked_neg(), a),
        (Function::Negate, [Value::Float(a)]) => Ok(Value::from_float(-a)),
        (Function::Abs, [Value::Integer(a)]) => checked(a.checked_abs(), a),
        (Function::Abs, [Value::Float(a)]) => Ok(Value::Float(a.abs())),
        (Function::Round, [a]) => Ok(Value::from_float(a.as_float()?.round())),
        (Function::Round, [a, Value::Integer(places)]) => {
            Ok(Value::from_float(round(a.as_float()?, *places)?))
        }
        (_, [Value::Integer(a), Value::Integer(b)]) => of_integers(function, *a, *b)?,
        (_, [a, b]) => of_floats(function, a.as_float()?, b.as_float()?)?,
        _ => return None,
    })
}

#[inline]
fn of_integers(function: Function, a: i64, b: i64) -> Option<Result<Value>> {
    let result = match function {
        Function::Divide | Function::Remainder if b == 0 => return Some(Ok(Value::Null)),
        Function::Add => a.checked_add(b),
        Function::Subtract => a.checked_sub(b),
        Function::Multiply => a.checked_mul(b),
        Function::Divide => a.checked_div(b),
        // Only the quotient of the least integer and -1 overflows. The remainder is 0.
        Function::Remainder => Some(a.wrapping_rem(b)),
        _ => return None,
    };
    let failure = || overflow(format_args!("{a} {} {b}", function.name()), Type::Integer);
    Some(result.map(Value::Integer).ok_or_else(failure))
}

#[inline]
fn of_floats(function: Function, a: f64, b: f64) -> Option<Result<Value>> {
    let result = match function {
        Function::Divide if b == 0.0 => return Some(Ok(Value::Null)),
        Function::Add => a + b,
        Function::Subtract => a - b,
        Function::Multiply => a * b,
        Function::Divide => a / b,
        _ => return None,
    };
    if result.is_infinite() && a.is_finite() && b.is_finite() {
        return Some(Err(overflow(format_args!("{a:?} {} {b:?}", function.name()), Type::Float)));
    }
    Some(Ok(Value::from_float(result)))
}

/// Rounds the float's exact decimal value, so 2.675, which is stored as 2.67499..., gives 2.67.
fn round(float: f64, places: i64) -> Option<f64> {
    let places = places.clamp(0, MAX_PLACES) as usize;
    if places == 0 || float.abs() >= ALWAYS_WHOLE {
        return Some(float.round());
    }
    // Formatting takes an exact half to the even digit. A float is an exact half at this place if it
    // is an odd multiple of 2^-(places + 1). Its digits then end in 25 or 75, so raising the 2 or
    // the 7 takes it away from zero with no carry.
    let is_half = (float.abs() * (1_u64 << (places + 1)) as f64) % 2.0 == 1.0;
    if !is_half {
        return format!("{float:.places$}").parse().ok();
    }
    let mut digits = format!("{float:.0$}", places + 1);
    digits.pop();
    let last = digits.pop()?.to_digit(10)?;
    format!("{digits}{}", last + 1).parse().ok()
}

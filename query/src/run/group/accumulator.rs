//! What one aggregate has gathered from some rows of one group.

use std::cmp::Ordering;

use crate::encoding::{self, Direction, put_in_row, put_integer, take_integer};
use crate::error::Result;
use crate::expr::Aggregate;
use crate::scalar::overflow;
use crate::value::{Type, Value};

#[derive(Clone)]
pub(super) enum Accumulator {
    Count(i64),
    Sum(Sum),
    /// The value so far, and how another must compare with it to take its place.
    Best(Value, Ordering),
}

/// Integers are summed apart from floats, and so widely that only the result can overflow.
#[derive(Clone, Default)]
pub(super) struct Sum {
    integers: i128,
    floats: f64,
    /// What rounding has taken from `floats`, by Neumaier's method.
    lost: f64,
    count: i64,
    has_float: bool,
}

impl Accumulator {
    pub(super) fn new(function: Aggregate) -> Self {
        match function {
            Aggregate::Count => Self::Count(0),
            Aggregate::Sum | Aggregate::Avg => Self::Sum(Sum::default()),
            Aggregate::Min => Self::Best(Value::Null, Ordering::Less),
            Aggregate::Max => Self::Best(Value::Null, Ordering::Greater),
        }
    }

    /// Returns whether `value` is a new `min` or `max`.
    #[inline]
    pub(super) fn add(&mut self, value: &Value) -> Result<bool> {
        match (self, value) {
            (_, Value::Null) => {}
            (Self::Count(count), _) => *count += 1,
            (Self::Sum(sum), Value::Integer(integer)) => {
                sum.count += 1;
                sum.integers += i128::from(*integer);
            }
            (Self::Sum(sum), _) => {
                (sum.count, sum.has_float) = (sum.count + 1, true);
                sum.add_float(value.as_float().unwrap_or(f64::NAN))?;
            }
            (Self::Best(best, wanted), _) => {
                if value.compare(best).is_none_or(|ordering| ordering == *wanted) {
                    best.clone_from(value);
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Adds what `other`, of the same aggregate, has gathered. Returns as [`add`](Self::add) does.
    pub(super) fn merge(&mut self, other: &Self) -> Result<bool> {
        match (&mut *self, other) {
            (Self::Count(count), Self::Count(more)) => *count += more,
            (Self::Sum(sum), Self::Sum(more)) => {
                sum.add_float(more.floats)?;
                sum.lost += more.lost;
                sum.integers += more.integers;
                sum.count += more.count;
                sum.has_float |= more.has_float;
            }
            (_, Self::Best(value, _)) => return self.add(value),
            _ => {}
        }
        Ok(false)
    }

    pub(super) fn best(&self) -> Option<&Value> {
        if let Self::Best(value, _) = self { Some(value) } else { None }
    }

    pub(super) fn result(&self, function: Aggregate) -> Result<Value> {
        match self {
            Self::Count(count) => Ok((*count).into()),
            Self::Best(value, _) => Ok(value.clone()),
            Self::Sum(Sum { count: 0, .. }) => Ok(Value::Null),
            Self::Sum(sum) if function == Aggregate::Avg => {
                Ok(Value::from_float(sum.as_float()? / sum.count as f64))
            }
            Self::Sum(sum) if sum.has_float => Ok(Value::from_float(sum.as_float()?)),
            Self::Sum(Sum { integers, .. }) => i64::try_from(*integers)
                .map(Value::Integer)
                .map_err(|_| overflow(format_args!("the sum {integers}"), Type::Integer)),
        }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Count(count) => put_integer(out, *count),
            Self::Best(value, _) => put_in_row(out, value),
            Self::Sum(Sum { integers, floats, lost, count, has_float }) => {
                let bits = [floats, lost].map(|float| float.to_bits() as i64);
                let halves = [(integers >> 64) as i64, *integers as i64];
                let all = bits.into_iter().chain(halves).chain([*count, (*has_float).into()]);
                all.for_each(|number| put_integer(out, number));
            }
        }
    }

    /// Takes the state that one of the same aggregate wrote. `None` means damage.
    pub(super) fn read(&mut self, input: &mut &[u8]) -> Option<()> {
        match self {
            Self::Count(count) => *count = take_integer(input)?,
            Self::Best(value, _) => encoding::take(input, Direction::Ascending, value)?,
            Self::Sum(sum) => {
                let mut next = || take_integer(input);
                let [floats, lost] = [next()?, next()?].map(|bits| f64::from_bits(bits as u64));
                let integers = i128::from(next()?) << 64 | i128::from(next()? as u64);
                *sum = Sum { integers, floats, lost, count: next()?, has_float: next()? != 0 };
            }
        }
        Some(())
    }
}

impl Sum {
    #[inline]
    fn add_float(&mut self, float: f64) -> Result<()> {
        let (old, new) = (self.floats, self.floats + float);
        if new.is_finite() {
            self.lost +=
                if old.abs() > float.abs() { (old - new) + float } else { (float - new) + old };
        } else if old.is_finite() && float.is_finite() {
            return Err(overflow(format_args!("the sum of {old:?} and {float:?}"), Type::Float));
        }
        self.floats = new;
        Ok(())
    }

    fn as_float(&self) -> Result<f64> {
        let (mut whole, rounded) = (self.clone(), self.integers as f64);
        whole.add_float(rounded)?;
        whole.add_float((self.integers - rounded as i128) as f64)?;
        whole.add_float(whole.lost)?;
        Ok(whole.floats)
    }
}

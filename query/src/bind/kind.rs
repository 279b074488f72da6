//! What is known of an expression's type before any row is read.

use std::fmt;

use crate::expr::Comparison;
use crate::scalar::{Operation, Scalar};
use crate::value::{Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It is always null, so it goes with any type.
    Null,
    /// An integer for some rows and a float for others, as `coalesce(price, 0)` is.
    Number,
    Of(Type),
}

impl Kind {
    pub(super) const INTEGER: Self = Self::Of(Type::Integer);
    pub(super) const FLOAT: Self = Self::Of(Type::Float);
    pub(super) const TEXT: Self = Self::Of(Type::Text);
    pub(super) const BYTES: Self = Self::Of(Type::Bytes);
    pub(super) const BOOLEAN: Self = Self::Of(Type::Boolean);

    pub(super) fn is_number(self) -> bool {
        matches!(self, Self::Number | Self::INTEGER | Self::FLOAT)
    }

    pub(super) fn single(self) -> Option<Type> {
        if let Self::Of(kind) = self { Some(kind) } else { None }
    }

    /// The kind of something that can be of either. Only such kinds can be compared.
    pub(super) fn or(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Null, kind) | (kind, Self::Null) => Some(kind),
            _ if self == other => Some(self),
            _ => (self.is_number() && other.is_number()).then_some(Self::Number),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Number => f.write_str("number"),
            Self::Of(kind) => kind.fmt(f),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Typed {
    pub(crate) scalar: Scalar,
    pub(crate) kind: Kind,
}

impl Typed {
    pub(super) fn constant(value: Value) -> Self {
        Self { kind: value.kind().map_or(Kind::Null, Kind::Of), scalar: Scalar::Constant(value) }
    }

    /// Constants are computed now, so that an index can use the result. If that fails, the error
    /// waits for a row that needs the value.
    pub(super) fn apply(
        operation: Operation,
        args: impl IntoIterator<Item = Self>,
        kind: Kind,
    ) -> Self {
        let args: Vec<_> = args.into_iter().map(|arg| arg.scalar).collect();
        let is_constant = args.iter().all(|arg| arg.as_constant().is_some());
        let scalar = Scalar::Apply(operation, args);
        if is_constant && let Ok(value) = scalar.value(&[]) {
            return Self { scalar: Scalar::Constant(value.into_owned()), kind };
        }
        Self { scalar, kind }
    }

    pub(super) fn cast(self, kind: Type) -> Self {
        match self.kind == Kind::Of(kind) {
            true => self,
            false => Self::apply(Operation::Cast(kind), [self], Kind::Of(kind)),
        }
    }

    /// Something whose encoding is the same where this one's values are equal.
    pub(super) fn into_key(self) -> Scalar {
        match self.kind {
            Kind::Number => Self::apply(Operation::Canonical, [self], Kind::Number).scalar,
            _ => self.scalar,
        }
    }

    /// Terms whose encodings, one after the other, sort as this one's values do.
    pub(super) fn into_sort_keys(self) -> impl Iterator<Item = Scalar> {
        // Large integers can round to one float. Of those, any that is a float is 2^63, and comes last.
        let mixed = (self.kind == Kind::Number).then(|| {
            let sides = [self.clone(), Self::constant(i64::MAX.into())];
            let is_beyond = Self::apply(Operation::Compare(Comparison::Gt), sides, Kind::BOOLEAN);
            [self.clone().cast(Type::Float).scalar, is_beyond.scalar]
        });
        mixed.into_iter().flatten().chain([self.into_key()])
    }
}

//! The comparisons, functions and aggregates that there are.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl Comparison {
    #[inline]
    pub(crate) fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Eq => ordering.is_eq(),
            Self::Ne => ordering.is_ne(),
            Self::Lt => ordering.is_lt(),
            Self::Le => ordering.is_le(),
            Self::Gt => ordering.is_gt(),
            Self::Ge => ordering.is_ge(),
        }
    }

    pub(crate) fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }

    /// The same comparison with its sides exchanged.
    pub(crate) fn mirrored(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }

    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::Eq => "=",
            Self::Ne => "!=",
            Self::Lt => "<",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ge => ">=",
        }
    }
}

/// An operator or a function of one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    Concat,
    /// The text, the pattern, and perhaps an escape character.
    Like,
    StartsWith,
    Coalesce,
    NullIf,
    Abs,
    Round,
    Length,
    Lower,
    Upper,
    Substr,
    Trim,
    LeftTrim,
    RightTrim,
    Replace,
    Instr,
    Hex,
    /// The characters with the given code points.
    Char,
    /// Text with its backslash escapes replaced.
    Unistr,
    Least,
    Greatest,
}

impl Function {
    /// How many arguments it takes.
    pub(crate) fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::Negate | Self::Abs | Self::Length | Self::Lower | Self::Upper | Self::Hex => {
                1..=1
            }
            Self::Unistr => 1..=1,
            Self::Char => 1..=usize::MAX,
            Self::Round | Self::Trim | Self::LeftTrim | Self::RightTrim => 1..=2,
            Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Remainder => 2..=2,
            Self::StartsWith | Self::NullIf | Self::Instr => 2..=2,
            Self::Like | Self::Substr => 2..=3,
            Self::Replace => 3..=3,
            Self::Concat | Self::Coalesce | Self::Least | Self::Greatest => 1..=usize::MAX,
        }
    }

    /// Its name or symbol in SQL, for plans and errors.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract | Self::Negate => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::Concat => "||",
            Self::Like => "like",
            Self::StartsWith => "starts with",
            Self::Coalesce => "coalesce",
            Self::NullIf => "nullif",
            Self::Abs => "abs",
            Self::Round => "round",
            Self::Length => "length",
            Self::Lower => "lower",
            Self::Upper => "upper",
            Self::Substr => "substr",
            Self::Trim => "trim",
            Self::LeftTrim => "ltrim",
            Self::RightTrim => "rtrim",
            Self::Replace => "replace",
            Self::Instr => "instr",
            Self::Hex => "hex",
            Self::Char => "char",
            Self::Unistr => "unistr",
            Self::Least => "min",
            Self::Greatest => "max",
        }
    }
}

/// A function of all the rows in a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aggregate {
    Count,
    Sum,
    Min,
    Max,
    Avg,
}

impl Aggregate {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Min => "min",
            Self::Max => "max",
            Self::Avg => "avg",
        }
    }
}

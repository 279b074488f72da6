//! The values in a row, and their types.

use std::cmp::Ordering;
use std::fmt;

/// The most characters or bytes of one value that a message shows.
const SHOWN: usize = 60;
/// The most items of a list that a plan shows.
const SHOWN_ITEMS: usize = 8;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// An `i64`.
    Integer,
    /// An `f64` other than NaN. Negative zero is stored as zero.
    Float,
    /// A string, ordered by its UTF-8 bytes.
    Text,
    /// Any bytes.
    Bytes,
    /// False, which sorts first, or true.
    Boolean,
}

/// One column of one row. Rust's own types convert to it, and `None` converts to null.
///
/// `Display` writes a literal for people to read: text is quoted and escaped, and long values are cut.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value. It sorts before every other.
    #[default]
    Null,
    /// A value of [`Type::Integer`].
    Integer(i64),
    /// A value of [`Type::Float`].
    Float(f64),
    /// A value of [`Type::Text`].
    Text(String),
    /// A value of [`Type::Bytes`].
    Bytes(Vec<u8>),
    /// A value of [`Type::Boolean`].
    Boolean(bool),
}

impl Value {
    /// Whether this is [`Value::Null`].
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn kind(&self) -> Option<Type> {
        match self {
            Self::Null => None,
            Self::Integer(_) => Some(Type::Integer),
            Self::Float(_) => Some(Type::Float),
            Self::Text(_) => Some(Type::Text),
            Self::Bytes(_) => Some(Type::Bytes),
            Self::Boolean(_) => Some(Type::Boolean),
        }
    }

    pub(crate) fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Text(text) => Some(text.as_bytes()),
            Self::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// SQL's comparison, which has no answer for a null.
    #[inline]
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Some(a.cmp(b)),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b),
            (Self::Text(a), Self::Text(b)) => Some(a.cmp(b)),
            (Self::Bytes(a), Self::Bytes(b)) => Some(a.cmp(b)),
            (Self::Boolean(a), Self::Boolean(b)) => Some(a.cmp(b)),
            (Self::Integer(a), Self::Float(b)) => compare_exactly(*a, *b),
            (Self::Float(a), Self::Integer(b)) => compare_exactly(*b, *a).map(Ordering::reverse),
            _ => None,
        }
    }

    /// For sorting values that can all be compared, and for searching them. A null is never found.
    #[inline]
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        self.compare(other).unwrap_or(Ordering::Less)
    }

    /// The length of text or bytes. No other value has anything on the heap.
    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        self.as_bytes().map_or(0, <[u8]>::len)
    }

    /// Whether one of the `sorted` values is equal to it.
    #[inline]
    pub(crate) fn is_among(&self, sorted: &[Self]) -> bool {
        sorted.binary_search_by(|other| other.order(self)).is_ok()
    }

    /// The result of a computation: NaN is null, and -0 is 0.
    #[inline]
    pub(crate) fn from_float(float: f64) -> Self {
        if float.is_nan() { Self::Null } else { Self::Float(float + 0.0) }
    }

    /// A number as the nearest float.
    #[inline]
    pub(crate) fn as_float(&self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(*integer as f64),
            Self::Float(float) => Some(*float),
            _ => None,
        }
    }

    /// The equal value of type `kind`, if there is one. False is 0, and true is 1.
    pub(crate) fn exactly(&self, kind: Type) -> Option<Self> {
        let converted = match (self, kind) {
            _ if self.kind().is_none_or(|own| own == kind) => return Some(self.clone()),
            (Self::Boolean(boolean), _) => return Self::Integer((*boolean).into()).exactly(kind),
            (Self::Integer(integer), Type::Float) => Self::Float(*integer as f64),
            (Self::Float(float), Type::Integer) => Self::Integer(*float as i64),
            (_, Type::Boolean) => {
                let number = self.as_float().filter(|number| [0.0, 1.0].contains(number))?;
                return Some(Self::Boolean(number == 1.0));
            }
            _ => return None,
        };
        (converted.compare(self) == Some(Ordering::Equal)).then_some(converted)
    }

    /// Makes this the value that a column of type `kind` would hold, if there is one.
    #[inline]
    pub(crate) fn conform(&mut self, kind: Type) -> bool {
        match (&mut *self, kind) {
            (Self::Float(float), Type::Float) => {
                // This turns -0 into 0, so that equal values have equal keys.
                *float += 0.0;
                !float.is_nan()
            }
            (Self::Integer(_), Type::Float) => {
                self.exactly(kind).map(|float| *self = float).is_some()
            }
            (value, _) => value.kind().is_none_or(|own| own == kind),
        }
    }
}

/// A float cannot hold every integer, so where rounding makes them equal they are compared as integers.
fn compare_exactly(integer: i64, float: f64) -> Option<Ordering> {
    let rounded = (integer as f64).partial_cmp(&float)?;
    Some(rounded.then_with(|| i128::from(integer).cmp(&(float as i128))))
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Integer => "integer",
            Self::Float => "float",
            Self::Text => "text",
            Self::Bytes => "bytes",
            Self::Boolean => "boolean",
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Null => "null".into(),
            Self::Integer(integer) => integer.to_string(),
            Self::Float(float) => format!("{float:?}"),
            Self::Boolean(boolean) => boolean.to_string(),
            Self::Text(text) => match text.char_indices().nth(SHOWN) {
                Some((end, _)) => format!("{:?}...", &text[..end]),
                None => format!("{text:?}"),
            },
            Self::Bytes(bytes) if bytes.len() > SHOWN => {
                format!("b\"{}\"...", bytes[..SHOWN].escape_ascii())
            }
            Self::Bytes(bytes) => format!("b\"{}\"", bytes.escape_ascii()),
        })
    }
}

/// The items with commas between them.
pub(crate) fn listed(items: impl IntoIterator<Item: fmt::Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// The first few items, and how many more there are.
pub(crate) fn abridged(
    items: impl ExactSizeIterator<Item: fmt::Display>,
    separator: &str,
) -> String {
    let more = items.len().saturating_sub(SHOWN_ITEMS);
    let shown = items.take(SHOWN_ITEMS).map(|item| item.to_string());
    shown.chain((more > 0).then(|| format!("{more} more"))).collect::<Vec<_>>().join(separator)
}

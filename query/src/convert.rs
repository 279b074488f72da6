//! Conversions between values and Rust's own types.

use crate::value::Value;

macro_rules! into_value {
    ($($variant:ident: $($from:ty),*;)*) => {$($(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*)*};
}

into_value! {
    Integer: i64, i32, i16, i8, u32, u16, u8;
    Float: f64, f32;
    Text: String, &String, &str;
    Bytes: Vec<u8>, &[u8];
    Boolean: bool;
}

impl<const N: usize> From<&[u8; N]> for Value {
    fn from(bytes: &[u8; N]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl From<&Value> for Value {
    fn from(value: &Value) -> Self {
        value.clone()
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, T::into)
    }
}

/// The values of a row or a key, in the order of their columns: a tuple of up to 16, an array, a
/// `Vec` or a slice. Implement it to insert a type of your own.
pub trait IntoValues {
    /// The values.
    fn into_values(self) -> Vec<Value>;
}

impl<T: Into<Value>> IntoValues for Vec<T> {
    fn into_values(self) -> Vec<Value> {
        self.into_iter().map(T::into).collect()
    }
}

impl<T: Into<Value>, const N: usize> IntoValues for [T; N] {
    fn into_values(self) -> Vec<Value> {
        self.map(T::into).into()
    }
}

/// No values, for a statement that has no parameters.
impl IntoValues for () {
    fn into_values(self) -> Vec<Value> {
        Vec::new()
    }
}

impl IntoValues for &[Value] {
    fn into_values(self) -> Vec<Value> {
        self.to_vec()
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Into<Value>, $($rest: Into<Value>),*> IntoValues for ($first, $($rest),*) {
            #[expect(non_snake_case, reason = "each value is named after its type")]
            fn into_values(self) -> Vec<Value> {
                let ($first, $($rest),*) = self;
                vec![$first.into(), $($rest.into()),*]
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L M N O P);

/// A type that [`Row::get`](crate::Row::get) can return. Use an `Option` where there may be a null.
pub trait FromValue<'a>: Sized {
    /// `None` if this type cannot hold `value`.
    fn from_value(value: &'a Value) -> Option<Self>;
}

macro_rules! from_value {
    ($($($to:ty),*: $pattern:pat => $result:expr;)*) => {$($(
        impl<'a> FromValue<'a> for $to {
            fn from_value(value: &'a Value) -> Option<Self> {
                match value {
                    $pattern => $result,
                    _ => None,
                }
            }
        }
    )*)*};
}

from_value! {
    i64: Value::Integer(integer) => Some(*integer);
    i32, i16, i8, u64, u32, u16, u8, usize: Value::Integer(integer) => (*integer).try_into().ok();
    f64: Value::Float(float) => Some(*float);
    bool: Value::Boolean(boolean) => Some(*boolean);
    &'a str: Value::Text(text) => Some(text);
    String: Value::Text(text) => Some(text.clone());
    &'a [u8]: Value::Bytes(bytes) => Some(bytes);
    Vec<u8>: Value::Bytes(bytes) => Some(bytes.clone());
}

impl<'a> FromValue<'a> for &'a Value {
    fn from_value(value: &'a Value) -> Option<Self> {
        Some(value)
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Option<T> {
    fn from_value(value: &'a Value) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::from_value(value).map(Some) }
    }
}

//! Values as bytes. `docs/query-format.md` specifies the format.
//!
//! In a key, bytewise order is the order of the values, and no value's bytes begin another's. In a
//! row, strings have a length instead of escapes. The first byte tells the type in both.

use crate::value::Value;

const NULL: u8 = 0x01;
const FALSE: u8 = 0x02;
const TRUE: u8 = 0x03;
const FLOAT: u8 = 0x04;
const KEY_TEXT: u8 = 0x05;
const KEY_BYTES: u8 = 0x06;
const ROW_TEXT: u8 = 0x07;
const ROW_BYTES: u8 = 0x08;
/// The tags of -1 and 0. Each further byte of an integer takes its tag one step outwards.
const MINUS_ONE: u8 = 0x7f;
const ZERO: u8 = 0x80;
const LEAST_INTEGER: u8 = MINUS_ONE - 8;
const GREATEST_INTEGER: u8 = ZERO + 8;

/// What follows a zero byte in a key's string.
const ESCAPED: u8 = 0xff;
const END: u8 = 0x01;

const SIGN: u64 = 1 << 63;

/// Which way a column of a key runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Ascending,
    Descending,
}

impl Direction {
    /// What every byte is XORed with.
    #[inline]
    fn mask(self) -> u8 {
        match self {
            Self::Ascending => 0,
            Self::Descending => 0xff,
        }
    }

    #[inline]
    fn apply(self, bytes: &mut [u8]) {
        if self == Self::Descending {
            bytes.iter_mut().for_each(|byte| *byte = !*byte);
        }
    }
}

#[inline]
pub(crate) fn put_integer(out: &mut Vec<u8>, integer: i64) {
    let magnitude = if integer < 0 { !integer } else { integer };
    let len = 8 - (magnitude.leading_zeros() / 8) as u8;
    out.push(if integer < 0 { MINUS_ONE - len } else { ZERO + len });
    // Copying all eight bytes and cutting some off is faster than a copy of varying length.
    let end = out.len() + usize::from(len);
    out.extend_from_slice(&integer.wrapping_shl(64 - 8 * u32::from(len)).to_be_bytes());
    out.truncate(end);
}

pub(crate) fn bytes_of_integer(integer: i64) -> Vec<u8> {
    let mut bytes = Vec::new();
    put_integer(&mut bytes, integer);
    bytes
}

#[inline]
pub(crate) fn put_in_row(out: &mut Vec<u8>, value: &Value) {
    let mut put_string = |tag, bytes: &[u8]| {
        out.push(tag);
        put_integer(out, bytes.len() as i64);
        out.extend_from_slice(bytes);
    };
    match value {
        Value::Text(text) => put_string(ROW_TEXT, text.as_bytes()),
        Value::Bytes(bytes) => put_string(ROW_BYTES, bytes),
        Value::Null => out.push(NULL),
        Value::Boolean(boolean) => out.push(if *boolean { TRUE } else { FALSE }),
        Value::Integer(integer) => put_integer(out, *integer),
        Value::Float(float) => {
            let bits = float.to_bits();
            out.push(FLOAT);
            out.extend_from_slice(
                &if bits & SIGN == 0 { bits | SIGN } else { !bits }.to_be_bytes(),
            );
        }
    }
}

#[inline]
pub(crate) fn put_in_key(out: &mut Vec<u8>, value: &Value, direction: Direction) {
    let start = out.len();
    if put_unended(out, value) {
        out.extend_from_slice(&[0, END]);
    } else {
        put_in_row(out, value);
    }
    direction.apply(&mut out[start..]);
}

pub(crate) fn key_of(value: &Value, direction: Direction) -> Vec<u8> {
    let mut key = Vec::new();
    put_in_key(&mut key, value, direction);
    key
}

/// What the keys of all strings that start with `prefix` start with.
pub(crate) fn key_prefix_of(prefix: &Value, direction: Direction) -> Vec<u8> {
    let mut key = Vec::new();
    put_unended(&mut key, prefix);
    direction.apply(&mut key);
    key
}

/// Writes a string without its end. Returns false for any other value.
#[inline]
fn put_unended(out: &mut Vec<u8>, value: &Value) -> bool {
    let Some(mut rest) = value.as_bytes() else { return false };
    out.push(if matches!(value, Value::Text(_)) { KEY_TEXT } else { KEY_BYTES });
    while let Some(zero) = memchr::memchr(0, rest) {
        out.extend_from_slice(&rest[..=zero]);
        out.push(ESCAPED);
        rest = &rest[zero + 1..];
    }
    out.extend_from_slice(rest);
    true
}

/// The least key after all that start with `prefix`, which must hold a tag: none is `ff`.
pub(crate) fn successor(mut prefix: Vec<u8>) -> Vec<u8> {
    while prefix.pop_if(|last| *last == 0xff).is_some() {}
    if let Some(last) = prefix.last_mut() {
        *last += 1;
    }
    prefix
}

#[inline]
fn take_number(input: &mut &[u8], len: u8, start: u64, mask: u8) -> Option<u64> {
    // Where eight bytes follow, one load spares a loop whose length cannot be predicted.
    if let (Some(eight), 1..=8) = (input.first_chunk(), len) {
        let (bits, word) =
            (8 * u32::from(len), u64::from_be_bytes(*eight) ^ u64::from_be_bytes([mask; 8]));
        *input = &input[usize::from(len)..];
        return Some(start.unbounded_shl(bits) | word >> (64 - bits));
    }
    let bytes = input.split_off(..usize::from(len))?;
    Some(bytes.iter().fold(start, |number, byte| number << 8 | u64::from(byte ^ mask)))
}

#[inline]
fn take_integer_after(tag: u8, input: &mut &[u8], mask: u8) -> Option<i64> {
    let number = match tag {
        ZERO..=GREATEST_INTEGER => take_number(input, tag - ZERO, 0, mask),
        LEAST_INTEGER..=MINUS_ONE => take_number(input, MINUS_ONE - tag, u64::MAX, mask),
        _ => None,
    };
    number.map(|number| number as i64)
}

#[inline]
pub(crate) fn take_integer(input: &mut &[u8]) -> Option<i64> {
    take_integer_after(*input.split_off_first()?, input, 0)
}

/// Bytes that follow their length.
#[inline]
pub(crate) fn take_counted<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::try_from(take_integer(input)?).ok()?;
    input.split_off(..len)
}

/// Passes a key's string to `piece`, in pieces that are still masked.
fn take_escaped(input: &mut &[u8], mask: u8, mut piece: impl FnMut(&[u8])) -> Option<()> {
    loop {
        let zero = memchr::memchr(mask, input)?;
        let taken = input.split_off(..zero + 2)?;
        match taken[zero + 1] ^ mask {
            ESCAPED => piece(&taken[..=zero]),
            END => {
                piece(&taken[..zero]);
                return Some(());
            }
            _ => return None,
        }
    }
}

/// Reads a value of either form into `value`, whose allocation it reuses. `None` means damage.
#[inline]
pub(crate) fn take(input: &mut &[u8], direction: Direction, value: &mut Value) -> Option<()> {
    let mask = direction.mask();
    let new = match *input.split_off_first()? ^ mask {
        NULL => Value::Null,
        FALSE => Value::Boolean(false),
        TRUE => Value::Boolean(true),
        FLOAT => {
            let bits = take_number(input, 8, 0, mask)?;
            Value::Float(f64::from_bits(if bits & SIGN == 0 { !bits } else { bits ^ SIGN }))
        }
        tag @ KEY_TEXT..=ROW_BYTES => return take_string(tag, input, direction, value),
        tag => Value::Integer(take_integer_after(tag, input, mask)?),
    };
    *value = new;
    Some(())
}

/// The same, for when there is no allocation to reuse.
pub(crate) fn take_value(input: &mut &[u8], direction: Direction) -> Option<Value> {
    let mut value = Value::Null;
    take(input, direction, &mut value).map(|()| value)
}

fn take_string(tag: u8, input: &mut &[u8], direction: Direction, value: &mut Value) -> Option<()> {
    let mut bytes = match std::mem::take(value) {
        Value::Text(text) => text.into_bytes(),
        Value::Bytes(bytes) => bytes,
        _ => Vec::new(),
    };
    bytes.clear();
    if tag >= ROW_TEXT {
        bytes.extend_from_slice(take_counted(input)?);
    } else {
        take_escaped(input, direction.mask(), |piece| bytes.extend_from_slice(piece))?;
        direction.apply(&mut bytes);
    }
    *value = match tag {
        KEY_TEXT | ROW_TEXT => Value::Text(String::from_utf8(bytes).ok()?),
        _ => Value::Bytes(bytes),
    };
    Some(())
}

#[inline]
pub(crate) fn skip(input: &mut &[u8], direction: Direction) -> Option<()> {
    let len = match *input.split_off_first()? ^ direction.mask() {
        NULL | FALSE | TRUE => 0,
        FLOAT => 8,
        KEY_TEXT | KEY_BYTES => return take_escaped(input, direction.mask(), |_| ()),
        ROW_TEXT | ROW_BYTES => return take_counted(input).map(drop),
        tag @ ZERO..=GREATEST_INTEGER => tag - ZERO,
        tag @ LEAST_INTEGER..=MINUS_ONE => MINUS_ONE - tag,
        _ => return None,
    };
    input.split_off(..usize::from(len)).map(drop)
}

/// Where each of a sequence of encoded values goes in a row, if it is wanted at all.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fields(Vec<(Option<usize>, Direction)>);

impl Fields {
    pub(crate) fn new(fields: impl IntoIterator<Item = (Option<usize>, Direction)>) -> Self {
        Self(fields.into_iter().collect())
    }

    /// For when the bytes after the last wanted value are of no interest.
    pub(crate) fn trimmed(mut self) -> Self {
        while self.0.pop_if(|(slot, _)| slot.is_none()).is_some() {}
        self
    }

    /// Returns the bytes that follow.
    #[inline]
    pub(crate) fn read<'a>(&self, mut input: &'a [u8], row: &mut [Value]) -> Option<&'a [u8]> {
        for &(slot, direction) in &self.0 {
            match slot {
                Some(slot) => take(&mut input, direction, &mut row[slot])?,
                None => skip(&mut input, direction)?,
            }
        }
        Some(input)
    }
}

#[cfg(test)]
mod tests {
    use super::Direction::{Ascending, Descending};
    use super::*;

    fn ascending_values() -> Vec<Vec<Value>> {
        let powers = (0..63).flat_map(|shift| [-1, 0, 1].map(|step| (1_i64 << shift) + step));
        let mut integers: Vec<_> =
            powers.flat_map(|n| [n, -n]).chain([i64::MIN, i64::MAX]).collect();
        integers.sort_unstable();
        integers.dedup();
        let floats = [-f64::INFINITY, f64::MIN, -1.5, -5e-324, 0.0, 5e-324, 1.0, f64::INFINITY];
        let bytes: [&[u8]; 9] =
            [b"", b"\0", b"\0\0", b"\0\x01", b"\0\xff", b"\x01", b"a\0b", b"\xff", b"\xff\0"];
        vec![
            integers.into_iter().map(Value::from).collect(),
            floats.map(Value::from).into(),
            bytes.map(Value::from).into(),
            ["", "\0", "a", "a\0", "a\u{1}", "ab", "é"].map(Value::from).into(),
            [false, true].map(Value::from).into(),
        ]
    }

    #[test]
    fn keys_sort_as_their_values_do_whatever_follows_them() {
        for mut values in ascending_values() {
            values.insert(0, Value::Null);
            for pair in values.windows(2) {
                let [low, high] = [0, 1].map(|at| key_of(&pair[at], Ascending));
                assert!(successor(low) <= high, "{pair:?}");
                let [low, high] = [1, 0].map(|at| key_of(&pair[at], Descending));
                assert!(successor(low) <= high, "{pair:?} descending");
            }
        }
    }

    #[test]
    fn values_come_back_and_truncated_ones_do_not() {
        for value in ascending_values().concat() {
            let mut in_row = Vec::new();
            put_in_row(&mut in_row, &value);
            let in_key = |direction| (key_of(&value, direction), direction);
            for (bytes, direction) in [in_key(Ascending), in_key(Descending), (in_row, Ascending)] {
                let (mut read, mut skipped, mut found) = (&bytes[..], &bytes[..], "old".into());
                take(&mut read, direction, &mut found).unwrap();
                skip(&mut skipped, direction).unwrap();
                assert_eq!((&found, read.len(), skipped.len()), (&value, 0, 0));
                let mut followed = &[&bytes[..], &[0x55; 8]].concat()[..];
                take(&mut followed, direction, &mut found).unwrap();
                assert_eq!((&found, followed.len()), (&value, 8));
                for len in 0..bytes.len() {
                    assert_eq!(take(&mut &bytes[..len], direction, &mut found), None);
                    assert_eq!(skip(&mut &bytes[..len], direction), None);
                }
            }
        }
    }
}

//! Base-128 integers, and byte strings prefixed by their length in that form.
//!
//! Each `take` function advances its input past what it read.

#[inline]
pub(crate) fn put(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline]
pub(crate) fn take(input: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for (index, &byte) in input.iter().enumerate().take(10) {
        value |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            *input = &input[index + 1..];
            return (index < 9 || byte <= 1).then_some(value);
        }
    }
    None
}

/// A length, which the format limits to 32 bits.
#[inline]
pub(crate) fn take_len(input: &mut &[u8]) -> Option<usize> {
    if let &[short @ ..0x80, ref rest @ ..] = *input {
        *input = rest;
        return Some(short.into());
    }
    usize::try_from(u32::try_from(take(input)?).ok()?).ok()
}

#[inline]
pub(crate) fn take_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_len(input)?;
    input.split_off(..len)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_round_trip_and_every_truncation_is_refused() {
        for value in (0..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit, u64::MAX >> bit]) {
            let mut bytes = Vec::new();
            put(&mut bytes, value);
            assert_eq!(take(&mut &bytes[..]), Some(value));
            assert!((0..bytes.len()).all(|len| take(&mut &bytes[..len]).is_none()));
        }
    }

    #[test]
    fn values_past_64_bits_are_refused() {
        let mut bytes = [0xff; 11];
        assert_eq!(take(&mut &bytes[..]), None);
        bytes[9] = 2;
        assert_eq!(take(&mut &bytes[..]), None);
    }
}

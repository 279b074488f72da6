//! Base64 as in RFC 4648, with padding.

const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const NO_DIGIT: u8 = 0xff;
const VALUES: [u8; 256] = {
    let (mut values, mut value) = ([NO_DIGIT; 256], 0);
    while value < DIGITS.len() {
        values[DIGITS[value] as usize] = value as u8;
        value += 1;
    }
    values
};

fn digits([a, b, c]: [u8; 3]) -> [u8; 4] {
    let bits = u32::from_be_bytes([0, a, b, c]);
    [18, 12, 6, 0].map(|shift| DIGITS[(bits >> shift & 63) as usize])
}

pub(super) fn put(out: &mut Vec<u8>, bytes: &[u8]) {
    let (groups, rest) = bytes.as_chunks();
    out.extend(groups.iter().flat_map(|&group| digits(group)));
    if !rest.is_empty() {
        let mut group = [0; 3];
        group[..rest.len()].copy_from_slice(rest);
        let mut last = digits(group);
        last[rest.len() + 1..].fill(b'=');
        out.extend_from_slice(&last);
    }
}

fn group(digits: [u8; 4]) -> Option<[u8; 3]> {
    let [a, b, c, d] = digits.map(|digit| VALUES[usize::from(digit)]);
    ((a | b | c | d) != NO_DIGIT).then_some([a << 2 | b >> 4, b << 4 | c >> 2, c << 6 | d])
}

pub(super) fn decode(text: &[u8]) -> Option<Vec<u8>> {
    let (groups, []) = text.as_chunks() else { return None };
    let mut bytes = Vec::with_capacity(3 * groups.len());
    let Some((&last, groups)) = groups.split_last() else { return Some(bytes) };
    for &digits in groups {
        bytes.extend_from_slice(&group(digits)?);
    }
    let (last, len) = match last {
        [a, b, b'=', b'='] => ([a, b, b'A', b'A'], 1),
        [a, b, c, b'='] => ([a, b, c, b'A'], 2),
        whole => (whole, 3),
    };
    bytes.extend_from_slice(&group(last)?[..len]);
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_texts_go_both_ways_and_malformed_ones_are_refused() {
        for (bytes, text) in [
            (&b""[..], ""),
            (b"f", "Zg=="),
            (b"fo", "Zm8="),
            (b"foobar", "Zm9vYmFy"),
            (b"\xfb\xff\xbf\0", "+/+/AA=="),
        ] {
            let mut out = Vec::new();
            put(&mut out, bytes);
            assert_eq!((&out[..], &decode(&out).unwrap()[..]), (text.as_bytes(), bytes));
        }
        for text in ["Zg", "Zg=", "Z===", "Zg==Zg==", "Zm 8", "Zm\u{e9}"] {
            assert_eq!(decode(text.as_bytes()), None, "{text}");
        }
    }
}

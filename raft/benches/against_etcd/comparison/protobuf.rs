//! As much of the Protocol Buffers wire format as etcd's messages need. Anything else panics.

use bytes::{Buf, Bytes};

const VARINT: u64 = 0;
const LENGTH_DELIMITED: u64 = 2;

/// A message whose fields 1, 2 and so on are these bytes.
pub(super) fn message(fields: &[&[u8]]) -> Vec<u8> {
    let mut message = Vec::with_capacity(fields.iter().map(|field| field.len() + 6).sum());
    for (number, field) in (1..).zip(fields) {
        put_varint(&mut message, number << 3 | LENGTH_DELIMITED);
        put_varint(&mut message, field.len() as u64);
        message.extend_from_slice(field);
    }
    message
}

/// A field that has its default value is not sent, and gives `None`.
pub(super) fn integer_field(message: &Bytes, number: u64) -> Option<u64> {
    Some(take_varint(&mut after_tag(message, number << 3 | VARINT)?))
}

pub(super) fn bytes_field(message: &Bytes, number: u64) -> Option<Bytes> {
    let mut rest = after_tag(message, number << 3 | LENGTH_DELIMITED)?;
    let len = take_varint(&mut rest) as usize;
    Some(rest.slice(..len))
}

fn after_tag(message: &Bytes, wanted: u64) -> Option<Bytes> {
    let mut rest = message.clone();
    while !rest.is_empty() {
        let tag = take_varint(&mut rest);
        if tag == wanted {
            return Some(rest);
        }
        let number = take_varint(&mut rest);
        match tag & 7 {
            VARINT => {}
            LENGTH_DELIMITED => rest.advance(number as usize),
            other => panic!("a field of wire type {other}"),
        }
    }
    None
}

fn put_varint(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn take_varint(bytes: &mut Bytes) -> u64 {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = bytes.get_u8();
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number;
        }
        shift += 7;
    }
}

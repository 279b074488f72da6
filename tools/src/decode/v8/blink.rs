//! The objects of the web platform that a page can store.

use super::graph::{Node, Object};
use crate::decode::error::Result;
use crate::decode::input::Input;
use crate::decode::text::Text;

type Fields<'a> = Vec<(&'static str, Node<'a>)>;

const POINT: &[&str] = &["x", "y", "z", "w"];
const RECT: &[&str] = &["x", "y", "width", "height"];
const QUAD: &[&str] = &[
    "x1", "y1", "z1", "w1", "x2", "y2", "z2", "w2", "x3", "y3", "z3", "w3", "x4", "y4", "z4", "w4",
];
const MATRIX_2D: &[&str] = &["a", "b", "c", "d", "e", "f"];
const MATRIX: &[&str] = &[
    "m11", "m12", "m13", "m14", "m21", "m22", "m23", "m24", "m31", "m32", "m33", "m34", "m41",
    "m42", "m43", "m44",
];

/// Reads the object that `tag` begins. `version` is Blink's.
pub(super) fn object<'a>(tag: u8, input: &mut Input<'a>, version: u64) -> Result<Object<'a>> {
    let (class, fields) = match tag {
        b'i' | b'e' => return input.varint().map(Object::Blob),
        b'L' => {
            let indexes = (0..input.varint()?).map(|_| input.varint());
            return indexes.collect::<Result<_>>().map(Object::FileList);
        }
        b'Q' | b'W' => ("DOMPoint", doubles(input, POINT)?),
        b'E' | b'R' => ("DOMRect", doubles(input, RECT)?),
        b'T' => ("DOMQuad", doubles(input, QUAD)?),
        b'I' | b'O' => ("DOMMatrix", doubles(input, MATRIX_2D)?),
        b'Y' | b'U' => ("DOMMatrix", doubles(input, MATRIX)?),
        b'#' => ("ImageData", image(input, version, 0)?),
        b'g' => ("ImageBitmap", image(input, version, 2)?),
        b'K' => ("CryptoKey", crypto_key(input)?),
        b'k' => ("RTCCertificate", strings(input, &["private_key", "certificate"])?),
        b'x' => ("DOMException", strings(input, &["name", "message", "stack"])?),
        b'd' => {
            let _type = input.varint()?;
            ("DOMFileSystem", strings(input, &["name", "root"])?)
        }
        b'n' => ("FileSystemFileHandle", handle(input)?),
        b'N' => ("FileSystemDirectoryHandle", handle(input)?),
        _ => return Err(input.error(format_args!("Blink's tag {tag:#04x} is not known"))),
    };
    Ok(Object::Platform { class, fields })
}

fn doubles<'a>(input: &mut Input<'a>, names: &[&'static str]) -> Result<Fields<'a>> {
    names.iter().map(|&name| Ok((name, Node::Number(input.double()?)))).collect()
}

fn strings<'a>(input: &mut Input<'a>, names: &[&'static str]) -> Result<Fields<'a>> {
    names.iter().map(|&name| Ok((name, Node::String(Text::Utf8(input.counted()?))))).collect()
}

fn skip_numbers(input: &mut Input<'_>, count: usize) -> Result<()> {
    (0..count).try_for_each(|_| input.varint().map(drop))
}

fn handle<'a>(input: &mut Input<'a>) -> Result<Fields<'a>> {
    let fields = strings(input, &["name"])?;
    skip_numbers(input, 1).map(|()| fields)
}

/// Settings such as the colour space come first: tagged, or `old_settings` numbers before version 18.
fn image<'a>(input: &mut Input<'a>, version: u64, old_settings: usize) -> Result<Fields<'a>> {
    const PARAMETRIC_COLOUR_SPACE: u64 = 7;
    if version < 18 {
        skip_numbers(input, old_settings)?;
    } else {
        loop {
            match input.varint()? {
                0 => break,
                PARAMETRIC_COLOUR_SPACE => drop(input.take(16 * 8)?),
                _ => skip_numbers(input, 1)?,
            }
        }
    }
    Ok(vec![
        ("width", Node::Number(input.varint()? as f64)),
        ("height", Node::Number(input.varint()? as f64)),
        ("data", Node::Bytes(input.counted()?)),
    ])
}

/// The family of the algorithm decides how many parameters come before the usages and the key.
fn crypto_key<'a>(input: &mut Input<'a>) -> Result<Fields<'a>> {
    let (family, parameters) = match input.byte()? {
        1 => ("AES", 2),
        2 => ("HMAC", 2),
        4 => {
            skip_numbers(input, 3)?;
            let _exponent = input.counted()?;
            ("RSA", 1)
        }
        5 => ("EC", 3),
        6 => ("KDF", 1),
        7 => ("Ed25519", 2),
        8 => ("X25519", 2),
        // Every newer algorithm: its number, and then the type of the key.
        9 => match input.varint()? {
            20 => ("ChaCha20-Poly1305", 1),
            21..=23 => ("ML-DSA", 1),
            24..=26 => ("ML-KEM", 1),
            _ => ("unknown", 1),
        },
        _ => return Err(input.error("a CryptoKey has an unknown algorithm")),
    };
    skip_numbers(input, parameters + 1)?;
    let family = Node::String(Text::Utf8(family.as_bytes()));
    Ok(vec![("algorithm", family), ("data", Node::Bytes(input.counted()?))])
}

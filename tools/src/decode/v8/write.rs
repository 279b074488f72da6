//! From a graph to JSON.

use num_bigint::BigUint;

use super::graph::{Graph, Node, Object};
use crate::decode::error::Result;
use crate::decode::value::Writer;
use crate::escape;

/// Writes the blob at an index in a value's list of blobs.
pub(in crate::decode) type WriteBlob<'a> = &'a dyn Fn(u64, &mut Writer) -> Result<()>;

/// Finding decimal digits takes more than linear time, so a longer integer is written in hex.
const LONGEST_DECIMAL: usize = 1 << 10;
/// In the order in which JavaScript shows them, each with its bit.
const REGEXP_FLAGS: [(char, u8); 9] =
    [('d', 7), ('g', 0), ('i', 1), ('l', 6), ('m', 2), ('s', 5), ('u', 4), ('v', 8), ('y', 3)];

pub(super) fn graph(graph: &Graph<'_>, write_blob: WriteBlob<'_>, out: &mut Writer) -> Result<()> {
    Walk { objects: &graph.objects, write_blob, path: Vec::new() }.node(graph.root, out)
}

/// An object that is met twice is written twice, unless it lies inside itself.
struct Walk<'a> {
    objects: &'a [Object<'a>],
    write_blob: WriteBlob<'a>,
    /// The objects that are being written, the outermost first.
    path: Vec<usize>,
}

impl Walk<'_> {
    fn node(&mut self, node: Node<'_>, out: &mut Writer) -> Result<()> {
        match node {
            Node::Undefined => out.tagged("$undefined", |out| out.literal(1)),
            Node::Null => out.literal("null"),
            Node::Boolean(value) => out.literal(value),
            Node::Number(number) => out.number(number),
            Node::BigInt { is_negative, magnitude } => {
                out.tagged("$bigint", |out| out.string(&big_integer(is_negative, magnitude)))
            }
            Node::String(text) => out.text(text),
            Node::Bytes(bytes) => out.buffer(bytes),
            Node::Object(index) => {
                if let Some(steps) = self.path.iter().rev().position(|&open| open == index) {
                    return out.tagged("$cycle", |out| out.literal(steps + 1));
                }
                self.path.push(index);
                self.object(&self.objects[index], out)?;
                self.path.pop();
                Ok(())
            }
        }
    }

    fn object(&mut self, object: &Object<'_>, out: &mut Writer) -> Result<()> {
        match object {
            Object::Unfinished => Err("an object is unfinished".into()),
            Object::Plain { properties } => out.object(|out| self.properties(properties, out)),
            Object::Array { length, elements, properties } => {
                self.array(*length, elements, properties, out)
            }
            Object::Boxed(node) => self.node(*node, out),
            Object::Date(milliseconds) => out.date(*milliseconds),
            Object::RegExp { pattern, flags } => {
                let set = REGEXP_FLAGS.iter().filter(|(_, bit)| flags >> bit & 1 == 1);
                let flags: String = set.map(|(letter, _)| letter).collect();
                out.tagged("$regexp", |out| out.string(&format!("/{}/{flags}", pattern.lossy())))
            }
            Object::Map(nodes) => out
                .tagged("$map", |out| out.list(nodes.chunks(2), |out, pair| self.list(pair, out))),
            Object::Set(nodes) => out.tagged("$set", |out| self.list(nodes, out)),
            Object::Buffer(bytes) => out.buffer(bytes),
            Object::View { class, bytes } => view(*class, bytes, out),
            Object::Error { name, fields } => out.object(|out| {
                out.field("$error")?.string(name)?;
                self.fields(fields, out)
            }),
            Object::Blob(index) => (self.write_blob)(*index, out),
            Object::FileList(indexes) => out.list(indexes, |out, &it| (self.write_blob)(it, out)),
            Object::Platform { class, fields } => {
                out.tagged(&format!("${class}"), |out| out.object(|out| self.fields(fields, out)))
            }
        }
    }

    fn list(&mut self, nodes: &[Node<'_>], out: &mut Writer) -> Result<()> {
        out.list(nodes, |out, &node| self.node(node, out))
    }

    fn fields(&mut self, fields: &[(&str, Node<'_>)], out: &mut Writer) -> Result<()> {
        fields.iter().try_for_each(|&(name, node)| self.node(node, out.field(name)?))
    }

    fn properties(&mut self, properties: &[Node<'_>], out: &mut Writer) -> Result<()> {
        for &[name, value] in properties.as_chunks().0 {
            let out = match name {
                Node::String(text) => out.field_of_text(text)?,
                Node::Number(number) => out.field(&number.to_string())?,
                _ => return Err("a property's name is neither a string nor a number".into()),
            };
            self.node(value, out)?;
        }
        Ok(())
    }

    /// V8 stores an array as sparse if it ever had a hole, as `new Array(3).fill(0)` did.
    fn array(
        &mut self,
        length: u64,
        elements: &[Node<'_>],
        properties: &[Node<'_>],
        out: &mut Writer,
    ) -> Result<()> {
        let pairs = properties.as_chunks::<2>().0;
        let is_element = |(index, [name, _]): (usize, &[Node<'_>; 2])| matches!(*name, Node::Number(number) if number == index as f64);
        if (elements.len() + pairs.len()) as u64 == length
            && (elements.len()..).zip(pairs).all(is_element)
        {
            let nodes = elements.iter().chain(pairs.iter().map(|[_, value]| value));
            return out.list(nodes, |out, &node| self.node(node, out));
        }
        out.object(|out| {
            out.field("$array")?.object(|out| {
                for (index, &node) in elements.iter().enumerate() {
                    self.node(node, out.field(&index.to_string())?)?;
                }
                self.properties(properties, out)
            })?;
            out.field("length")?.literal(length)
        })
    }
}

fn big_integer(is_negative: bool, magnitude: &[u8]) -> String {
    let (sign, number) = (if is_negative { "-" } else { "" }, BigUint::from_bytes_le(magnitude));
    match magnitude.len() {
        0..=LONGEST_DECIMAL => format!("{sign}{number}"),
        _ => format!("{sign}0x{}", escape::hex(&number.to_bytes_be())),
    }
}

fn view(class: u8, bytes: &[u8], out: &mut Writer) -> Result<()> {
    fn typed<const N: usize>(
        tag: &str,
        bytes: &[u8],
        out: &mut Writer,
        write: impl Fn(&mut Writer, [u8; N]) -> Result<()>,
    ) -> Result<()> {
        out.note_binary(bytes);
        out.tagged(tag, |out| out.list(bytes.as_chunks().0.iter().copied(), write))
    }
    match class {
        b'?' => typed("$DataView", bytes, out, |out, [it]| out.literal(it)),
        b'B' => typed("$Uint8Array", bytes, out, |out, [it]| out.literal(it)),
        b'C' => typed("$Uint8ClampedArray", bytes, out, |out, [it]| out.literal(it)),
        b'b' => typed("$Int8Array", bytes, out, |out, it| out.literal(i8::from_le_bytes(it))),
        b'W' => typed("$Uint16Array", bytes, out, |out, it| out.literal(u16::from_le_bytes(it))),
        b'w' => typed("$Int16Array", bytes, out, |out, it| out.literal(i16::from_le_bytes(it))),
        b'D' => typed("$Uint32Array", bytes, out, |out, it| out.literal(u32::from_le_bytes(it))),
        b'd' => typed("$Int32Array", bytes, out, |out, it| out.literal(i32::from_le_bytes(it))),
        b'Q' => typed("$BigUint64Array", bytes, out, |out, it| out.literal(u64::from_le_bytes(it))),
        b'q' => typed("$BigInt64Array", bytes, out, |out, it| out.literal(i64::from_le_bytes(it))),
        b'h' => typed("$Float16Array", bytes, out, |out, it| out.number(half(it))),
        b'f' => {
            typed("$Float32Array", bytes, out, |out, it| out.number(f32::from_le_bytes(it).into()))
        }
        b'F' => typed("$Float64Array", bytes, out, |out, it| out.number(f64::from_le_bytes(it))),
        _ => Err(format!("V8's format has no typed array {class:#04x}")),
    }
}

/// IEEE 754's binary16: a sign, five bits of exponent and ten of fraction.
fn half(bytes: [u8; 2]) -> f64 {
    let bits = u16::from_le_bytes(bytes);
    let (exponent, fraction) = (bits >> 10 & 31, f64::from(bits & 1023) / 1024.0);
    let magnitude = match exponent {
        0 => fraction / f64::from(1 << 14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * f64::from(1 << exponent) / f64::from(1 << 15),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

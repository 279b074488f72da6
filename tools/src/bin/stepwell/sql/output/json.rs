//! Rows as JSON Lines.

use std::collections::HashSet;

use stepwell_query::Value;
use stepwell_tools::escape;

use super::layout::{Layout, literal};

pub(super) struct Json {
    names: Vec<String>,
}

impl Json {
    /// A repeated name gets a number, as in `id:1`, since most parsers keep one value for a name.
    pub(super) fn new(columns: &[String]) -> Self {
        let mut names = columns.to_vec();
        let mut taken: HashSet<_> = columns.iter().cloned().collect();
        for (at, name) in columns.iter().enumerate() {
            let mut number = 0;
            while columns[..at].contains(name) && !taken.insert(names[at].clone()) {
                number += 1;
                names[at] = format!("{name}:{number}");
            }
        }
        Self { names }
    }
}

impl Layout for Json {
    fn push(&mut self, out: &mut Vec<u8>, row: &[Value]) {
        out.push(b'{');
        for (column, (name, value)) in self.names.iter().zip(row).enumerate() {
            out.extend((column > 0).then_some(b','));
            escape::put_json(out, name);
            out.push(b':');
            match value {
                Value::Text(text) => escape::put_json(out, text),
                Value::Bytes(bytes) => put_tagged(out, "hex", &escape::hex(bytes)),
                Value::Float(float) if float.is_infinite() => {
                    put_tagged(out, "float", &literal(value))
                }
                _ => out.extend_from_slice(literal(value).as_bytes()),
            }
        }
        out.extend_from_slice(b"}\n");
    }
}

/// What JSON has no type for is an object, so that it cannot be taken for text.
fn put_tagged(out: &mut Vec<u8>, tag: &str, text: &str) {
    out.push(b'{');
    escape::put_json_field(out, tag, text.as_bytes());
    out.push(b'}');
}

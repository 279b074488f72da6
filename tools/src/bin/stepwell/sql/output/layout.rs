//! What the output formats share.

use stepwell_query::Value;
use stepwell_tools::escape;

/// One result in one format.
pub(super) trait Layout {
    /// Appends a row to `out`, unless it has to be held back.
    fn push(&mut self, out: &mut Vec<u8>, row: &[Value]);

    /// Appends what has been held back.
    fn finish(&mut self, _out: &mut Vec<u8>) {}
}

/// A value other than text, as a table and CSV show it. A float has the fewest digits that give it back.
pub(super) fn literal(value: &Value) -> String {
    match value {
        Value::Float(f64::INFINITY) => "Inf".into(),
        Value::Float(f64::NEG_INFINITY) => "-Inf".into(),
        Value::Bytes(bytes) => format!("x'{}'", escape::hex(bytes)),
        _ => value.to_string(),
    }
}

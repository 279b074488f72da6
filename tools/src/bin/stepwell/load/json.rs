//! JSON Lines.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use stepwell_tools::escape;
use stepwell_tools::exit::Outcome;

use super::lines::Lines;
use super::{Pair, bad_line};

pub(super) fn next(lines: &mut Lines) -> Outcome<Option<Pair>> {
    while let Some(line) = lines.next()? {
        // Files that were joined have a byte-order mark at each seam.
        let text = line.text.trim_start_matches('\u{feff}').trim();
        if !text.is_empty() {
            let [key, value] = parse(text).map_err(|why| bad_line(line.number, why))?;
            return Ok(Some(Pair { line: line.number, key, value }));
        }
    }
    Ok(None)
}

fn parse(text: &str) -> Result<[Vec<u8>; 2], String> {
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(|error| {
        let (column, example) = (error.column().max(1), r#"{"key":"a","value":"b"}"#);
        format!("column {column}: expected one object on each line, such as {example}")
    })?;
    let mut pair = [None, None];
    for (name, raw) in fields {
        let shown = escape::excerpt(name.as_bytes(), 40);
        let (slot, bytes) = match &name.trim().to_ascii_lowercase()[..] {
            "key" => (0, literal(raw)),
            "value" => (1, literal(raw)),
            "key_hex" => (0, literal(raw).and_then(|digits| escape::unhex(&digits))),
            "value_hex" => (1, literal(raw).and_then(|digits| escape::unhex(&digits))),
            _ => return Err(format!("the field `{shown}` is neither the key nor the value")),
        };
        if pair[slot].replace(bytes.map_err(|why| format!("{shown}: {why}"))?).is_some() {
            return Err(format!("`{shown}` repeats another field"));
        }
    }
    match pair {
        [Some(key), Some(value)] => Ok([key, value]),
        [None, _] => Err("there is no `key` or `key_hex`".into()),
        _ => Err("there is no `value` or `value_hex`".into()),
    }
}

/// A string's text, and any other JSON just as it was written.
fn literal(raw: &RawValue) -> Result<Vec<u8>, String> {
    match raw.get() {
        "null" => Err("null cannot be stored".into()),
        json if json.starts_with('"') => {
            let text = serde_json::from_str::<String>(json);
            text.map(String::into_bytes).map_err(|_| "the string is not valid Unicode".into())
        }
        json => Ok(json.into()),
    }
}

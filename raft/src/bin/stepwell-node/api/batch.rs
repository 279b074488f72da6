//! The body of `POST /v1/batch`. A line of a scan is both a valid write and a valid condition.

use serde::Deserialize;
use stepwell::WriteBatch;
use stepwell_raft::Request;

use super::error::Result;
use super::threads::Threads;
use super::{body, budget};
use crate::escape;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Batch {
    #[serde(rename = "if", default)]
    conditions: Vec<Condition>,
    writes: Vec<Change>,
}

/// The key must have the value, or be absent if there is none.
#[derive(Deserialize)]
#[serde(try_from = "ConditionFields")]
struct Condition {
    key: Vec<u8>,
    value: Option<Vec<u8>>,
}

/// The key gets the value, or is deleted if there is none.
#[derive(Deserialize)]
#[serde(try_from = "ChangeFields")]
struct Change {
    key: Vec<u8>,
    value: Option<Vec<u8>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a condition")]
struct ConditionFields {
    key: Option<String>,
    key_hex: Option<String>,
    value: Option<String>,
    value_hex: Option<String>,
    #[serde(default)]
    absent: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a write")]
struct ChangeFields {
    key: Option<String>,
    key_hex: Option<String>,
    value: Option<String>,
    value_hex: Option<String>,
    #[serde(default)]
    deleted: bool,
}

/// What is wrong with some fields. Serde adds where they are.
type Fault = String;

impl TryFrom<ConditionFields> for Condition {
    type Error = Fault;

    fn try_from(fields: ConditionFields) -> std::result::Result<Self, Fault> {
        let key = bytes("key", fields.key, fields.key_hex)?.ok_or("a condition needs `key`")?;
        let value = bytes("value", fields.value, fields.value_hex)?;
        if value.is_some() == fields.absent {
            return Err(r#"a condition needs either `value` or `"absent":true`"#.into());
        }
        Ok(Self { key, value })
    }
}

impl TryFrom<ChangeFields> for Change {
    type Error = Fault;

    fn try_from(fields: ChangeFields) -> std::result::Result<Self, Fault> {
        let key = bytes("key", fields.key, fields.key_hex)?.ok_or("a write needs `key`")?;
        let value = bytes("value", fields.value, fields.value_hex)?;
        if value.is_some() == fields.deleted {
            return Err(r#"a write needs either `value` or `"deleted":true`"#.into());
        }
        Ok(Self { key, value })
    }
}

/// The bytes of the field `name`, or of its twin in hex.
fn bytes(
    name: &str,
    text: Option<String>,
    hex: Option<String>,
) -> std::result::Result<Option<Vec<u8>>, Fault> {
    match (text, hex) {
        (Some(_), Some(_)) => Err(format!("give `{name}` or `{name}_hex`, not both")),
        (text, None) => Ok(text.map(String::into_bytes)),
        (None, Some(hex)) => match hex.as_bytes().chunks(2).map(escape::hex_byte).collect() {
            None => Err(format!("`{name}_hex` must have two hex digits for each byte")),
            bytes => Ok(bytes),
        },
    }
}

/// A large body takes tens of milliseconds, for which it must not hold a thread that Raft needs.
pub(super) async fn parse(json: Vec<u8>, threads: &Threads) -> Result<Request> {
    if json.len() <= budget::SMALL {
        to_request(&json)
    } else {
        threads.run(move || to_request(&json)).await?
    }
}

fn to_request(json: &[u8]) -> Result<Request> {
    let Batch { conditions, writes } = body::parse_json(json)?;
    let mut batch = WriteBatch::new();
    for Change { key, value } in writes {
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        }
    }
    let mut request = Request::from(batch);
    for Condition { key, value } in conditions {
        request = match value {
            Some(value) => request.if_equal(key, value),
            None => request.if_absent(key),
        };
    }
    Ok(request)
}

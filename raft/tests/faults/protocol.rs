//! A call as an HTTP request, and a response as an outcome.

use std::ops::Range;

use serde_json::json;

use crate::groups::Group;
use crate::harness::{Failure, Request, Response};
use crate::history::{Call, Key, Outcome, Value};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Reads {
    Linearizable,
    Stale,
}

pub(crate) fn request(group: Group, call: &Call, reads: Reads) -> Request {
    let path = |key| format!("/v1/keys/{}", name(group, key));
    let range = |keys: &Range<Key>| {
        format!("/v1/keys?from={}&to={}", name(group, keys.start), name(group, keys.end))
    };
    match (call, reads) {
        (Call::Get(key), Reads::Linearizable) => Request::get(&path(*key)),
        (Call::Get(key), Reads::Stale) => Request::get(&(path(*key) + "?stale=true")),
        (Call::Scan(keys), Reads::Linearizable) => Request::get(&range(keys)),
        (Call::Scan(keys), Reads::Stale) => Request::get(&(range(keys) + "&stale=true")),
        (Call::Put(key, value), _) => Request::put(&path(*key), encode(*value)),
        (Call::Delete(key), _) => Request::delete(&path(*key)),
        (Call::DeleteRange(keys), _) => Request::delete(&range(keys)),
        (Call::Batch { conditions, writes }, _) => {
            let objects = |pairs: &[(Key, Option<Value>)], no_value: &str| {
                let object = |&(key, value): &(Key, Option<Value>)| match value {
                    Some(value) => json!({"key": name(group, key), "value": encode(value)}),
                    None => json!({"key": name(group, key), no_value: true}),
                };
                pairs.iter().map(object).collect::<Vec<_>>()
            };
            let (conditions, writes) = (objects(conditions, "absent"), objects(writes, "deleted"));
            Request::post("/v1/batch", json!({"if": conditions, "writes": writes}).to_string())
        }
    }
}

/// Panics on a response that no fault excuses, such as a 400.
pub(crate) fn outcome(group: Group, call: &Call, result: &Result<Response, Failure>) -> Outcome {
    let response = match result {
        Ok(response) => response,
        Err(Failure::Unanswered(_)) if call.is_write() => return Outcome::Unknown,
        Err(_) => return Outcome::Lost,
    };
    match (call, response.status) {
        (Call::Get(_), 200) => Outcome::Read(vec![Some(decode(&response.text()))]),
        (Call::Get(_), 404) => Outcome::Read(vec![None]),
        (Call::Scan(keys), 200) => Outcome::Read(scanned(group, keys, response)),
        (_, 200) => Outcome::Written,
        (Call::Batch { .. }, 412) => {
            Outcome::ConditionFailed(response.json()["failed_condition"].as_u64().unwrap() as usize)
        }
        (_, 500 | 503) => match response.json()["may_have_happened"].as_bool() {
            Some(false) => Outcome::Refused,
            Some(true) if call.is_write() => Outcome::Unknown,
            _ => panic!("{call:?} in {group:?} got {response:?}"),
        },
        _ => panic!("{call:?} in {group:?} got {response:?}"),
    }
}

fn scanned(group: Group, keys: &Range<Key>, response: &Response) -> Vec<Option<Value>> {
    let text = response.text();
    let pairs = text.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let mut pairs = pairs.peekable();
    let mut values = Vec::new();
    for key in keys.clone() {
        let pair = pairs.next_if(|pair| pair["key"] == name(group, key));
        values.push(pair.map(|pair| decode(pair["value"].as_str().unwrap())));
    }
    assert!(pairs.next().is_none(), "a scan of {keys:?} in {group:?} got {response:?}");
    values
}

fn name(group: Group, key: Key) -> String {
    format!("group-{:05}-{key}", group.0)
}

/// The number several times over, so that a damaged value does not pass for another.
fn encode(value: Value) -> String {
    format!("{value}.").repeat(8)
}

fn decode(text: &str) -> Value {
    match text.split('.').next().and_then(|number| number.parse().ok()) {
        Some(value) if encode(value) == text => value,
        _ => panic!("read {text:?}, which nobody wrote"),
    }
}

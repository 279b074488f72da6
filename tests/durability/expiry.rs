//! The workload's compaction filter. When a pair meets it is up to the engine, so the model and the
//! database are compared as if every pair already had.

use std::borrow::Cow;

use stepwell::Decision;
use stepwell_testkit::Pairs;

pub(crate) fn decide(value: &[u8]) -> Decision {
    match value {
        [0..16, ..] => Decision::Remove,
        [16..32, rest @ ..] => Decision::Replace([b"renewed", rest].concat()),
        _ => Decision::Keep,
    }
}

pub(crate) fn outcome(value: &[u8]) -> Option<Cow<'_, [u8]>> {
    match decide(value) {
        Decision::Remove => None,
        Decision::Replace(value) => Some(value.into()),
        _ => Some(value.into()),
    }
}

pub(crate) fn applied(pairs: &Pairs) -> Vec<(&Vec<u8>, Cow<'_, [u8]>)> {
    pairs.iter().filter_map(|(key, value)| Some((key, outcome(value)?))).collect()
}

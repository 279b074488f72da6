//! The model's compaction filter, which goes by the first byte of a value.

use std::borrow::Cow;

use stepwell::Decision;

/// A value that begins with this byte or a higher one is kept.
pub(super) const FIRST_KEPT: u8 = 32;

/// The filter. It keeps every value that it has replaced.
pub fn decide(value: &[u8]) -> Decision {
    match value {
        [0..16, ..] => Decision::Remove,
        [16..FIRST_KEPT, rest @ ..] => Decision::Replace([b"renewed", rest].concat()),
        _ => Decision::Keep,
    }
}

/// What is left of `value` once it has met the filter.
pub(super) fn outcome(value: &[u8]) -> Option<Cow<'_, [u8]>> {
    match decide(value) {
        Decision::Remove => None,
        Decision::Replace(value) => Some(value.into()),
        _ => Some(value.into()),
    }
}

//! Why something cannot be decoded.

use crate::escape;

/// The error is a reason in words, which is shown beside the record's stored bytes.
pub(super) type Result<T> = std::result::Result<T, String>;

/// The error for a key that fits none of a schema's layouts.
pub(super) fn foreign_key(whose: &str, key: &[u8]) -> String {
    format!("{whose} has no key like {}", escape::excerpt(key, 16))
}

//! Matching text with a `like` pattern.

use crate::error::{Error, Result};
use crate::limits::check_limit;
use crate::value::Value;

/// A match can take the pattern's length times the text's. This is SQLite's limit too.
const MAX_PATTERN_LEN: usize = 50_000;

pub(super) fn like(text: &str, pattern: &str, escape: Option<&str>) -> Result<bool> {
    check_limit(format_args!("bytes in a pattern"), pattern.len(), MAX_PATTERN_LEN)?;
    if let Some(escape) = escape.filter(|escape| escape.chars().count() != 1) {
        let escape = Value::from(escape);
        return Err(Error::invalid(format!("the escape of like is {escape}, not one character")));
    }
    Ok(matches(text, pattern, escape.and_then(|escape| escape.chars().next())))
}

fn matches(text: &str, pattern: &str, escape: Option<char>) -> bool {
    let is_same = |a: char, b: Option<char>| b.is_some_and(|b| a.eq_ignore_ascii_case(&b));
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    // Only the last `%` ever has to take more text: it can make up for any before it.
    let mut after_percent = None;
    loop {
        let is_match = match pattern.next() {
            None if text.as_str().is_empty() => return true,
            None => false,
            Some(c) if Some(c) == escape => pattern.next().is_some_and(|c| is_same(c, text.next())),
            Some('%') => {
                after_percent = Some((text.clone(), pattern.clone()));
                true
            }
            Some('_') => text.next().is_some(),
            Some(c) => is_same(c, text.next()),
        };
        if !is_match {
            let Some((untaken, rest)) = &mut after_percent else { return false };
            if untaken.next().is_none() {
                return false;
            }
            (text, pattern) = (untaken.clone(), rest.clone());
        }
    }
}

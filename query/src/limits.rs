//! Refusing names that cannot be used, and sizes that are over a limit.

use crate::error::{Error, ErrorKind, Result};

pub(crate) const MAX_NAME_LEN: usize = 255;

pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    check_limit(format_args!("bytes in the name of {what}"), name.len(), MAX_NAME_LEN)?;
    if name.is_empty() || name.contains(|c: char| c == '.' || c.is_control()) {
        let rule = "a name is not empty, and has no dots or control characters";
        return Err(Error::invalid(format!("{name:?} cannot name {what}: {rule}")));
    }
    Ok(())
}

#[inline]
pub(crate) fn check_limit(what: std::fmt::Arguments<'_>, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        let message = format!("{count} {what} are over the limit of {limit}");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Ok(())
}

//! Compare-and-swap, as an update that declines.

use crate::error::{Error, Result};
use crate::format::try_copy;

pub(super) enum NotSwapped {
    Differs,
    Failed(Error),
}

impl From<Error> for NotSwapped {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Updated = Result<Option<Vec<u8>>, NotSwapped>;

/// `try_update` runs the closure that it is given on the key.
pub(super) fn compare_and_swap(
    expected: Option<&[u8]>,
    new: Option<&[u8]>,
    try_update: impl FnOnce(&dyn Fn(Option<&[u8]>) -> Updated) -> Updated,
) -> Result<bool> {
    let change = |found: Option<&[u8]>| {
        if found != expected {
            return Err(NotSwapped::Differs);
        }
        Ok(new.map(try_copy).transpose()?)
    };
    match try_update(&change) {
        Ok(_) => Ok(true),
        Err(NotSwapped::Differs) => Ok(false),
        Err(NotSwapped::Failed(error)) => Err(error),
    }
}

//! What a file is opened for.

use std::ffi::c_int;

use crate::status::{Failure, Result};

/// By the values of `stepwell_open_*`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Sequential = 0,
    Random = 1,
    Truncate = 2,
    Append = 3,
    Lock = 4,
}

impl Mode {
    pub(super) fn from_c(number: c_int) -> Result<Self> {
        let modes = [Self::Sequential, Self::Random, Self::Truncate, Self::Append, Self::Lock];
        let mode = modes.into_iter().find(|&mode| mode as c_int == number);
        mode.ok_or_else(|| Failure::invalid(format_args!("{number} is no stepwell_open_ value")))
    }
}

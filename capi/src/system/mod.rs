//! What differs between Unix and Windows. Both files have the same functions.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
use unix as own;
#[cfg(windows)]
use windows as own;

pub(crate) use own::{
    check_writable, file_options, local_time, most_descriptors, path_from_c, path_to_c,
    test_directory,
};

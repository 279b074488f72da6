//! On Windows, a path is UTF-16, and C's bytes have to be decoded.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::fs::OpenOptions;
use std::io;
use std::mem::MaybeUninit;
use std::os::windows::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use windows_sys::Win32::Globalization::{CP_ACP, MB_ERR_INVALID_CHARS, MultiByteToWideChar};

/// Bindings pass UTF-8, which can spell every name. C++ LevelDB reads the bytes in the ANSI code
/// page, so programs written for it pass that, and its databases lie under the names read that way.
/// The code page therefore applies where UTF-8 cannot, or where only it finds something.
///
/// Bytes that are neither give the empty path, which every operation refuses.
pub(crate) fn path_from_c(bytes: &[u8]) -> PathBuf {
    let utf8 = str::from_utf8(bytes).ok().map(PathBuf::from);
    match (utf8, from_code_page(bytes)) {
        (Some(utf8), Some(ansi)) if utf8 != ansi && !utf8.exists() && ansi.exists() => ansi,
        (Some(utf8), _) => utf8,
        (None, ansi) => ansi.unwrap_or_default(),
    }
}

fn from_code_page(bytes: &[u8]) -> Option<PathBuf> {
    let len = i32::try_from(bytes.len()).ok()?;
    // No code page makes more than one UTF-16 unit of a byte.
    let mut wide = vec![0; bytes.len()];
    let (from, to) = (bytes.as_ptr(), wide.as_mut_ptr());
    // SAFETY: each buffer has `len` items.
    let written = unsafe { MultiByteToWideChar(CP_ACP, MB_ERR_INVALID_CHARS, from, len, to, len) };
    wide.truncate(usize::try_from(written).ok().filter(|&written| written > 0)?);
    Some(OsString::from_wide(&wide).into())
}

/// Always UTF-8.
pub(crate) fn path_to_c(path: &OsStr) -> Cow<'_, [u8]> {
    path.to_string_lossy().into_owned().into_bytes().into()
}

/// The temporary directory is the user's own, so the name needs no user id.
pub(crate) fn test_directory() -> PathBuf {
    std::env::temp_dir().join("leveldbtest")
}

/// Fails if `dir` is a file. Whether its access list allows a new file shows only in an attempt.
pub(crate) fn check_writable(dir: &Path) -> io::Result<()> {
    if dir.metadata()?.is_dir() {
        return Ok(());
    }
    Err(io::Error::new(io::ErrorKind::NotADirectory, "Not a directory"))
}

pub(crate) fn file_options() -> OpenOptions {
    OpenOptions::new()
}

/// A process can have millions of handles.
pub(crate) fn most_descriptors() -> usize {
    usize::MAX
}

/// `seconds` count from the start of 1970.
pub(crate) fn local_time(seconds: u64) -> libc::tm {
    let (seconds, mut time) = (seconds as _, MaybeUninit::zeroed());
    // SAFETY: both pointers are valid, and zeros are a valid `tm` should the call fail.
    unsafe {
        libc::localtime_s(time.as_mut_ptr(), &seconds);
        time.assume_init()
    }
}

//! A file that the caller has opened, and that we use through its `stepwell_file_functions_t`.

use std::io;

use crate::callbacks::State;
use crate::status::{ErrorIn, Failure};

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct FileFunctions {
    read: unsafe extern "C" fn(State, u64, *mut u8, usize, &mut ErrorIn) -> usize,
    append: unsafe extern "C" fn(State, *const u8, usize, &mut ErrorIn),
    sync: unsafe extern "C" fn(State, &mut ErrorIn),
    close: unsafe extern "C" fn(State, &mut ErrorIn),
}

/// Dropping it closes it.
pub(crate) struct CallbackFile {
    /// `None` once it is closed.
    state: Option<State>,
    functions: FileFunctions,
}

impl CallbackFile {
    /// # Safety
    ///
    /// `state` is what the functions expect, until it is closed.
    pub(crate) unsafe fn new(state: State, functions: FileFunctions) -> Self {
        Self { state: Some(state), functions }
    }

    fn state(&self) -> io::Result<State> {
        self.state.ok_or_else(|| Failure::io("the file is closed").into())
    }

    /// Asks for nothing past `size`, which LevelDB's own files take for an error.
    pub(crate) fn read_within(
        &self,
        size: u64,
        buffer: &mut [u8],
        offset: u64,
    ) -> io::Result<usize> {
        let len = size.saturating_sub(offset).min(buffer.len() as u64) as usize;
        if len == 0 {
            return Ok(0);
        }
        let (state, read) = (self.state()?, self.functions.read);
        // SAFETY: the file is open, and the buffer has room for `len` bytes.
        let len_read =
            ErrorIn::of(|e| unsafe { read(state, offset, buffer.as_mut_ptr(), len, e) })?;
        Ok(len_read.min(len))
    }

    pub(crate) fn append(&self, bytes: &[u8]) -> io::Result<()> {
        let (state, append) = (self.state()?, self.functions.append);
        // SAFETY: the file is open, and the bytes outlive the call.
        Ok(ErrorIn::of(|error| unsafe { append(state, bytes.as_ptr(), bytes.len(), error) })?)
    }

    pub(crate) fn sync(&self) -> io::Result<()> {
        let (state, sync) = (self.state()?, self.functions.sync);
        // SAFETY: the file is open.
        Ok(ErrorIn::of(|error| unsafe { sync(state, error) })?)
    }

    pub(crate) fn close(&mut self) -> io::Result<()> {
        let Some(state) = self.state.take() else { return Ok(()) };
        // SAFETY: the file was open, and nothing uses its state again.
        Ok(ErrorIn::of(|error| unsafe { (self.functions.close)(state, error) })?)
    }
}

impl Drop for CallbackFile {
    fn drop(&mut self) {
        // Whatever matters in it has been synced, and that has been checked.
        let _ = self.close();
    }
}

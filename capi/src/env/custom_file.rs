//! The files of an env of the caller's, used as LevelDB would use them.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use stepwell::{ReadFile, WriteFile};

use super::mode::Mode;
use super::session::{OpenFile, Session};

/// The last bytes of every table.
const MAGIC: [u8; 8] = 0xdb47_7524_8b80_fb57_u64.to_le_bytes();

pub(super) struct TableInput {
    file: OpenFile,
    size: u64,
}

impl TableInput {
    /// LevelDB takes a table's size from the MANIFEST. So an env may state the size of what it stores,
    /// with a nonce in front, say. The table then ends where reads end.
    pub(super) fn new(file: OpenFile, stated_size: u64) -> io::Result<Self> {
        let read = |buffer: &mut [u8], end: u64| {
            let start = end.saturating_sub(buffer.len() as u64);
            file.with(|file| file.read_within(end, buffer, start))
        };
        let ends_at = |end: u64| {
            let mut last = [0; MAGIC.len()];
            read(&mut last, end).map(|len| len == last.len() && last == MAGIC)
        };
        let at_stated_size = ends_at(stated_size);
        if !matches!(at_stated_size, Ok(true)) {
            let (mut readable, mut most) = (0, stated_size);
            while readable < most {
                let middle = most - (most - readable) / 2;
                match read(&mut [0], middle) {
                    Ok(1) => readable = middle,
                    _ => most = middle - 1,
                }
            }
            if ends_at(readable)? {
                return Ok(Self { file, size: readable });
            }
            // Either reads are failing, or the table is damaged and the engine will say how.
            at_stated_size?;
        }
        Ok(Self { file, size: stated_size })
    }
}

impl ReadFile for TableInput {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.with(|file| file.read_within(self.size, buffer, offset))
    }

    fn holds_descriptor(&self) -> bool {
        true
    }
}

/// Any file but a table, which LevelDB reads only from front to back.
pub(super) struct StreamInput {
    session: Arc<Session>,
    path: PathBuf,
    stream: Mutex<Stream>,
}

struct Stream {
    file: OpenFile,
    /// `None` after a failure.
    position: Option<u64>,
}

impl StreamInput {
    pub(super) fn new(session: Arc<Session>, path: &Path, file: OpenFile) -> Self {
        Self {
            session,
            path: path.to_owned(),
            stream: Mutex::new(Stream { file, position: Some(0) }),
        }
    }
}

impl ReadFile for StreamInput {
    fn size(&self) -> io::Result<u64> {
        self.session.file_size(&self.path)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut stream = self.stream.lock().unwrap_or_else(PoisonError::into_inner);
        let position = stream.position.take();
        if position.is_none_or(|position| offset < position) {
            stream.file = self.session.open(&self.path, Mode::Sequential)?;
        }
        let len = stream.file.with(|file| file.read_within(u64::MAX, buffer, offset))?;
        // A skip that met the end of the file has stopped at an unknown place.
        if len > 0 || position == Some(offset) {
            stream.position = Some(offset + len as u64);
        }
        Ok(len)
    }

    fn holds_descriptor(&self) -> bool {
        true
    }
}

pub(super) struct Output {
    file: OpenFile,
    /// LevelDB closes a table or a new CURRENT before it uses it, and checks that. An env may hold
    /// bytes back until then.
    is_written_once: bool,
    is_finished: bool,
}

impl Output {
    pub(super) fn new(file: OpenFile, is_written_once: bool) -> Self {
        Self { file, is_written_once, is_finished: false }
    }
}

impl WriteFile for Output {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.with(|file| file.append(bytes))
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.is_finished {
            return Ok(());
        }
        self.file.with(|file| file.sync())?;
        if self.is_written_once {
            self.file.close()?;
            self.is_finished = true;
        }
        Ok(())
    }

    fn trim(&mut self) -> io::Result<()> {
        if self.is_written_once { self.sync() } else { Ok(()) }
    }
}

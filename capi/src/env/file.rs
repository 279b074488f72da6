//! `stepwell_file_t`: a file that the caller opens in one of our envs.

use std::ffi::c_int;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use stepwell::{FileSystem, ReadFile, WriteFile};

use super::directory_sync::sync_dir_if_reachable;
use super::handle::{Env, Kind, failure_at};
use super::mode::Mode;
use super::random_file::RandomFile;
use crate::memory::{Text, array, array_mut};
use crate::status::{ErrorOut, Failure, Result};
use crate::system;

struct File {
    path: PathBuf,
    access: Access,
}

enum Access {
    Read(Box<dyn ReadFile>, Mode),
    Write(Box<dyn WriteFile>),
    Lock { _held: Box<dyn Send + Sync> },
}

fn open(env: &Env, path: &Path, mode: Mode) -> io::Result<Access> {
    let keeps_bytes = mode == Mode::Append;
    Ok(match (mode, &env.kind) {
        (Mode::Random, Kind::System) => Access::Read(Box::new(RandomFile::open(path)?), mode),
        (Mode::Sequential | Mode::Random, _) => Access::Read(env.files.open(path)?, mode),
        (Mode::Lock, _) => {
            env.create_parents_in_memory(path);
            Access::Lock { _held: env.files.lock(path)? }
        }
        (_, Kind::System) => Access::Write(Box::new(SystemFile::open(path, keeps_bytes)?)),
        (_, Kind::Memory(files)) => {
            env.create_parents_in_memory(path);
            let _ = files.create(path);
            if !keeps_bytes {
                files.truncate(path, 0)?;
            }
            Access::Write(files.append_to(path)?)
        }
        (_, Kind::Custom(_)) => Err(Failure::invalid("its owner opens the files of this env"))?,
    })
}

/// A writable file of the default env. It uses `std::fs`, because a [`FileSystem`] only creates new
/// files, and cannot open an existing one for writing.
struct SystemFile {
    file: fs::File,
    /// The first sync covers the file's name too, also where a wrapper has given it another path.
    unsynced_dir: Option<PathBuf>,
}

impl SystemFile {
    fn open(path: &Path, keeps_bytes: bool) -> io::Result<Self> {
        let mut options = system::file_options();
        options.create(true).write(true).append(keeps_bytes).truncate(!keeps_bytes);
        let file = options.open(path)?;
        Ok(Self { file, unsynced_dir: std::path::absolute(path)?.parent().map(Path::to_owned) })
    }
}

impl WriteFile for SystemFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync_data()?;
        if let Some(dir) = &self.unsynced_dir {
            sync_dir_if_reachable(dir)?;
        }
        self.unsynced_dir = None;
        Ok(())
    }
}

impl File {
    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let Access::Read(file, mode) = &self.access else {
            return Err(Failure::invalid("it is not open for reading").into());
        };
        let mut filled = 0;
        while filled < buffer.len() {
            match file.read_at(&mut buffer[filled..], offset.saturating_add(filled as u64)) {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        if filled == 0 && *mode == Mode::Random && offset > file.size()? {
            return Err(io::Error::other(format!("offset {offset} is past the end of the file")));
        }
        Ok(filled)
    }

    fn write(&mut self, work: impl FnOnce(&mut dyn WriteFile) -> io::Result<()>) -> Result<()> {
        let written = match &mut self.access {
            Access::Write(file) => work(&mut **file),
            _ => Err(Failure::invalid("it is not open for writing").into()),
        };
        written.map_err(|cause| failure_at(&self.path, &cause))
    }
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_env_open(
    env: &Env,
    path: Text,
    mode: c_int,
    error: ErrorOut<'_>,
) -> Option<Box<File>> {
    error.catch(|| {
        let path = path.path();
        match open(env, &path, Mode::from_c(mode)?) {
            Ok(access) => Ok(Box::new(File { path, access })),
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                Err(Failure::io(format_args!("lock {}: it is already held", path.display())))
            }
            Err(cause) => Err(failure_at(&path, &cause)),
        }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_file_read(
    file: &File,
    offset: u64,
    buffer: *mut u8,
    len: usize,
    error: ErrorOut<'_>,
) -> usize {
    // SAFETY: by the contract the buffer has its length.
    let buffer = unsafe { array_mut(buffer, len) };
    let read = || file.read(buffer, offset).map_err(|cause| failure_at(&file.path, &cause));
    error.catch(read).unwrap_or(0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_file_append(
    file: &mut File,
    bytes: *const u8,
    len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract the bytes have their length.
    let bytes = unsafe { array(bytes, len) };
    error.catch(|| file.write(|file| file.append(bytes)));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_file_sync(file: &mut File, error: ErrorOut<'_>) {
    error.catch(|| file.write(|file| file.sync()));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_file_close(_: Option<Box<File>>) {}

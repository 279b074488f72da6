//! The files of a checkpoint, as a stream of bytes.
//!
//! Each file is the length of its name in one byte, the name, its size in eight bytes, its content,
//! and the CRC-32 of the name and the content. A zero ends the stream. Numbers are big-endian.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use stepwell::ReadFile;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::blocking::unblock;
use crate::error::invalid_data;
use crate::storage::directory::{Directory, at};

/// Either side holds one of these in memory.
const CHUNK: u64 = 1 << 20;

/// The time that a chunk may take.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) async fn send(
    dir: &Directory,
    stream: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let listed = dir.clone();
    for name in unblock(move || listed.names()).await? {
        if is_file_name(&name) {
            send_file(dir, name, stream).await?;
        }
    }
    in_time(stream.write_u8(0)).await?;
    in_time(stream.flush()).await
}

async fn send_file(
    dir: &Directory,
    name: String,
    stream: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let (source, opened) = (dir.clone(), name.clone());
    let open = move || source.open_file(&opened).and_then(|file| Ok((file.size()?, file)));
    let (size, file) = unblock(open).await?;
    let file: Arc<dyn ReadFile> = file.into();

    let header = [&[name.len() as u8], name.as_bytes(), &size.to_be_bytes()].concat();
    in_time(stream.write_all(&header)).await?;
    let mut crc = crc32fast::Hasher::new();
    crc.update(name.as_bytes());
    for offset in (0..size).step_by(CHUNK as usize) {
        let file = file.clone();
        let chunk = unblock(move || read_exactly(&*file, offset, CHUNK.min(size - offset))).await;
        let chunk = chunk.map_err(at(&dir.path().join(&name)))?;
        crc.update(&chunk);
        in_time(stream.write_all(&chunk)).await?;
    }
    in_time(stream.write_u32(crc.finalize())).await
}

fn read_exactly(file: &dyn ReadFile, offset: u64, len: u64) -> io::Result<Vec<u8>> {
    let (mut chunk, mut filled) = (vec![0; len as usize], 0);
    while filled < chunk.len() {
        match file.read_at(&mut chunk[filled..], offset + filled as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
    }
    Ok(chunk)
}

/// Creates `dir` with the files from `stream`, and syncs it all.
pub(super) async fn receive(
    dir: &Directory,
    stream: &mut (impl AsyncRead + Unpin),
) -> io::Result<()> {
    let created = dir.clone();
    unblock(move || created.create_all()).await?;
    loop {
        let mut name = vec![0; in_time(stream.read_u8()).await?.into()];
        if name.is_empty() {
            break;
        }
        in_time(stream.read_exact(&mut name)).await?;
        let Some(name) = str::from_utf8(&name).ok().filter(|name| is_file_name(name)) else {
            let name = name.escape_ascii();
            return Err(invalid_data(format!("\"{name}\" is no name for a file of a snapshot")));
        };
        receive_file(dir, name, stream).await?;
    }
    let dir = dir.clone();
    unblock(move || dir.sync()).await
}

async fn receive_file(
    dir: &Directory,
    name: &str,
    stream: &mut (impl AsyncRead + Unpin),
) -> io::Result<()> {
    let path = dir.path().join(name);
    let mut left = in_time(stream.read_u64()).await?;
    let (destination, created) = (dir.clone(), name.to_owned());
    let mut file = unblock(move || destination.create_file(&created)).await?;

    let mut crc = crc32fast::Hasher::new();
    crc.update(name.as_bytes());
    while left > 0 {
        let mut chunk = vec![0; CHUNK.min(left) as usize];
        left -= in_time(stream.read_exact(&mut chunk)).await? as u64;
        crc.update(&chunk);
        file = unblock(move || file.append(&chunk).map(|()| file)).await.map_err(at(&path))?;
    }
    let (expected, found) = (in_time(stream.read_u32()).await?, crc.finalize());
    if found != expected {
        return Err(invalid_data(format!(
            "{name} was damaged on its way: its checksum is {found:08x}, expected {expected:08x}"
        )));
    }
    unblock(move || file.trim().and_then(|()| file.sync())).await.map_err(at(&path))
}

/// Whether a checkpoint can have a file of this name. None of these leads out of its directory.
fn is_file_name(name: &str) -> bool {
    let number = match name.split_once('.') {
        Some((number, "ldb" | "sst" | "log")) => Some(number),
        _ => name.strip_prefix("MANIFEST-"),
    };
    let is_number =
        |it: &str| (1..=20).contains(&it.len()) && it.bytes().all(|it| it.is_ascii_digit());
    name == "CURRENT" || number.is_some_and(is_number)
}

async fn in_time<T>(step: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let stalled =
        |_| io::Error::new(io::ErrorKind::TimedOut, "the snapshot's transfer has stalled");
    tokio::time::timeout(CHUNK_TIMEOUT, step).await.map_err(stalled)?
}

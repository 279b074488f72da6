//! The control file, which names the segment at whose start the last checkpoint lies.

use stepwell::{ErrorKind, Result};

use crate::bytes::{Fields, crc32c};
use crate::error;
use crate::fs::{Directory, FileName, Segment, sync};

const MAGIC: &[u8; 16] = b"stepwell B+ tree";
const FORMAT: u32 = 1;
const LEN: usize = 40;

pub(crate) fn read(dir: &Directory) -> Result<Segment> {
    let file = dir.open(FileName::Control)?;
    let mut bytes = [0; LEN];
    let len = file.read_at(&mut bytes, 0)?;
    let parse = || {
        let mut fields = Fields(bytes[..len].strip_prefix(MAGIC)?);
        let (format, number, start) = (fields.u32()?, fields.u64()?, fields.u64()?);
        (fields.u32()? == crc32c(&bytes[..LEN - 4])).then_some((format, Segment { number, start }))
    };
    match parse() {
        Some((FORMAT, segment)) if segment.is_plausible() => Ok(segment),
        Some((format, _)) if format > FORMAT => {
            let message = format!("the tree has format {format}, and this release reads {FORMAT}");
            Err(error::in_file(ErrorKind::OtherEngine, message, dir.path()))
        }
        _ => Err(error::damaged(&file.path, 0, "it fails its checksum, or names no checkpoint")),
    }
}

/// After an error, a crash may leave the old checkpoint or the new one.
pub(crate) fn write(dir: &Directory, segment: Segment) -> Result<()> {
    let mut bytes = MAGIC.to_vec();
    bytes.extend(FORMAT.to_le_bytes());
    bytes.extend(segment.number.to_le_bytes());
    bytes.extend(segment.start.to_le_bytes());
    bytes.extend(crc32c(&bytes).to_le_bytes());
    let mut file = dir.create_file(FileName::NewControl)?;
    file.append(&bytes)?;
    sync!(file)?;
    drop(file);
    // Otherwise the rename could survive a power cut without the segment that it names.
    sync!(dir)?;
    dir.rename(FileName::NewControl, FileName::Control)?;
    // The caller goes on to remove the segments that the old checkpoint needs.
    sync!(dir)
}

//! The checksum and the codecs that Stepwell is built with, on one block of 4 KiB.

use std::hint::black_box;
use std::io::{self, Read};

use ruzstd::decoding::StreamingDecoder;
use ruzstd::encoding::CompressionLevel;
use stepwell_tools::exit::{Failure, Outcome, Status};

use super::kind::Codec;
use super::worker::Worker;

const BLOCK_LEN: usize = 4 << 10;

impl Codec {
    pub(super) fn run<S>(self, worker: &mut Worker<'_, S>) -> Outcome {
        self.repeat(worker).map_err(|cause| Failure::new(Status::Damage, cause.to_string()))
    }

    fn repeat<S>(self, worker: &mut Worker<'_, S>) -> io::Result<()> {
        let block = worker.values.with_len(0, BLOCK_LEN);
        let (mut encoder, mut decoder) = (snap::raw::Encoder::new(), snap::raw::Decoder::new());
        let zstd =
            |block: &[u8]| ruzstd::encoding::compress_to_vec(block, CompressionLevel::Fastest);
        let stored = match self {
            Self::SnappyOut => encoder.compress_vec(block)?,
            Self::ZstdOut => zstd(block),
            _ => Vec::new(),
        };
        let mut out = vec![0; snap::raw::max_compress_len(BLOCK_LEN)];
        let mut produced = 0;
        // At the default `--num` that is 1 GB, and a tenth of it for zstd.
        let divisor = if matches!(self, Self::ZstdIn | Self::ZstdOut) { 40 } else { 4 };
        for _ in 0..worker.flags.num.div_ceil(divisor) {
            let (block, stored) = black_box((block, &stored[..]));
            produced = match self {
                Self::Checksum => black_box(crc_fast::crc32_iscsi(block)).to_le_bytes().len(),
                Self::SnappyIn => encoder.compress(block, &mut out)?,
                Self::SnappyOut => decoder.decompress(stored, &mut out)?,
                Self::ZstdIn => zstd(block).len(),
                Self::ZstdOut => {
                    out.clear();
                    StreamingDecoder::new(stored)
                        .map_err(io::Error::other)?
                        .read_to_end(&mut out)?
                }
            };
            black_box(&out);
            worker.meter.bytes += BLOCK_LEN as u64;
            worker.meter.done(1);
        }
        worker.meter.note = match self {
            Self::Checksum => "(4K per op)".into(),
            Self::SnappyOut | Self::ZstdOut => String::new(),
            _ => format!("(output: {:.1}%)", 100.0 * produced as f64 / BLOCK_LEN as f64),
        };
        Ok(())
    }
}

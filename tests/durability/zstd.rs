//! Our zstd blocks against the reference library, used as upstream LevelDB uses it.
#![allow(unsafe_code)]

use libloading::Library;
use stepwell::{Compression, Options};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::forge::{self, PATH};
use stepwell_testkit::random::Rng;

use crate::{key, noise};

struct Zstd(Library);

impl Zstd {
    fn load() -> Self {
        // SAFETY: the library runs nothing when it is loaded.
        Self(unsafe { Library::new("libzstd.so.1") }.unwrap())
    }

    /// The block at the start of `bytes`, and the length of its frame.
    fn decompress(&self, bytes: &[u8]) -> (Vec<u8>, usize) {
        type Measure<R> = unsafe extern "C" fn(*const u8, usize) -> R;
        type Decompress = unsafe extern "C" fn(*mut u8, usize, *const u8, usize) -> usize;
        let (at, len) = (bytes.as_ptr(), bytes.len());
        // SAFETY: the types are those of `zstd.h`, and each pointer comes with its length.
        unsafe {
            let frame =
                self.0.get::<Measure<usize>>("ZSTD_findFrameCompressedSize").unwrap()(at, len);
            let stated = self.0.get::<Measure<u64>>("ZSTD_getFrameContentSize").unwrap()(at, len);
            assert!(frame <= len && stated < 1 << 30, "a frame is malformed or states no size");
            let mut block = vec![0; stated as usize];
            let decompress = self.0.get::<Decompress>("ZSTD_decompress").unwrap();
            assert_eq!(decompress(block.as_mut_ptr(), block.len(), at, frame), block.len());
            (block, frame)
        }
    }

    fn compress(&self, block: &[u8], level: i32) -> Vec<u8> {
        type Compress = unsafe extern "C" fn(*mut u8, usize, *const u8, usize, i32) -> usize;
        let mut frame = vec![0; 2 * block.len() + 100];
        // SAFETY: as above.
        let len = unsafe {
            let compress = self.0.get::<Compress>("ZSTD_compress").unwrap();
            compress(frame.as_mut_ptr(), frame.len(), block.as_ptr(), block.len(), level)
        };
        frame[..len].to_vec()
    }
}

/// Runs, text, repeats and skewed bytes, which between them use every kind of zstd block.
fn value(n: usize) -> Vec<u8> {
    let mut rng = Rng::with_seed(n as u64);
    let len = if n % 100 < 4 { 300_000 } else { rng.usize(200..3000) };
    match n % 4 {
        0 => vec![n as u8; len],
        1 => (0..len / 8).flat_map(|_| format!("word{} ", rng.u8(..)).into_bytes()).collect(),
        2 => noise(n, len / 3).repeat(3),
        _ => (0..len).map(|_| rng.u8(..).min(rng.u8(..)).min(rng.u8(..)) / 8).collect(),
    }
}

#[test]
#[ignore = "needs libzstd"]
fn libzstd_reads_our_blocks() {
    let zstd = Zstd::load();
    for block_size in [1, 4 << 10, 500 << 10] {
        let [plain, packed] = [Compression::None, Compression::Zstd].map(|codec| {
            let disk = Disk::new();
            let options = Options::new().file_system(disk.clone()).write_buffer_size(64 << 20);
            let db = options.compression(codec).block_size(block_size).open(PATH).unwrap();
            (0..300).for_each(|n| db.put(key(n), value(n)).unwrap());
            db.flush().unwrap();
            disk.contents(PATH)
                .into_iter()
                .find(|(path, _)| path.extension() == Some("ldb".as_ref()))
                .unwrap()
                .1
        });
        // Both tables have the same data blocks, each followed by five bytes. One that does not
        // shrink is stored as it is.
        let (mut plain, mut packed, mut decoded) = (&plain[..], &packed[..], 0);
        let total = plain.len();
        while plain.len() > 20_000 {
            let (plain_len, packed_len) = if packed.starts_with(b"\x28\xb5\x2f\xfd") {
                let (block, frame) = zstd.decompress(packed);
                assert!(plain.starts_with(&block) && packed[frame] == 2, "after {decoded} bytes");
                decoded += block.len();
                (block.len() + 5, frame + 5)
            } else {
                assert_eq!(plain[0], packed[0]);
                (1, 1)
            };
            (plain, packed) = (&plain[plain_len..], &packed[packed_len..]);
        }
        assert!(decoded > total / 10 * 9, "only {decoded} of {total} bytes were compressed");
    }
}

#[test]
#[ignore = "needs libzstd"]
fn we_read_the_blocks_of_libzstd() {
    let zstd = Zstd::load();
    for (n, level) in (0..24).flat_map(|n| [-5, 1, 3, 9, 17].map(|level| (n, level))) {
        let table = forge::table(2, &zstd.compress(&forge::block(&value(n)), level), None);
        let db = Options::new().file_system(forge::database(table, &[])).open(PATH).unwrap();
        assert!(db.get("key").unwrap() == Some(value(n)), "value {n} at level {level}");
    }
}

//! A directory keeps its codec, and no codec loses a value.

use std::path::Path;

use stepwell::{Compression, Db, MemoryFileSystem, Options};
use stepwell_testkit::random::Rng;
use stepwell_testkit::{corpus, files};

/// Compacts some compressible pairs, and reads the codec from the tables' properties.
fn codec_written(options: &Options, dir: &Path) -> &'static str {
    let foreseen = options.clone().read_only(true).open(dir).unwrap().compression().unwrap();
    let db = options.open(dir).unwrap();
    assert_eq!(db.compression().unwrap(), foreseen);
    crate::fill(&db, 100, &"value".repeat(20));
    db.compact(..).unwrap();
    db.close().unwrap();
    let table = std::fs::read(&files::named(dir, ".ldb")[0]).unwrap();
    let is_named = |name: &&str| {
        let end = [b"Comparator", &[name.len() as u8][..], name.as_bytes()].concat();
        table.windows(end.len()).any(|bytes| bytes == end)
    };
    ["none", "snappy", "zstd", "zlib", "deflate"].into_iter().find(is_named).unwrap()
}

#[test]
fn a_new_database_gets_snappy_and_a_named_codec_sticks() {
    let dir = tempfile::tempdir().unwrap();
    drop(Db::open(&dir).unwrap());
    assert_eq!(codec_written(&Options::new(), dir.path()), "snappy");
    assert_eq!(codec_written(&Options::new().compression(Compression::None), dir.path()), "none");
    assert_eq!(codec_written(&Options::new(), dir.path()), "none");
    let fallback = |codec| Options::new().fallback_compression(codec);
    assert_eq!(codec_written(&fallback(Compression::Zlib), dir.path()), "zlib");
    assert_eq!(codec_written(&fallback(Compression::Snappy), dir.path()), "zlib");
}

#[test]
#[ignore = "needs the corpus"]
fn a_foreign_directory_keeps_the_codec_that_it_shows() {
    for (sample, codec) in [
        ("mc-rbedrock1", "deflate"),
        ("mc-mojang-flat", "none"),
        ("zstd-id2", "zstd"),
        ("zlib-id2", "zlib"),
        ("ganache", "snappy"),
    ] {
        let dir = files::copy_of(&corpus::root().join(sample));
        assert_eq!(codec_written(&Options::new(), dir.path()), codec, "{sample}");
    }
}

/// `ruzstd` 0.9 encodes 128 KiB at a time. If Huffman coding just shrinks a part's literals and its
/// matches cost more than that saved, it stores the part raw, and yet lets the next part refer to
/// the Huffman table that it never wrote. Noise of 255 equally frequent symbols, with a few short
/// repeats, is that close to the edge.
#[test]
fn a_value_that_the_zstd_encoder_garbles_is_stored_uncompressed() {
    const PART: usize = 128 << 10;
    let mut part: Vec<u8> = (0..PART).map(|n| (n % 255) as u8).collect();
    Rng::with_seed(1).shuffle(&mut part);
    let mut sizes = Vec::new();
    for repeats in 0..10 {
        let source = 9 * repeats;
        part.copy_within(source..source + 5, PART / 2 + 999 * repeats);
        // The zeros make the block worth compressing.
        let value = [&part[..], &part, &[0; PART]].concat();
        let options = Options::new().file_system(MemoryFileSystem::new());
        let db = options.compression(Compression::Zstd).open("db").unwrap();
        db.put("key", &value).unwrap();
        db.flush().unwrap();
        assert!(db.get("key").unwrap() == Some(value), "with {repeats} repeats");
        sizes.push(crate::table_bytes(&db) as usize / PART);
    }
    assert!(sizes.contains(&3), "no input provokes the encoder any more: {sizes:?}");
    assert!(sizes.iter().any(|&parts| parts < 3), "nothing was compressed");
}

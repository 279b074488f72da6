//! A directory keeps its codec.

use std::path::Path;

use stepwell::{Compression, Db, Options};
use stepwell_testkit::{corpus, files};

/// Compacts some compressible pairs, and reads the codec from the tables' properties.
fn codec_written(options: &Options, dir: &Path) -> &'static str {
    let db = options.open(dir).unwrap();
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
#[ignore = "needs the corpus in ../shared/corpus"]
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

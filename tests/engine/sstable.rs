//! Standalone tables. `capi/tests/parity_table.cc` compares their bytes with C++ LevelDB's.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use stepwell::sstable::{Table, Writer};
use stepwell::{BlockCache, FilterPolicy, MAX_KEY_LEN};
use stepwell::{Comparator, Compression, ErrorKind, FileSystem, MemoryFileSystem, Options, Result};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::random::{self, for_each_seed};
use stepwell_testkit::{Pairs, corpus};

use crate::key;

fn write<'a>(
    path: &str,
    options: &Options,
    pairs: impl IntoIterator<Item = &'a (Vec<u8>, Vec<u8>)>,
) -> Result<u64> {
    let mut writer = Writer::create(path, options)?;
    pairs.into_iter().try_for_each(|(key, value)| writer.add(key, value))?;
    writer.finish()
}

fn scan(table: &Table) -> Result<Pairs> {
    let (mut cursor, mut pairs) = (table.cursor(), Vec::new());
    cursor.first()?;
    while let Some((key, value)) = cursor.entry() {
        pairs.push((key.to_vec(), value.to_vec()));
        cursor.next()?;
    }
    Ok(pairs)
}

fn numbered(count: usize) -> Pairs {
    (0..count).map(|n| (key(n).into(), format!("value {n}").into())).collect()
}

#[test]
fn a_cursor_and_lookups_agree_with_a_sorted_list() {
    use Compression::{Deflate, Snappy, Zlib, Zstd};
    for_each_seed(40, |rng| {
        let options = Options::new()
            .file_system(MemoryFileSystem::new())
            .compression(rng.choice([Compression::None, Snappy, Zlib, Deflate, Zstd]).unwrap())
            .block_size(rng.choice([1, 100, 4096]).unwrap())
            .block_restart_interval(rng.choice([1, 3, 16]).unwrap());
        let count = rng.choice([0, 1, 300]).unwrap();
        let sorted: BTreeMap<_, _> =
            (0..count).map(|_| (random::key(rng, 600), random::value(rng))).collect();
        let pairs: Pairs = sorted.clone().into_iter().collect();
        write("table", &options, &pairs).unwrap();

        let table = Table::open("table", &options).unwrap();
        let (mut cursor, mut at) = (table.cursor(), None::<usize>);
        for _ in 0..500 {
            let key = random::key(rng, 600);
            assert_eq!(table.get(&key).unwrap().as_ref(), sorted.get(&key));
            let (moved, next) = match rng.usize(..12) {
                0 => (cursor.first(), Some(0)),
                1 => (cursor.last(), pairs.len().checked_sub(1)),
                2 => (cursor.seek_ge(&key), Some(pairs.partition_point(|pair| pair.0 < key))),
                3..8 => (cursor.next(), at.map(|at| at + 1)),
                _ => (cursor.prev(), at.and_then(|at| at.checked_sub(1))),
            };
            moved.unwrap();
            at = next.filter(|&at| at < pairs.len());
            assert_eq!(cursor.entry(), at.map(|at| (&pairs[at].0[..], &pairs[at].1[..])));
        }
    });
}

#[test]
fn a_refused_pair_leaves_the_writer_as_it_was() {
    struct Descending;
    impl Comparator for Descending {
        fn name(&self) -> &str {
            "test.Descending"
        }
        fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
            b.cmp(a)
        }
    }
    let options = Options::new().file_system(MemoryFileSystem::new()).comparator(Descending);
    let mut writer = Writer::create("table", &options).unwrap();
    writer.add("m", "1").unwrap();
    for key in ["m", "z"] {
        let error = writer.add(key, "2").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert!(error.message().contains(&format!("\"{key}\" does not sort after")), "{error}");
    }
    assert_eq!(writer.add(vec![0; MAX_KEY_LEN + 1], "").unwrap_err().kind(), ErrorKind::TooLarge);
    writer.add("a", "3").unwrap();
    writer.finish().unwrap();

    let table = Table::open("table", &options).unwrap();
    assert_eq!(scan(&table).unwrap(), [("m".into(), "1".into()), ("a".into(), "3".into())]);
    assert!(Writer::create("table", &options).is_err(), "a file was replaced");
    assert_eq!(Table::open("other", &options).unwrap_err().kind(), ErrorKind::MissingFile);
}

#[test]
fn the_filter_spares_reads_and_an_empty_one_hides_no_key() {
    struct Empty;
    impl FilterPolicy for Empty {
        fn name(&self) -> &str {
            "test.Empty"
        }
        fn create(&self, _: &[&[u8]]) -> Vec<u8> {
            Vec::new()
        }
        fn may_contain(&self, _: &[u8], _: &[u8]) -> bool {
            false
        }
    }
    let disk = Disk::new();
    let (options, pairs) = (Options::new().file_system(disk.clone()), numbered(3000));
    let size = write("bloom", &options, &pairs).unwrap();
    let (table, before) = (Table::open("bloom", &options).unwrap().uncached(), disk.bytes_read());
    assert!((0..3000).step_by(10).all(|n| table.get(key(n) + "!").unwrap().is_none()));
    assert!(disk.bytes_read() - before < size);

    let filtered = options.clone().filter_policy(Empty);
    let sizes = [("empty", &filtered), ("none", &options.no_filter())]
        .map(|(path, options)| write(path, options, &pairs).unwrap());
    assert_eq!(sizes[0], sizes[1], "LevelDB would take an empty filter to match no key");
    assert!(Table::open("empty", &filtered).unwrap().get(key(7)).unwrap().is_some());
}

#[test]
fn a_block_that_was_read_comes_from_the_cache() {
    let (disk, cache) = (Disk::new(), BlockCache::new(1 << 20));
    let options = Options::new().file_system(disk.clone()).block_cache(cache.clone());
    write("table", &options, &numbered(3000)).unwrap();
    let table = Table::open("table", &options).unwrap();
    scan(&table.uncached()).unwrap();
    assert_eq!(cache.size(), 0);
    scan(&table).unwrap();
    let before = disk.bytes_read();
    assert_eq!(scan(&table).unwrap(), numbered(3000));
    assert_eq!(disk.bytes_read(), before);
}

#[test]
fn a_failed_write_is_never_forgotten() {
    let pairs = numbered(100);
    for skipped in 0.. {
        let disk = Disk::new();
        disk.fail_after(skipped, 1);
        let options = Options::new().block_size(500);
        let Ok(mut writer) = Writer::create("table", &options.clone().file_system(disk.clone()))
        else {
            continue;
        };
        let failures = pairs.iter().filter(|(key, value)| writer.add(key, value).is_err()).count();
        if writer.finish().is_ok() {
            assert!(failures == 0 && skipped > 5);
            disk.heal();
            let table = Table::open("table", &options.file_system(disk)).unwrap();
            assert_eq!(scan(&table).unwrap(), pairs);
            break;
        }
    }
}

#[test]
fn a_flipped_bit_gives_an_error_or_the_right_pairs() {
    let (files, pairs) = (MemoryFileSystem::new(), numbered(60));
    let options = Options::new().file_system(files.clone()).block_size(200);
    let mut sound = vec![0; write("table", &options, &pairs).unwrap() as usize];
    files.open("table".as_ref()).unwrap().read_at(&mut sound, 0).unwrap();
    let mut errors = 0;
    for offset in 0..sound.len() {
        let mut bytes = sound.clone();
        bytes[offset] ^= 1 << (offset % 8);
        files.truncate("table", 0).unwrap();
        files.append_to("table").unwrap().append(&bytes).unwrap();
        let read = Table::open("table", &options).and_then(|table| {
            assert_eq!(table.get(key(30))?, Some(b"value 30".to_vec()));
            scan(&table)
        });
        match read {
            Ok(found) => assert_eq!(found, pairs),
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::Corruption, "{error}");
                assert!(error.path().is_some() && !error.to_string().contains("repair"), "{error}");
                errors += 1;
            }
        }
    }
    assert!(errors > sound.len() / 2);
}

#[test]
#[ignore = "needs the corpus"]
fn tables_of_other_programs_are_read() {
    let mut samples = corpus::samples();
    samples.retain(|sample| sample.kind == "plain-table");
    assert!(samples.len() >= 4);
    for sample in samples {
        let table = Table::open(&sample.path, &Options::new()).unwrap();
        let pairs = scan(&table).unwrap();
        assert_eq!(corpus::digest(&pairs), sample.digest);
        for (key, value) in pairs {
            assert_eq!(table.get(key).unwrap(), Some(value));
        }
    }
}

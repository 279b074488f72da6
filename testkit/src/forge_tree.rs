//! B+ trees with right checksums around anything at all. `docs/btree-design.md` gives the format.

use std::sync::LazyLock;

use stepwell_btree::{Error, ErrorKind, Options, Result, Tree};

use crate::disk::Disk;

/// Where a forged tree lies on its disk.
pub const PATH: &str = "tree";
/// The size of a page.
pub const PAGE: usize = 16 << 10;
/// The size of the header that every page has.
pub const HEADER: usize = 48;
/// How many keys a healthy specimen was given.
const KEYS: usize = 44;

/// Short, or so long that five fill a page.
pub fn key(number: usize) -> Vec<u8> {
    let number = number % (KEYS + 20);
    let prefix = if number < 14 { 1 } else { 3000 };
    [vec![b'k'; prefix], vec![b'0' + number as u8]].concat()
}

/// A part of a page, from whose start an offset counts.
#[derive(Clone, Copy, Debug)]
pub enum Part {
    /// The header, from after the checksum.
    Header,
    /// All that follows it: a node's slots, or the fields of another kind of page.
    Body,
    /// A record of a node or an undo page, by its number.
    Record(usize),
    /// What follows the key of that record.
    Payload(usize),
}

/// A healthy tree of three levels with pages of every kind, for a test to spoil. Its log is empty.
#[derive(Clone, Debug)]
pub struct Forgery {
    pages: Vec<u8>,
    control: Vec<u8>,
    log_name: String,
    log: Vec<u8>,
    copies: Vec<u8>,
}

fn number_at(bytes: &[u8], at: usize) -> usize {
    bytes.get(at..at + 2).map_or(0, |two| usize::from(u16::from_le_bytes([two[0], two[1]])))
}

fn options(disk: &Disk) -> Options {
    Options::new().cache_size(64 * PAGE).file_system(disk.clone())
}

impl Forgery {
    /// With old versions and marked records that are yet to be purged. If `is_cut_off`, also with a
    /// load that is yet to be rolled back.
    pub fn new(is_cut_off: bool) -> Self {
        static SPECIMENS: LazyLock<[Forgery; 2]> =
            LazyLock::new(|| Forgery::grow().expect("a healthy tree"));
        SPECIMENS[usize::from(is_cut_off)].clone()
    }

    fn grow() -> Result<[Self; 2]> {
        let disk = Disk::new();
        let tree = options(&disk).open(PATH)?;
        let value = |number: usize| vec![7; if number % 13 == 3 { PAGE + 9 } else { number }];
        tree.bulk_load(|loader| (0..KEYS).try_for_each(|n| loader.put(key(n), value(n))))?;
        tree.wait_for_background()?;
        let _snapshot = tree.snapshot();
        [1, 3, 4, 30].into_iter().try_for_each(|n| tree.put(key(n), value(n + 12)))?;
        [2, 5, 16, 20, 21].into_iter().try_for_each(|n| tree.delete(key(n)))?;
        let copy = || tree.flush().map(|()| Self::copy_of(&disk));
        let whole = copy()?;
        tree.bulk_load(|loader| {
            let numbers = [1, 2, 6, 29].into_iter().chain(KEYS..KEYS + 10);
            numbers.into_iter().try_for_each(|n| loader.put(key(n), value(n + 10)))?;
            Ok([whole, copy()?])
        })
    }

    fn copy_of(disk: &Disk) -> Self {
        let files = disk.contents(PATH);
        let find = |extension: &str| {
            let mut files = files.iter().rev();
            files.find(|file| file.0.extension() == Some(extension.as_ref())).expect(extension)
        };
        Self {
            pages: find("pages").1.clone(),
            control: find("control").1.clone(),
            log_name: find("redo").0.display().to_string(),
            log: Vec::new(),
            copies: Vec::new(),
        }
    }

    /// How many pages the file has. The other methods take page numbers modulo this.
    pub fn page_count(&self) -> usize {
        self.pages.len() / PAGE
    }

    fn page(&mut self, number: usize) -> &mut [u8] {
        let start = number % self.page_count() * PAGE;
        &mut self.pages[start..start + PAGE]
    }

    /// Replaces bytes of a page, as far as they fit, and gives it a right checksum again.
    pub fn overwrite(&mut self, page: usize, part: Part, offset: usize, bytes: &[u8]) {
        let page = self.page(page);
        let start = match part {
            Part::Header => 4,
            Part::Body => HEADER,
            Part::Record(index) => record_in(page, index).0,
            Part::Payload(index) => record_in(page, index).1,
        };
        page.iter_mut().skip(start + offset).zip(bytes).for_each(|(old, new)| *old = *new);
        let checksum = crc_fast::crc32_iscsi(&page[4..]);
        page[..4].copy_from_slice(&checksum.to_le_bytes());
    }

    /// Makes page `to` a copy of page `from`, with its own number.
    pub fn copy_page(&mut self, from: usize, to: usize) {
        let (bytes, id) = (self.page(from).to_vec(), (to % self.page_count()) as u32);
        self.page(to).copy_from_slice(&bytes);
        self.overwrite(to, Part::Header, 0, &id.to_le_bytes());
    }

    /// Puts a page into the doublewrite file, as newer than the checkpoint, and tears it in its place.
    pub fn tear(&mut self, page: usize) {
        self.overwrite(page, Part::Header, 4, &(self.checkpoint() + 1).to_le_bytes());
        let copy = self.page(page).to_vec();
        self.copies.extend(copy);
        self.page(page)[0] ^= 1;
    }

    fn checkpoint(&self) -> u64 {
        u64::from_le_bytes(self.control[28..36].try_into().expect("eight bytes"))
    }

    /// Adds a frame with these changes to the log.
    pub fn log_frame(&mut self, changes: &[u8]) {
        let lsn = self.checkpoint() + self.log.len() as u64;
        let changes = &[changes, &[0xff]].concat();
        let [a, b, c, ..] = changes.len().to_le_bytes();
        self.log.extend((crc_fast::crc32_iscsi(changes) ^ lsn as u32).to_le_bytes());
        self.log.extend([a, b, c, a ^ b ^ c ^ 0xa5]);
        self.log.extend(changes);
    }

    /// The log, for bytes that are no frame.
    pub fn log_mut(&mut self) -> &mut Vec<u8> {
        &mut self.log
    }

    /// A disk that has the tree at [`PATH`].
    pub fn disk(&self) -> Disk {
        let disk = Disk::new();
        disk.write(format!("{PATH}/btree.pages"), &self.pages[..]);
        disk.write(format!("{PATH}/btree.control"), &self.control[..]);
        disk.write(format!("{PATH}/btree.doublewrite"), &self.copies[..]);
        disk.write(format!("{PATH}/{}", self.log_name), &self.log[..]);
        disk
    }
}

/// Where a record starts, and where its key ends.
fn record_in(page: &[u8], index: usize) -> (usize, usize) {
    const KIND: usize = 24;
    const UNDO: u8 = 3;
    const COUNT: usize = 34;
    if page[KIND] != UNDO {
        let start = number_at(page, HEADER + 2 * (index % number_at(page, COUNT).max(1)));
        return (start, start + 4 + number_at(page, start));
    }
    let (mut records, mut start) = (Vec::new(), HEADER + 14);
    while records.is_empty() || start < HEADER + number_at(page, HEADER) {
        let key_end = start + 19 + number_at(page, start + 17);
        records.push((start, key_end));
        start = key_end + 2 + number_at(page, key_end);
    }
    records[index % records.len()]
}

/// A change as a frame has it: a page, the code of a kind, two-byte numbers, and bytes after their
/// length. Codes 4 to 7 are a write, an insert, a removal and an overwrite.
pub fn change(page: u32, code: u8, numbers: &[u16], strings: &[&[u8]]) -> Vec<u8> {
    let mut bytes = [&page.to_le_bytes()[..], &[code]].concat();
    bytes.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
    for string in strings {
        bytes.extend((string.len() as u16).to_le_bytes());
        bytes.extend(*string);
    }
    bytes
}

/// Opens the tree in each way, and reads, checks and writes it. Any call may fail, if it names a
/// file. None may panic or go on for ever, and what a check accepts must read as a map does. Returns
/// whether every call has succeeded.
pub fn exercise(disk: &Disk) -> bool {
    let mut errors = Vec::new();
    match options(disk).read_only(true).open(PATH) {
        Ok(tree) => read(&tree, &mut errors),
        Err(error) => errors.push(error),
    }
    match options(disk).open(PATH) {
        Ok(tree) => write(&tree, &mut errors),
        Err(error) => errors.push(error),
    }
    for error in &errors {
        let is_at_a_limit = error.kind() == ErrorKind::TooLarge;
        assert!(is_at_a_limit || error.path().is_some(), "no file is named in: {error}");
    }
    errors.is_empty()
}

fn read(tree: &Tree, errors: &mut Vec<Error>) {
    // More than the pages of any forgery can hold.
    const MOST_PAIRS: usize = 100_000;
    let forward: Result<Vec<_>> = tree.iter().take(MOST_PAIRS).collect();
    let backward: Result<Vec<_>> = tree.iter().rev().take(MOST_PAIRS).collect();
    for pairs in [&forward, &backward].into_iter().flatten() {
        assert!(pairs.len() < MOST_PAIRS, "a scan goes round in a circle");
    }
    let mut cursor = tree.cursor();
    for key in (0..KEYS + 20).step_by(3).map(key) {
        let calls = [
            tree.get(&key).map(drop),
            tree.estimate(&key..).map(drop),
            cursor.seek_le(&key).and_then(|()| cursor.next()).and_then(|()| cursor.prev()),
            cursor.seek_gt(&key).and_then(|()| cursor.prev()).and_then(|()| cursor.next()),
        ];
        errors.extend(calls.into_iter().filter_map(Result::err));
    }
    match (tree.check(), forward, backward) {
        (Ok(shape), Ok(forward), Ok(backward)) => {
            assert_eq!(shape.pairs, forward.len() as u64);
            assert!(forward.is_sorted_by(|a, b| a.0 < b.0) && forward.iter().rev().eq(&backward));
            let is_found =
                |(key, value): &(_, _)| tree.get(key).is_ok_and(|it| it.as_ref() == Some(value));
            assert!(forward.iter().all(is_found));
        }
        (shape, forward, backward) => {
            errors.extend([shape.err(), forward.err(), backward.err()].into_iter().flatten());
        }
    }
}

fn write(tree: &Tree, errors: &mut Vec<Error>) {
    let snapshot = tree.snapshot();
    for number in (0..KEYS + 4).step_by(3) {
        let value = vec![1; [10, 4000, PAGE, 0][number % 4]];
        errors.extend(tree.put(key(number), value).err());
        errors.extend(tree.delete(key(number + 1)).err());
        errors.extend(snapshot.get(key(number)).err());
    }
    drop(snapshot);
    let load = |is_kept: bool| {
        let loaded = tree.bulk_load(|loader| {
            (KEYS - 2..KEYS + 14).try_for_each(|number| loader.put(key(number), ""))?;
            if is_kept { Ok(()) } else { Err(None) }
        });
        loaded.or_else(|error: Option<Error>| error.map_or(Ok(()), Err))
    };
    let calls = [
        load(false),
        load(true),
        tree.wait_for_background(),
        tree.check().map(drop),
        tree.delete_range(..),
        tree.wait_for_background(),
        tree.close(),
    ];
    errors.extend(calls.into_iter().filter_map(Result::err));
}

//! Writing a standalone table.

use std::fmt;
use std::path::Path;

use super::filter::FilterBuilder;
use super::index_key;
use crate::comparator::{KeyOrder, common_prefix_len};
use crate::error::{Error, ErrorKind, Result, ShownKey};
use crate::format::LARGE_VALUE;
use crate::format::batch::{MAX_KEY_LEN, MAX_VALUE_LEN};
use crate::format::codec::Compressor;
use crate::fs::{Directory, Output, WriteFile};
use crate::options::Options;
use crate::table::layout::{BlockHandle, Footer};
use crate::table::{BlockBuilder, BlockWriter, BuildOptions};

/// Offsets within the index have 32 bits, and a reader holds all of it in memory.
const MAX_INDEX_LEN: usize = 1 << 30;

/// Writes a table from pairs in ascending order. The file is no table until [`finish`](Self::finish).
///
/// After a write to the file has failed, every call fails with that error.
pub struct Writer {
    blocks: BlockWriter,
    /// The directory to sync, if this created the file.
    dir: Option<Directory>,
    order: KeyOrder,
    block_size: usize,
    data: BlockBuilder,
    index: BlockBuilder,
    filter: Option<FilterBuilder>,
    /// A block that is written and not yet in the index. Its key there depends on the next key.
    unindexed: Option<BlockHandle>,
    last_key: Option<Vec<u8>>,
    failure: Option<Error>,
}

/// `STEPWELL_OPTIONS` is for databases. A standalone table is often written for another program.
fn build_options(options: &Options) -> Result<BuildOptions> {
    options.check_ranges()?;
    Ok(options.build_options(options.first_codec()))
}

impl Writer {
    /// Creates a file in an existing directory. It replaces none.
    pub fn create(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let (path, settings) = (path.as_ref(), build_options(options)?);
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let dir = options.directory(parent.unwrap_or(Path::new(".")))?;
        let file = Output::new(options.file_system.create(path), path.to_owned())?;
        Ok(Self::start(file, Some(dir), settings))
    }

    /// Writes to an empty file that is open already.
    pub fn new(file: Box<dyn WriteFile>, options: &Options) -> Result<Self> {
        Ok(Self::start(Output::new(Ok(file), "the table".into())?, None, build_options(options)?))
    }

    fn start(file: Output, dir: Option<Directory>, options: BuildOptions) -> Self {
        Self {
            blocks: BlockWriter::new(file, options.compression),
            dir,
            order: options.order,
            block_size: options.block_size.full(),
            data: BlockBuilder::new(options.restart_interval),
            index: BlockBuilder::new(1),
            filter: options.filtering.map(FilterBuilder::new),
            unindexed: None,
            last_key: None,
            failure: None,
        }
    }

    /// Gives the blocks from here on the codec, the size and the restart interval of `options`.
    pub fn set_block_options(&mut self, options: &Options) -> Result<()> {
        let options = build_options(options)?;
        self.blocks.compressor = Compressor::new(options.compression);
        self.block_size = options.block_size.full();
        self.data.set_restart_interval(options.restart_interval);
        Ok(())
    }

    /// Adds a pair.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidArgument`] unless the key sorts after the last one, and
    /// [`ErrorKind::TooLarge`] past a database's limits. After either, the writer is as it was.
    pub fn add(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add_pair(key.as_ref(), value.as_ref())
    }

    fn add_pair(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.check_usable()?;
        self.check_pair(key, value)?;
        if value.len() >= LARGE_VALUE {
            self.data.reserve(key.len() + value.len())?;
        }
        self.index_block(Some(key));
        if let Some(filter) = &mut self.filter {
            filter.add(key);
        }
        let last_key = self.last_key.get_or_insert_default();
        self.data.add(common_prefix_len(last_key, key), key, &[], value);
        key.clone_into(last_key);
        if self.data.len() >= self.block_size { self.end_block() } else { Ok(()) }
    }

    fn check_usable(&self) -> Result<()> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    fn check_pair(&self, key: &[u8], value: &[u8]) -> Result<()> {
        for (what, len, limit) in [
            ("a key", key.len(), MAX_KEY_LEN),
            ("a value", value.len(), MAX_VALUE_LEN),
            ("the table's index", self.index.len(), MAX_INDEX_LEN),
        ] {
            if len > limit {
                let message = format!("{what} has {len} bytes, and the limit is {limit}");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
        }
        match &self.last_key {
            Some(last) if self.order.compare(last, key).is_ge() => {
                let (key, last) = (ShownKey(key), ShownKey(last));
                let message = format!("the key {key} does not sort after the last one, {last}");
                Err(Error::new(ErrorKind::InvalidArgument, message))
            }
            _ => Ok(()),
        }
    }

    /// Writes the open block, so that the next pair begins another.
    pub fn end_block(&mut self) -> Result<()> {
        self.check_usable()?;
        if self.data.is_empty() {
            return Ok(());
        }
        let written = self.data.finish(|block| {
            self.unindexed = Some(self.blocks.compress(block)?);
            self.blocks.flush()
        });
        if let Some(filter) = &mut self.filter {
            filter.start_block(self.blocks.size());
        }
        written.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn index_block(&mut self, next_key: Option<&[u8]>) {
        if let (Some(handle), Some(last_key)) = (self.unindexed.take(), &self.last_key) {
            let key = index_key::between(&self.order, last_key, next_key);
            self.index.add(0, &key, &[], &handle.to_bytes());
        }
    }

    /// The bytes of the blocks that have been written.
    pub fn size(&self) -> u64 {
        self.blocks.size()
    }

    /// Writes the rest of the table and syncs it. Returns the file's size.
    pub fn finish(mut self) -> Result<u64> {
        self.end_block()?;
        self.index_block(None);
        let Self { mut blocks, mut index, filter, dir, .. } = self;
        let mut metaindex = BlockBuilder::new(1);
        if let Some((name, filter)) = filter.and_then(FilterBuilder::finish) {
            metaindex.add(0, name.as_bytes(), &[], &blocks.store(&filter)?.to_bytes());
        }
        let footer = Footer {
            metaindex: metaindex.finish(|block| blocks.compress(block))?,
            index: index.finish(|block| blocks.compress(block))?,
        };
        let size = blocks.finish(footer)?;
        blocks.into_file().sync()?;
        if let Some(dir) = dir {
            dir.sync()?;
        }
        Ok(size)
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("size", &self.size()).finish_non_exhaustive()
    }
}

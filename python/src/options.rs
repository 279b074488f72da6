//! The keywords that `DB` and `repair_db` share, with LevelDB's defaults and limits.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyString};
use stepwell::{BloomFilter, Compression, Options};

use crate::arguments::number;
use crate::error::invalid;
use crate::interpreter::cancellation::CancellableFiles;
use crate::order::Order;

const DEFAULT_BLOCK_SIZE: usize = 4 << 10;
const CODECS: [Compression; 4] =
    [Compression::Snappy, Compression::Zstd, Compression::Zlib, Compression::Deflate];

/// The keywords of one call. Each is removed when it is read, so any that remain are unknown.
pub(crate) struct SharedKeywords<'py> {
    function: &'static str,
    unread: Bound<'py, PyDict>,
}

impl<'py> SharedKeywords<'py> {
    pub(crate) fn new(
        py: Python<'py>,
        function: &'static str,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Self> {
        let unread = keywords.map_or_else(|| Ok(PyDict::new(py)), PyDictMethods::copy)?;
        Ok(Self { function, unread })
    }

    /// The options do not have the order yet.
    pub(crate) fn parse(self) -> PyResult<(Options, Order)> {
        let options = self.options()?;
        let comparator = self.take_unless_none("comparator")?;
        let name = self.take_unless_none("comparator_name")?;
        if let Some((unknown, _)) = self.unread.iter().next() {
            let (function, unknown) = (self.function, unknown.repr()?);
            let message = format!("{function}() got an unexpected keyword argument {unknown}");
            return Err(PyTypeError::new_err(message));
        }
        let name = name.map(Bound::cast_into::<PyBytes>).transpose()?;
        let name = name.as_ref().map(PyBytesMethods::as_bytes);
        Ok((options, Order::new(self.unread.py(), comparator.as_ref(), name)?))
    }

    /// As in LevelDB, a number that is out of range is brought into it.
    fn options(&self) -> PyResult<Options> {
        let mut options = Options::new().file_system(CancellableFiles::default());
        if let Some(paranoid) = self.take_unless_none("paranoid_checks")? {
            options = options.paranoid_checks(paranoid.is_truthy()?);
        }
        if let Some(bytes) = self.take_number::<usize>("write_buffer_size")? {
            options = options.write_buffer_size(bytes.clamp(64 << 10, 1 << 30));
        }
        let files = self.take_number::<i32>("max_open_files")?.unwrap_or(1000);
        options = options.max_open_files(files.clamp(74, 50_000) as usize);
        if let Some(bytes) = self.take_number("lru_cache_size")? {
            options = options.cache_size(bytes);
        }
        if let Some(keys) = self.take_number::<i32>("block_restart_interval")? {
            options = options.block_restart_interval(keys.max(1) as usize);
        }
        if let Some(bytes) = self.take_number::<usize>("max_file_size")? {
            options = options.table_size(bytes.clamp(1 << 20, 1 << 30));
        }
        // Programs often pass LevelDB's defaults explicitly, so neither 4 KiB nor Snappy is taken as
        // a request to convert a directory that was written with other settings.
        options = match self.take_number::<usize>("block_size")? {
            None => options,
            Some(DEFAULT_BLOCK_SIZE) => options.fallback_block_size(DEFAULT_BLOCK_SIZE),
            Some(bytes) => options.block_size(bytes.clamp(1 << 10, 4 << 20)),
        };
        options = match self.take("compression")?.as_ref().map(codec).transpose()? {
            None | Some(Compression::Snappy) => options.fallback_compression(Compression::Snappy),
            Some(codec) => options.compression(codec),
        };
        let bits: i32 = self.take("bloom_filter_bits")?.as_ref().map_or(Ok(0), number)?;
        Ok(match u32::try_from(bits) {
            Ok(bits @ 1..) => options.filter_policy(BloomFilter::new(bits)),
            _ => options.no_filter(),
        })
    }

    fn take(&self, keyword: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        let value = self.unread.get_item(keyword)?;
        if value.is_some() {
            self.unread.del_item(keyword)?;
        }
        Ok(value)
    }

    /// For a keyword whose `None` stands for the default.
    fn take_unless_none(&self, keyword: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.take(keyword)?.filter(|value| !value.is_none()))
    }

    fn take_number<T: FromPyObjectOwned<'py>>(&self, keyword: &str) -> PyResult<Option<T>> {
        self.take_unless_none(keyword)?.as_ref().map(number).transpose()
    }
}

/// Reads the keyword `compression`.
fn codec(object: &Bound<'_, PyAny>) -> PyResult<Compression> {
    if object.is_none() {
        return Ok(Compression::None);
    }
    let wanted = match (object.cast::<PyString>(), object.extract::<&[u8]>()) {
        (Ok(text), _) => text.to_string_lossy(),
        (_, Ok(bytes)) => String::from_utf8_lossy(bytes),
        _ => return Err(PyTypeError::new_err("compression must be a codec's name, or None")),
    };
    CODECS.into_iter().find(|codec| codec.to_string() == wanted).ok_or_else(|| {
        let names = CODECS.map(|codec| codec.to_string()).join(", ");
        let message = format!("compression is {wanted:?}, and must be None or one of {names}");
        invalid(object.py(), message)
    })
}

/// The value of the keyword `compression` that chooses `codec`.
pub(crate) fn codec_name(codec: Compression) -> Option<String> {
    (codec != Compression::None).then(|| codec.to_string())
}

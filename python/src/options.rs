//! The keywords that `DB` and `repair_db` share, with LevelDB's defaults and limits.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyString;
use stepwell::{BloomFilter, Compression, Options};

use crate::arguments::number;
use crate::error::invalid;
use crate::interpreter::cancellation::CancellableFiles;

const DEFAULT_BLOCK_SIZE: usize = 4 << 10;

/// `None` stands for LevelDB's default.
pub(crate) struct Tuning<'py> {
    pub(crate) paranoid_checks: Option<Bound<'py, PyAny>>,
    pub(crate) write_buffer_size: Option<Bound<'py, PyAny>>,
    pub(crate) max_open_files: Option<Bound<'py, PyAny>>,
    pub(crate) lru_cache_size: Option<Bound<'py, PyAny>>,
    pub(crate) block_size: Option<Bound<'py, PyAny>>,
    pub(crate) block_restart_interval: Option<Bound<'py, PyAny>>,
    pub(crate) max_file_size: Option<Bound<'py, PyAny>>,
    pub(crate) compression: Codec,
    pub(crate) bloom_filter_bits: i32,
}

impl Tuning<'_> {
    /// As in LevelDB, a number that is out of range is brought into it.
    pub(crate) fn into_options(self) -> PyResult<Options> {
        let mut options = Options::new().file_system(CancellableFiles::default());
        if let Some(paranoid) = &self.paranoid_checks {
            options = options.paranoid_checks(paranoid.is_truthy()?);
        }
        if let Some(bytes) = &self.write_buffer_size {
            options = options.write_buffer_size(number::<usize>(bytes)?.clamp(64 << 10, 1 << 30));
        }
        let files: i32 = self.max_open_files.as_ref().map_or(Ok(1000), number)?;
        options = options.max_open_files(files.clamp(74, 50_000) as usize);
        if let Some(bytes) = &self.lru_cache_size {
            options = options.cache_size(number(bytes)?);
        }
        if let Some(keys) = &self.block_restart_interval {
            options = options.block_restart_interval(number::<i32>(keys)?.max(1) as usize);
        }
        if let Some(bytes) = &self.max_file_size {
            options = options.table_size(number::<usize>(bytes)?.clamp(1 << 20, 1 << 30));
        }
        // Programs pass LevelDB's defaults without a thought, so neither 4 KiB nor Snappy shows a
        // wish to convert a directory that was written in another way.
        options = match self.block_size.as_ref().map(number::<usize>).transpose()? {
            None => options,
            Some(DEFAULT_BLOCK_SIZE) => options.fallback_block_size(DEFAULT_BLOCK_SIZE),
            Some(bytes) => options.block_size(bytes.clamp(1 << 10, 4 << 20)),
        };
        options = match self.compression.0 {
            Compression::Snappy => options.fallback_compression(Compression::Snappy),
            codec => options.compression(codec),
        };
        Ok(match u32::try_from(self.bloom_filter_bits) {
            Ok(bits @ 1..) => options.filter_policy(BloomFilter::new(bits)),
            _ => options.no_filter(),
        })
    }
}

/// The keyword `compression`.
pub(crate) struct Codec(pub(crate) Compression);

impl Codec {
    pub(crate) const DEFAULT: Self = Self(Compression::Snappy);
    const NAMES: [(&str, Compression); 4] = [
        ("snappy", Compression::Snappy),
        ("zstd", Compression::Zstd),
        ("zlib", Compression::Zlib),
        ("deflate", Compression::Deflate),
    ];

    pub(crate) fn name(&self) -> Option<&'static str> {
        Self::NAMES.iter().find(|(_, codec)| *codec == self.0).map(|(name, _)| *name)
    }
}

impl FromPyObject<'_, '_> for Codec {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if object.is_none() {
            return Ok(Self(Compression::None));
        }
        let wanted = match (object.cast::<PyString>(), object.extract::<&[u8]>()) {
            (Ok(text), _) => text.to_string_lossy().into_owned(),
            (_, Ok(bytes)) => String::from_utf8_lossy(bytes).into_owned(),
            _ => return Err(PyTypeError::new_err("compression must be a codec's name, or None")),
        };
        match Self::NAMES.iter().find(|(name, _)| *name == wanted) {
            Some((_, codec)) => Ok(Self(*codec)),
            None => {
                let names = Self::NAMES.map(|(name, _)| name).join(", ");
                let message =
                    format!("compression is {wanted:?}, and must be None or one of {names}");
                Err(invalid(object.py(), message))
            }
        }
    }
}

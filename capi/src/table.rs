//! `stepwell_table_t` and `stepwell_table_writer_t`: standalone tables, in files of the caller's.

use std::io;

use stepwell::sstable::{self, Table};
use stepwell::{ReadFile, WriteFile};

use crate::callback_file::{CallbackFile, FileFunctions};
use crate::callbacks::{Leases, State};
use crate::iterator::Iterator;
use crate::memory::array;
use crate::options::Options;
use crate::read::ReadOptions;
use crate::status::{ErrorOut, Failure, Result, guard};

/// It lives as long as the table and its cursors do, and so holds their callbacks too.
struct TableFile {
    file: CallbackFile,
    size: u64,
    _leases: Leases,
}

impl ReadFile for TableFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_within(self.size, buffer, offset)
    }
}

impl WriteFile for TableFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.append(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_table_open(
    options: &Options,
    file: State,
    functions: &FileFunctions,
    size: u64,
    error: ErrorOut<'_>,
) -> Option<Box<Table>> {
    // SAFETY: by the contract the file is the functions'.
    let file = unsafe { CallbackFile::new(file, *functions) };
    error.catch(|| {
        let (options, _leases) = options.for_table()?;
        Ok(Box::new(Table::new(Box::new(TableFile { file, size, _leases }), &options)?))
    })
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_table_create_iterator(
    table: &Table,
    options: &ReadOptions,
) -> Box<Iterator> {
    Iterator::over_table(if options.fill_cache {
        table.cursor()
    } else {
        table.uncached().cursor()
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_table_offset_of(table: &Table, key: *const u8, len: usize) -> u64 {
    // SAFETY: by the contract the key has its length.
    let key = unsafe { array(key, len) };
    guard(|| Ok(table.offset_of(key))).unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_table_close(_: Option<Box<Table>>) {}

/// `None` once it has been finished.
struct Writer(Option<sstable::Writer>);

impl Writer {
    fn unfinished(&mut self) -> Result<&mut sstable::Writer> {
        self.0.as_mut().ok_or_else(finished)
    }
}

fn finished() -> Failure {
    Failure::invalid("the table has been finished")
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_table_writer_create(
    options: &Options,
    file: State,
    functions: &FileFunctions,
    error: ErrorOut<'_>,
) -> Option<Box<Writer>> {
    // SAFETY: by the contract the file is the functions'.
    let file = unsafe { CallbackFile::new(file, *functions) };
    error.catch(|| {
        let (options, _leases) = options.for_table()?;
        let file = Box::new(TableFile { file, size: 0, _leases });
        Ok(Box::new(Writer(Some(sstable::Writer::new(file, &options)?))))
    })
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_table_writer_set_block_options(
    writer: &mut Writer,
    options: &Options,
    error: ErrorOut<'_>,
) {
    error.catch(|| Ok(writer.unfinished()?.set_block_options(&options.for_table()?.0)?));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stepwell_table_writer_add(
    writer: &mut Writer,
    key: *const u8,
    key_len: usize,
    value: *const u8,
    value_len: usize,
    error: ErrorOut<'_>,
) {
    // SAFETY: by the contract each has its length.
    let (key, value) = unsafe { (array(key, key_len), array(value, value_len)) };
    error.catch(|| Ok(writer.unfinished()?.add(key, value)?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_table_writer_end_block(writer: &mut Writer, error: ErrorOut<'_>) {
    error.catch(|| Ok(writer.unfinished()?.end_block()?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_table_writer_finish(writer: &mut Writer, error: ErrorOut<'_>) {
    error.catch(|| Ok(writer.0.take().ok_or_else(finished)?.finish()?));
}

#[unsafe(no_mangle)]
extern "C" fn stepwell_table_writer_destroy(_: Option<Box<Writer>>) {}

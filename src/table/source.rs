//! Reaching a table's file within the process's [budgets](crate::process::budget): through a
//! mapping, or else a descriptor, or else by opening it for each read.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::layout::BlockFile;
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_name::FileName;
use crate::fs::{Directory, Input, ReadFile, pass_through};
use crate::process::budget::{Descriptor, Mapping, Use};

/// What keeps a table's file from going away.
#[derive(Clone)]
pub(super) enum Tenure {
    /// The database holds the directory's lock.
    Owned,
    /// Another process may remove the file, so it is open for good.
    Held(Arc<BlockFile>),
    /// Nothing, since the budgets had no room.
    Unheld {
        /// The [identity](ReadFile::identity) that the file had.
        identity: Option<u128>,
        witness: Witness,
    },
}

/// Says whether the directory certainly still holds the database that listed a table. In one that
/// has been rebuilt, the same name may be another table.
pub(crate) type Witness = Arc<dyn Fn() -> bool + Send + Sync>;

/// The table files of one database. Clones share it.
#[derive(Clone)]
pub(super) struct Source {
    dir: Arc<Directory>,
    maps_files: bool,
}

impl Source {
    pub(super) fn new(dir: Directory, maps_files: bool) -> Self {
        Self { dir: Arc::new(dir), maps_files }
    }

    /// Holds a file if the budgets allow it. Returns it in any case, for a first look.
    pub(super) fn hold(
        &self,
        name: FileName,
        witness: &Witness,
    ) -> Result<(Arc<BlockFile>, Tenure)> {
        let input = self.open_input(name, self.maps_files && Mapping::are_plentiful())?;
        if let Some(held) = within_budget(&input, Use::Held) {
            let file = Arc::new(BlockFile::new(held)?);
            return Ok((file.clone(), Tenure::Held(file)));
        }
        let tenure = Tenure::Unheld { identity: input.identity(), witness: witness.clone() };
        Ok((Arc::new(BlockFile::new(input)?), tenure))
    }

    pub(super) fn open(&self, name: FileName, tenure: &Tenure) -> Result<Arc<BlockFile>> {
        if let Tenure::Held(file) = tenure {
            return Ok(file.clone());
        }
        let input = self.find(name, tenure, self.maps_files)?;
        let input = match within_budget(&input, Use::Cached) {
            Some(input) => input,
            None => {
                let (source, tenure, size) = (self.clone(), tenure.clone(), input.size()?);
                input.through(Reopened { source, name, tenure, size })
            }
        };
        BlockFile::new(input).map(Arc::new)
    }

    fn open_input(&self, name: FileName, map: bool) -> Result<Input> {
        if map { self.dir.open_mapped(name) } else { self.dir.open(name) }
    }

    /// Opens a file by its name.
    fn find(&self, name: FileName, tenure: &Tenure, map: bool) -> Result<Input> {
        let opened = self.open_input(name, map);
        let Tenure::Unheld { identity, witness } = tenure else { return opened };
        match opened {
            // Some file systems give a file a new identity once nobody has it open.
            Ok(input) if input.identity() == *identity || witness() => return Ok(input),
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::MissingFile => {}
            Err(error) => return Err(error),
        }
        let message = "a writer has removed this table, and the process's limits on mappings and \
                       open files were too low to hold it. Catch up, and read again";
        Err(Error::new(ErrorKind::Stale, message).in_file(self.dir.path_of(name)))
    }
}

/// The file, if it may stay open. A mapping has been counted by the file system.
fn within_budget(input: &Input, purpose: Use) -> Option<Input> {
    if !input.file().holds_descriptor() {
        return Some(input.clone());
    }
    let _descriptor = Descriptor::reserve(purpose)?;
    Some(input.through(Counted { file: input.file().clone(), _descriptor }))
}

struct Counted {
    file: Arc<dyn ReadFile>,
    _descriptor: Descriptor,
}

impl ReadFile for Counted {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    fn mapping(&self) -> Option<&[u8]> {
        self.file.mapping()
    }

    fn prefetch(&self, range: Range<u64>) {
        self.file.prefetch(range);
    }

    fn is_resident(&self, offset: u64) -> bool {
        self.file.is_resident(offset)
    }

    fn release(&self, range: Range<u64>) {
        self.file.release(range);
    }
}

struct Reopened {
    source: Source,
    name: FileName,
    tenure: Tenure,
    size: u64,
}

impl ReadFile for Reopened {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let input = self.source.find(self.name, &self.tenure, false).map_err(pass_through)?;
        input.file().read_at(buffer, offset)
    }

    fn prefetch(&self, range: Range<u64>) {
        if let Ok(input) = self.source.find(self.name, &self.tenure, false) {
            input.file().prefetch(range);
        }
    }

    fn is_resident(&self, offset: u64) -> bool {
        let found = self.source.find(self.name, &self.tenure, false);
        found.ok().is_none_or(|input| input.file().is_resident(offset))
    }
}

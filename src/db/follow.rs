//! Reading a directory that another process may be writing, with no lock and no write.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::engine::{Engine, Opened, Role};
use super::events::SetAside;
use super::replay::Replay;
use super::survey::Survey;
use super::{Options, open};
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::format::codec::Compression;
use crate::format::file_name::{FileName, FileNumber};
use crate::format::key::SequenceNumber;
use crate::fs::Directory;
use crate::memtable::Memtable;
use crate::sync::Mutex;
use crate::table::{TableCache, TableFile, TableMeta};
use crate::version::{FileNumbers, Flushed, Pointers, Version, VersionSet};

/// How often to start again while the writer keeps removing what is about to be opened.
const ATTEMPTS: usize = 200;

pub(super) struct Follower {
    options: Options,
    /// The tables that are open already. They stay readable when the writer removes them.
    tables: FxHashMap<FileNumber, Arc<TableFile>>,
}

/// A prefix of the writer's writes.
struct Reading {
    version: Version,
    pointers: Pointers,
    memtable: Arc<Memtable>,
    sequence: SequenceNumber,
    /// What ended the prefix early. A record that is being written can look like this too.
    damage: Option<Error>,
}

pub(super) fn open(options: &Options, dir: Directory) -> Result<Opened> {
    let cache = open::table_cache(options, &dir);
    let options = options.clone().create_if_missing(false);
    let mut follower = Follower { options: options.clone(), tables: FxHashMap::default() };
    let Reading { version, pointers, memtable, sequence, damage } = follower.read(&dir, &cache)?;
    let set_aside = damage.map(|cause| SetAside {
        path: cause.path().unwrap_or(dir.path()).to_owned(),
        cause,
        is_damage: true,
    });
    // Nothing is ever written, so no number and no codec is ever used.
    let numbers = FileNumbers::starting_at(FileNumber::MAX);
    let flushed = Flushed { next_log: FileNumber::MAX, last_sequence: sequence };
    let order = options.order.clone();
    Ok(Opened {
        lock: Box::new(()),
        versions: VersionSet::new(dir.clone(), order, numbers.clone(), version, pointers, flushed),
        factory: open::table_factory(&options, dir, numbers, cache, Compression::None),
        role: Role::Follower(Box::new(Mutex::new(follower)), memtable),
        last_sequence: sequence,
        set_aside: set_aside.into_iter().collect(),
    })
}

impl Follower {
    /// A fault counts only if it is met twice in a row. Otherwise the writer has just moved on.
    fn read(&mut self, dir: &Directory, cache: &TableCache) -> Result<Reading> {
        let mut last_fault = None;
        for _ in 0..ATTEMPTS {
            let reading = self.try_read(dir, cache);
            let fault = match &reading {
                Ok(Reading { damage: Some(fault), .. }) => fault,
                Err(fault)
                    if fault.is_corruption() || fault.is_io(std::io::ErrorKind::NotFound) =>
                {
                    fault
                }
                _ => return reading,
            };
            if last_fault.replace(fault.to_string()) == last_fault {
                return if self.options.paranoid_checks { Err(fault.clone()) } else { reading };
            }
        }
        let cause =
            std::io::Error::other("its writer replaces files faster than they can be opened");
        Err(Error::io("read the database", cause).in_file(dir.path()))
    }

    fn try_read(&mut self, dir: &Directory, cache: &TableCache) -> Result<Reading> {
        // The listing is older than the MANIFEST. So a needed log is either in it, and is found or
        // missed below, or it is newer than all those that are.
        let options = self.options.clone();
        let survey = Survey::take_with(&options, dir, |_, meta| self.table(meta, cache))?;
        // All are opened before any is read, so that the writer has little time to remove one.
        let open = |number| Ok((number, dir.open(FileName::Log(number))?));
        let logs: Vec<_> = survey.live_logs().into_iter().map(open).collect();
        self.tables.retain(|&number, _| survey.catalog.lists_table(number));
        let mut memtable = options.new_memtable();
        let replay = Replay::of_files(logs, survey.catalog.last_sequence, |batch| {
            memtable.insert(batch);
            Ok(())
        })?;
        Ok(Reading {
            version: survey.version,
            pointers: survey.catalog.pointers,
            memtable: memtable.memtable().clone(),
            sequence: replay.highest,
            damage: replay.damage().cloned(),
        })
    }

    fn table(&mut self, meta: &TableMeta, cache: &TableCache) -> Result<Arc<TableFile>> {
        if let Some(file) = self.tables.get(&meta.number).filter(|file| file.meta == *meta) {
            return Ok(file.clone());
        }
        let file = match cache.hold(meta.clone(), FileName::Table(meta.number)) {
            Err(error) if error.kind() == ErrorKind::MissingFile => {
                cache.hold(meta.clone(), FileName::OldTable(meta.number)).map_err(|_| error)
            }
            held => held,
        };
        let file = Arc::new(file?);
        self.tables.insert(meta.number, file.clone());
        Ok(file)
    }

    pub(super) fn close(&mut self) {
        self.tables.clear();
    }
}

impl Engine {
    pub(super) fn catch_up(&self) -> Result<()> {
        self.check_owner()?;
        let Some(follower) = &self.follower else { return Ok(()) };
        let mut follower = follower.lock();
        self.check_open()?;
        let reading = catch_panic(|| follower.read(self.dir(), &self.factory.cache))?;
        let mut state = self.scheduler.lock();
        state.version = Arc::new(reading.version);
        (state.memtable, state.pointers) = (Some(reading.memtable), reading.pointers);
        self.snapshots.pin_during(&self.read_state.load_full(), None, || {
            self.make_visible(reading.sequence.max(self.visible()));
            self.show(&state);
        });
        drop(state);
        self.factory.cache.forget_dropped();
        Ok(())
    }
}

//! Changing an LSM store, and leaving its files alone until there is something to change.
//!
//! To open a database for writing turns its log into a table and replaces its MANIFEST. So a command
//! first only takes the lock and reads, and opens it for writing at its first real change.

use std::fs::{self, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use stepwell::{Compression, Db, ErrorKind, FileSystem, Options, OsFileSystem, WriteBatch};
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, note};

use crate::open::{Opened, Order, refusal};

/// Whether a command may start a database.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Missing {
    Create,
    Refuse,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Codec {
    /// No compression, which every LevelDB implementation reads
    None,
    /// LevelDB's default; Minecraft and Bitcoin Core cannot read it
    Snappy,
    /// Zstandard, which LevelDB 1.23 and older cannot read
    Zstd,
    /// For early Minecraft Bedrock worlds only
    Zlib,
    /// For Minecraft Bedrock worlds only
    Deflate,
}

#[derive(clap::Args)]
pub(crate) struct CodecArgs {
    /// Compress new SSTables with this codec, from now on [default: the database's own, or snappy
    /// for a new database]
    #[arg(long, value_enum, value_name = "CODEC", ignore_case = true)]
    compression: Option<Codec>,
}

impl CodecArgs {
    pub(crate) fn is_given(&self) -> bool {
        self.compression.is_some()
    }

    /// The name of the flag, if it is given.
    pub(crate) fn flag(&self) -> Option<&'static str> {
        self.is_given().then_some("--compression")
    }

    pub(crate) fn apply(&self, options: Options) -> Options {
        let Some(codec) = self.compression else { return options };
        options.compression(match codec {
            Codec::None => Compression::None,
            Codec::Snappy => Compression::Snappy,
            Codec::Zstd => Compression::Zstd,
            Codec::Zlib => Compression::Zlib,
            Codec::Deflate => Compression::Deflate,
        })
    }
}

/// The options for an edit: whatever could be recovered before it still can be after it.
pub(crate) fn keeping_history() -> Options {
    Options::new().keep_old_versions(true)
}

pub(crate) struct Editor {
    dir: PathBuf,
    options: Options,
    opened: Opened,
    stage: Stage,
}

enum Stage {
    /// A directory with no LOCK file has no writer to keep out.
    Reading {
        _lock: Option<Box<dyn Send + Sync>>,
    },
    Writing,
}

impl Editor {
    /// A damaged log is refused: an ordinary open would set aside the writes after the damage, and
    /// repair recovers them.
    pub(crate) fn open(dir: &Path, options: Options, missing: Missing) -> Outcome<Self> {
        let options = match missing {
            Missing::Create => options.paranoid_checks(true),
            Missing::Refuse => options.paranoid_checks(true).create_if_missing(false),
        };
        Self::open_with(dir, options, Order::Bytewise)
    }

    /// Creates the database in `order` if there is none. A damaged log is set aside as by any other
    /// open: the primary can send those writes again, and a repair would end the history.
    pub(crate) fn open_standby(dir: &Path, options: Options, order: Order) -> Outcome<Self> {
        Self::open_with(dir, options, order)
    }

    fn open_with(dir: &Path, options: Options, order_if_new: Order) -> Outcome<Self> {
        let lock_file = dir.join("LOCK");
        let lock = lock_file.is_file().then(|| OsFileSystem::new().lock(&lock_file)).transpose();
        // If the lock cannot be had, the open for writing fails too, and says why.
        if let Ok(lock) = lock {
            match Opened::new(&options.clone().read_only(true), dir) {
                Ok(opened) => {
                    return Ok(Self {
                        dir: dir.into(),
                        options,
                        opened,
                        stage: Stage::Reading { _lock: lock },
                    });
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADatabase) => {}
                Err(error) => return Err(refusal(dir, error)),
            }
        }
        let opened = open_for_writing(&options, dir, order_if_new)?;
        Ok(Self { dir: dir.into(), options, opened, stage: Stage::Writing })
    }

    /// The database as it is now.
    pub(crate) fn reader(&self) -> &Opened {
        &self.opened
    }

    pub(crate) fn order(&self) -> Order {
        self.opened.order
    }

    /// From here on the files change.
    pub(crate) fn writer(&mut self) -> Outcome<&Db> {
        if let Stage::Reading { .. } = self.stage {
            self.opened.db.close()?;
            self.stage = Stage::Writing;
            self.opened = open_for_writing(&self.options, &self.dir, self.order())?;
        }
        Ok(&self.opened.db)
    }

    /// Writes `batch`, unless no file has changed so far and it would change no pair.
    pub(crate) fn write(&mut self, batch: &WriteBatch) -> Outcome {
        if matches!(self.stage, Stage::Writing) || self.is_changed_by(batch)? {
            self.writer()?.write(batch)?;
        }
        Ok(())
    }

    pub(crate) fn is_changed_by(&self, batch: &WriteBatch) -> Outcome<bool> {
        for (key, value) in batch {
            if self.opened.db.get(key)?.as_deref() != value {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Lets the compactions that the writes have caused come to an end.
    pub(crate) fn wait_for_background(&self) -> Outcome {
        Ok(self.opened.db.wait_for_background()?)
    }

    /// Makes the database durable as it is now, even if someone else wrote it so.
    pub(crate) fn close(self) -> Outcome {
        match self.stage {
            Stage::Writing => self.opened.db.sync()?,
            Stage::Reading { .. } => {
                sync_logs(&self.dir).map_err(|cause| Failure::of_file(&self.dir, &cause))?
            }
        }
        Ok(self.opened.db.close()?)
    }
}

fn open_for_writing(options: &Options, dir: &Path, order_if_new: Order) -> Outcome<Opened> {
    let lost = dir.join("lost");
    let files_in_lost = || fs::read_dir(&lost).map_or(0, Iterator::count);
    let before = files_in_lost();
    let opened =
        Opened::or_created(options, dir, order_if_new).map_err(|error| refusal(dir, error))?;
    let report = opened.db.recovery_report();
    report.iter().for_each(note);
    if let leftovers @ 1.. = files_in_lost().saturating_sub(before + report.len()) {
        let (files, lost) = (count(leftovers as u64, "unfinished table"), escape::path(&lost));
        note(format_args!("moved {files} to {lost}, where ldbdump --history still looks"));
    }
    Ok(opened)
}

fn sync_logs(dir: &Path) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        if path.extension().is_some_and(|suffix| suffix == "log") && path.is_file() {
            // Windows syncs only a file that is open for writing.
            OpenOptions::new().read(true).write(cfg!(windows)).open(path)?.sync_data()?;
        }
    }
    Ok(())
}

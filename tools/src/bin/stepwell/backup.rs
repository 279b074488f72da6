//! Checkpoints, backups and restoring.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use stepwell::BackupStore;
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, Status, say};
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::Cell::{Number, Text};
use stepwell_tools::rows::{Format, Rows};

use crate::open;

#[derive(clap::Args)]
pub(crate) struct Checkpoint {
    /// The database's directory
    dir: PathBuf,
    /// The directory for the new database, which must be missing or empty
    dest: PathBuf,
}

pub(crate) fn checkpoint(args: &Checkpoint) -> Outcome {
    let progress = Progress::new("copying");
    let source = open::to_copy(&args.dir)?;
    source.db.checkpoint(&args.dest)?;
    drop(progress);
    source.order.note_blobs(&args.dir);
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct Create {
    /// The database's directory
    dir: PathBuf,
    /// The directory of backups, which the first backup creates
    store: PathBuf,
    /// Then remove all but the newest N backups
    #[arg(long, value_name = "N")]
    keep: Option<NonZeroUsize>,
}

pub(crate) fn create(args: &Create) -> Outcome {
    let progress = Progress::new("backing up");
    let source = open::to_copy(&args.dir)?;
    let backup = BackupStore::new(&args.store).create(&source.db)?;
    drop(progress);
    source.order.note_blobs(&args.dir);
    let files = count(backup.files as u64, "file");
    say(format_args!("Made backup {}: {files}, {} bytes.", backup.id, backup.bytes));
    args.keep.map_or(Ok(()), |keep| prune(&args.store, keep))?;
    Ok(writeln!(std::io::stdout(), "{}", backup.id)?)
}

#[derive(clap::Subcommand)]
pub(crate) enum Upkeep {
    /// Print the backups, oldest first
    List {
        /// The directory of backups
        store: PathBuf,
        /// The output format
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Check every file of each backup against its checksum
    Verify {
        /// The directory of backups
        store: PathBuf,
        /// Verify only the backup with this id
        #[arg(long)]
        id: Option<u64>,
    },
    /// Remove old backups, and the SSTables that only they use
    Prune {
        /// The directory of backups
        store: PathBuf,
        /// Keep this many of the newest backups
        #[arg(long, value_name = "N")]
        keep: NonZeroUsize,
    },
}

pub(crate) fn keep_up(command: &Upkeep) -> Outcome {
    match command {
        Upkeep::List { store, format } => list(store, *format),
        Upkeep::Verify { store, id } => verify(store, *id),
        Upkeep::Prune { store, keep } => prune(store, *keep),
    }
}

fn list(store: &Path, format: Format) -> Outcome {
    let backups = BackupStore::new(store).list()?;
    let mut rows = Rows::aligned(format, None, &["id", "created", "files", "bytes"]);
    for backup in backups {
        let created = jiff::Timestamp::try_from(backup.created).map(|time| time.to_string());
        let (created, files) = (created.unwrap_or_default(), Number(backup.files as u64));
        let _ = rows.push(&[Number(backup.id), Text(&created), files, Number(backup.bytes)]);
    }
    Ok(rows.finish()?)
}

/// The one that was asked for, or else all. There is at least one.
fn ids(store: &Path, id: Option<u64>) -> Outcome<Vec<u64>> {
    let ids = match id {
        Some(id) => vec![id],
        None => BackupStore::new(store).list()?.iter().map(|backup| backup.id).collect(),
    };
    if ids.is_empty() {
        return Err(Failure::usage(format!("{}: there are no backups here", escape::path(store))));
    }
    Ok(ids)
}

fn verify(store: &Path, id: Option<u64>) -> Outcome {
    let (progress, mut status) = (Progress::new("verifying"), Status::Success);
    let mut rows = Rows::tabbed(Format::Text, None, &[]);
    for id in ids(store, id)? {
        let line = match BackupStore::new(store).verify(id).map_err(Failure::from) {
            Ok(()) => format!("healthy: backup {id}"),
            Err(Failure { status: Status::Damage, message, .. }) => {
                status = Status::Damage;
                format!("damaged: backup {id}: {message}")
            }
            Err(failure) => return Err(failure),
        };
        let _ = rows.push_line(&line);
        progress.bar().suspend(|| rows.flush());
    }
    Failure::quietly(status)?;
    Ok(rows.finish()?)
}

fn prune(store: &Path, keep: NonZeroUsize) -> Outcome {
    let removed = BackupStore::new(store).prune(keep.get())?;
    say(format_args!("Removed {}.", count(removed.len() as u64, "old backup")));
    Ok(())
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// The directory of backups
    store: PathBuf,
    /// The directory for the new database, which must be missing or empty
    dest: PathBuf,
    /// Restore the backup with this id [default: the newest]
    #[arg(long)]
    id: Option<u64>,
}

pub(crate) fn restore(args: &Restore) -> Outcome {
    let id = ids(&args.store, args.id)?.pop().unwrap_or_default();
    let progress = Progress::new("restoring");
    BackupStore::new(&args.store).restore(id, &args.dest)?;
    drop(progress);
    say(format_args!("Restored backup {id} to {}.", escape::path(&args.dest)));
    Ok(())
}

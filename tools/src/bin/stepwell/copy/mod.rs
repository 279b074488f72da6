//! `copy` and `rollback`, which write some of a database's pairs into a new one.

mod staging;

use std::fs;
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use stepwell::Options;
use stepwell_tools::decode::Kind;
use stepwell_tools::engine::Engine;
use stepwell_tools::escape::{self, count};
use stepwell_tools::exit::{Failure, Outcome, Status, note, say};
use stepwell_tools::keys::{self, Direction};
use stepwell_tools::past::AsOf;
use stepwell_tools::progress::Progress;
use stepwell_tools::selection::{Selection, SelectionArgs};

use crate::choice::Choice;
use crate::editor::Missing;
use crate::open::{self, Order};
use crate::store::Store;
use crate::{retry, tree};

#[derive(clap::Args)]
pub(crate) struct Copy {
    /// The database's directory
    #[arg(value_name = "FROM")]
    source: PathBuf,
    /// The directory for the new database, which must be missing or empty
    #[arg(value_name = "TO")]
    target: PathBuf,
    #[command(flatten)]
    selection: SelectionArgs,
    /// Stop after this many pairs
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Sort the keys with this comparator, for example after a repair that used the wrong one
    /// [default: that of FROM]
    #[arg(long, value_enum, value_name = "NAME")]
    comparator: Option<Order>,
    /// The kind of database to create [default: that of FROM]
    #[arg(long, value_enum, ignore_case = true)]
    engine: Option<Engine>,
}

pub(crate) fn copy(args: &Copy) -> Outcome {
    let (selection, progress) = (Selection::new(&args.selection)?, Progress::new("copying"));
    let (pairs, order) = retry::while_overtaken(|| {
        let source = Store::to_copy(&args.source)?;
        Ok((copy_from(&source, &selection, args)?, source.order()))
    })?;
    drop(progress);
    order.note_blobs(&args.source);
    if (args.selection.is_given() || args.limit.is_some()) && has_metadata(&args.source) {
        note(
            "its program also needs the records of its own bookkeeping, which the filters may have left out",
        );
    }
    say(format_args!("Copied {} to {}.", count(pairs, "pair"), escape::path(&args.target)));
    Ok(())
}

/// Returns the number of pairs.
fn copy_from(source: &Store, selection: &Selection, args: &Copy) -> Outcome<u64> {
    let (target, limit, mut pairs) = (&args.target, args.limit.unwrap_or(u64::MAX), 0);
    let fill = |put: Put<'_>| {
        source.scan(&selection.bounds(None), Direction::Forward, |key, value| {
            if pairs < limit && selection.passes(key, Some(value)) {
                put(key, value)?;
                pairs += 1;
            }
            Ok(pairs < limit)
        })?;
        if pairs == 0 && limit > 0 && selection.names_key() {
            Err(Failure::new(Status::Absent, "there is no such key"))
        } else {
            Ok(())
        }
    };
    staging::check_is_free(target)?;
    let choice = Choice { named: args.engine, lsm_flag: args.comparator.map(|_| "--comparator") };
    let (engine, order) =
        (choice.engine_or(target, source.engine())?, args.comparator.unwrap_or(source.order()));
    if engine == Engine::Btree && order != Order::Bytewise {
        return Err(Failure::usage(format!(
            "{} is in IndexedDB's order, and a B+ tree keeps its keys in the order of their bytes.\n\
             `stepwell copy --comparator bytewise` makes an LSM store that can be converted.",
            escape::path(&args.source)
        )));
    }
    staging::create(target, engine, |dir| match engine {
        Engine::Lsm => create_like(source, order, dir, fill),
        Engine::Btree => create_tree(dir, fill),
    })?;
    Ok(pairs)
}

fn has_metadata(dir: &Path) -> bool {
    open::to_inspect(dir).is_ok_and(|inspector| Kind::of(&inspector).has_metadata())
}

#[derive(clap::Args)]
pub(crate) struct Rollback {
    /// The database's directory, which stays as it is
    dir: PathBuf,
    /// The sequence number of the last write to keep, as ldbdump --history shows it
    #[arg(long, value_name = "SEQUENCE")]
    to: u64,
    /// The directory for the new database, which must be missing or empty
    #[arg(long, value_name = "NEW")]
    output: PathBuf,
}

pub(crate) fn rollback(args: &Rollback) -> Outcome {
    let progress = Progress::new("rolling back");
    let (source, inspector) = (Store::to_copy(&args.dir)?, open::to_inspect(&args.dir)?);
    let (mut pairs, mut doubts) = (0, Vec::new());
    let fill = |put: Put<'_>| {
        let mut failure = None;
        doubts = AsOf::new(&inspector, args.to)?.pairs(
            keys::ALL,
            |key| Some(key.into()),
            |key, value, _| {
                pairs += 1;
                failure = put(key, value).err();
                if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            },
        )?;
        failure.map_or(Ok(()), Err)
    };
    staging::create(&args.output, Engine::Lsm, |dir| {
        create_like(&source, source.order(), dir, fill)
    })?;
    drop(progress);
    doubts.iter().for_each(note);
    source.order().note_blobs(&args.dir);
    let (pairs, output) = (count(pairs, "pair"), escape::path(&args.output));
    let certainty = match doubts.is_empty() {
        true => "The files show no sign that any of that time is missing.",
        false => "See the notes above.",
    };
    say(format_args!("Wrote {pairs} to {output}, as of sequence {}. {certainty}", args.to));
    Ok(())
}

type Put<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Outcome;

fn create_tree(dir: &Path, fill: impl FnOnce(Put<'_>) -> Outcome) -> Outcome {
    let tree = tree::to_write(dir, Missing::Create)?;
    let loaded = tree.bulk_load(|loader| {
        fill(&mut |key, value| {
            tree::check_key(key).map_err(Failure::usage)?;
            Ok(loader.put(key, value)?)
        })
    });
    loaded.and(tree.close().map_err(Failure::from))
}

/// Makes an LSM store that the program which wrote `source` can read.
fn create_like(
    source: &Store,
    order: Order,
    target: &Path,
    fill: impl FnOnce(Put<'_>) -> Outcome,
) -> Outcome {
    let options = order.apply(Options::new().error_if_exists(true));
    let options = match source {
        Store::Lsm(opened) => options.compression(opened.db.compression()?),
        Store::Btree(_) => options,
    };
    let db = options.open(target)?;
    let loaded = if order == source.order() {
        db.bulk_load(|loader| fill(&mut |key, value| Ok(loader.put(key, value)?)))
    } else {
        let filled = fill(&mut |key, value| {
            order.check_key(key).map_err(Failure::usage)?;
            Ok(db.put(key, value)?)
        });
        filled.and_then(|()| Ok(db.compact(..)?))
    };
    loaded.and(db.close().map_err(Failure::from))?;
    if let Store::Lsm(opened) = source {
        keep_suffix(opened.db.path(), target).map_err(|it| Failure::of_file(target, &it))?;
    }
    Ok(())
}

fn tables(dir: &Path, suffix: &str) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(dir)?.map(|it| Ok(it?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|it| it == suffix));
    Ok(paths)
}

/// Java's port of LevelDB finds only tables that are named `.sst`. Every other engine takes both.
fn keep_suffix(source: &Path, target: &Path) -> io::Result<()> {
    if tables(source, "sst")?.is_empty() || !tables(source, "ldb")?.is_empty() {
        return Ok(());
    }
    for table in tables(target, "ldb")? {
        fs::rename(&table, table.with_extension("sst"))?;
    }
    stepwell::FileSystem::sync_dir(&stepwell::OsFileSystem::new(), target)
}

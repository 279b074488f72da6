//! `stepwell diff`.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, SyncSender};
use std::{mem, thread};

use stepwell::inspect::Options;
use stepwell_tools::dump::FilterArgs;
use stepwell_tools::engine;
use stepwell_tools::exit::{Failure, Outcome, Status, say};
use stepwell_tools::keys::{Direction, KeyBounds};
use stepwell_tools::progress::Progress;
use stepwell_tools::rows::{Cell, Rows};
use stepwell_tools::selection::Selection;

use crate::{retry, store};

/// How many bytes of pairs a reader hands over at a time.
const PARCEL_SIZE: usize = 256 << 10;

type Pair = (Vec<u8>, Vec<u8>);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The old database's directory
    a: PathBuf,
    /// The new database's directory
    b: PathBuf,
    #[command(flatten)]
    filter: FilterArgs,
}

pub(crate) fn run(args: &Args) -> Outcome {
    let Args { filter, .. } = args;
    let (selection, limit) = (Selection::new(&filter.selection)?, filter.limit.unwrap_or(u64::MAX));
    let columns = match filter {
        FilterArgs { count: true, .. } => &["count"][..],
        FilterArgs { keys_only: true, .. } => &["change", "key"],
        _ => &["change", "key", "old", "new"],
    };
    let mut rows = Rows::tabbed(filter.style()?, None, columns);
    let progress = if filter.count { Progress::new } else { Progress::beside_output }("comparing");
    let has_damage = Arc::new(AtomicBool::new(false));
    let (seen, bar) = (has_damage.clone(), progress.bar().clone());
    let options = Options::new().on_finding(move |finding| {
        seen.fetch_or(finding.is_damage, Relaxed);
        let severity = if finding.is_damage { "damage" } else { "note" };
        bar.suspend(|| say(format_args!("stepwell: {severity}: {finding}")));
    });
    let (bounds, mut differences) = (selection.bounds(None), 0);
    // An inspector calls its visitor, so to step through two of them each needs a thread.
    thread::scope(|scope| {
        let [a, b] = [&args.a, &args.b].map(|path| {
            let (sender, parcels) = mpsc::sync_channel(2);
            let (options, bounds) = (&options, bounds.clone());
            scope.spawn(move || send_pairs(options, path, bounds, &sender));
            parcels.into_iter().flatten()
        });
        compare(a, b, |key, old, new| {
            if differences < limit && (selection.passes(key, old) || selection.passes(key, new)) {
                differences += 1;
                let change = match (old, new) {
                    (None, _) => "added",
                    (_, None) => "removed",
                    _ => "changed",
                };
                let cells = [Cell::Text(change), Cell::Bytes(key), old.into(), new.into()];
                if !filter.count {
                    rows.push(&cells[..columns.len()])?;
                }
            }
            if differences < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
    })?;
    drop(progress);
    if filter.count {
        let _ = rows.push(&[Cell::Number(differences)]);
    }
    // The verdict counts even if nobody read the rows.
    let status = match rows.finish().map_err(Failure::from) {
        Err(failure) if failure.status != Status::Success => return Err(failure),
        _ if has_damage.load(Relaxed) => Status::Damage,
        _ if differences > 0 => Status::Absent,
        _ => Status::Success,
    };
    Failure::quietly(status)
}

/// Sends the live pairs in the order of their bytes, and after them any failure.
fn send_pairs(
    options: &Options,
    path: &Path,
    bounds: KeyBounds,
    sender: &SyncSender<Vec<Outcome<Pair>>>,
) {
    let (mut parcel, mut size) = (Vec::new(), 0);
    let read = for_each_pair(options, path, bounds, |key, value| {
        parcel.push(Ok((key.to_vec(), value.to_vec())));
        size += size_of::<Pair>() + key.len() + value.len();
        if size >= PARCEL_SIZE {
            size = 0;
            if sender.send(mem::take(&mut parcel)).is_err() {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    });
    parcel.extend(read.err().map(Err));
    let _ = sender.send(parcel);
}

fn for_each_pair(
    options: &Options,
    path: &Path,
    bounds: KeyBounds,
    mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
) -> Outcome {
    if !engine::is_btree(path) {
        Failure::if_btree(path)?;
        let read = options.open(path).and_then(|inspector| inspector.pairs(bounds, visit));
        return read.map_err(|error| Failure::of_opening(path, error));
    }
    store::to_read(path, |store| {
        let mut has_visited = false;
        let scanned = store.scan(&bounds, Direction::Forward, |key, value| {
            has_visited = true;
            Ok(visit(key, value).is_continue())
        });
        scanned.map_err(|failure| if has_visited { retry::after_output(failure) } else { failure })
    })
}

/// Visits each key that has another value in `b` than in `a`, or is in only one of them.
fn compare(
    mut a: impl Iterator<Item = Outcome<Pair>>,
    mut b: impl Iterator<Item = Outcome<Pair>>,
    mut visit: impl FnMut(&[u8], Option<&[u8]>, Option<&[u8]>) -> ControlFlow<()>,
) -> Outcome {
    let (mut old, mut new) = (a.next().transpose()?, b.next().transpose()?);
    loop {
        let (key, order) = match (&old, &new) {
            (None, None) => return Ok(()),
            (Some((key, _)), None) => (key, Ordering::Less),
            (None, Some((key, _))) => (key, Ordering::Greater),
            (Some((old, _)), Some((new, _))) => (old.min(new), old.cmp(new)),
        };
        let old_value = old.as_ref().filter(|_| order.is_le()).map(|(_, value)| &value[..]);
        let new_value = new.as_ref().filter(|_| order.is_ge()).map(|(_, value)| &value[..]);
        if old_value != new_value && visit(key, old_value, new_value).is_break() {
            return Ok(());
        }
        if order.is_le() {
            old = a.next().transpose()?;
        }
        if order.is_ge() {
            new = b.next().transpose()?;
        }
    }
}

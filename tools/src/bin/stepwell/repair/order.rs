//! Which comparator a damaged database has.

use std::ops::ControlFlow;
use std::path::Path;

use stepwell::IndexedDbComparator;
use stepwell::inspect::{FileInfo, FileKind, LogPart, Options, Standing};
use stepwell_tools::escape;

use crate::open::Order;

pub(super) struct Choice {
    pub(super) order: Order,
    /// What to tell the user of a guess.
    pub(super) remark: Option<String>,
}

impl Choice {
    pub(super) fn sure(order: Order) -> Self {
        Self { order, remark: None }
    }

    /// Whether only the keys speak for an IndexedDB.
    pub(super) fn is_guess_of_indexed_db(&self) -> bool {
        self.order == Order::IndexedDb && self.remark.is_some()
    }
}

/// Whatever is wrong with the files, the repair says it better.
pub(super) fn choose(dir: &Path) -> Choice {
    let options = Options::new().salvage(true).on_finding(drop);
    let Ok(inspector) = options.open(dir) else { return Choice::sure(Order::Bytewise) };
    let files = || inspector.files().iter().filter(|file| file.standing != Standing::Lost);
    // The one in use comes first.
    let mut manifests: Vec<_> = files().filter(|file| file.kind == FileKind::Manifest).collect();
    manifests.sort_by_key(|file| file.standing);
    if let Some(name) = manifests.into_iter().find_map(|file| comparator_in(&options, file)) {
        return Choice::sure(Order::named(&name));
    }
    let (mut fitting, mut misfit) = (0_u64, None);
    for file in files() {
        for_each_key(&options, file, |key| {
            if !IndexedDbComparator::is_key(key) {
                misfit = Some(escape::excerpt(key, 60));
                return ControlFlow::Break(());
            }
            fitting += 1;
            ControlFlow::Continue(())
        });
        if misfit.is_some() {
            break;
        }
    }
    let unnamed = "no MANIFEST names the comparator";
    let (order, remark) = match misfit {
        _ if fitting == 0 => (Order::Bytewise, None),
        None => {
            let remark = format!(
                "{unnamed}, and every key is an IndexedDB's, so it is taken to be idb_cmp1. \
                 Before a repair, --comparator bytewise decides otherwise; after one, \
                 `stepwell copy` has that flag too"
            );
            (Order::IndexedDb, Some(remark))
        }
        Some(key) => {
            let remark = format!(
                "{unnamed}. Some keys are an IndexedDB's, but {key} is not, so it is taken to be \
                 bytewise. Before a repair, --comparator idb_cmp1 decides otherwise"
            );
            (Order::Bytewise, Some(remark))
        }
    };
    Choice { order, remark }
}

fn comparator_in(options: &Options, manifest: &FileInfo) -> Option<Vec<u8>> {
    let mut name = None;
    let _ = options.open(&manifest.path).ok()?.edits(|edit| {
        name = edit.comparator;
        ControlFlow::Break(())
    });
    name
}

/// One file at a time needs no sorting, and in most databases the first key settles it.
fn for_each_key(
    options: &Options,
    file: &FileInfo,
    mut visit: impl FnMut(&[u8]) -> ControlFlow<()>,
) {
    let _ = options.open(&file.path).and_then(|lone| match file.kind {
        FileKind::Table => lone.entries(|record| visit(record.key)),
        FileKind::Log => lone.log_items(|item| match item.part {
            LogPart::Batch { mut writes, .. } => writes.try_for_each(|(key, _)| visit(key)),
            _ => ControlFlow::Continue(()),
        }),
        _ => Ok(()),
    });
}

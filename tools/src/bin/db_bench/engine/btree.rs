//! Stepwell's B+ tree.

use std::path::Path;

use stepwell_btree::{Options, Tree};
use stepwell_tools::engine::Engine as Kind;
use stepwell_tools::exit::{Failure, Outcome};

use super::interface::{Durability, Engine, Store};
use super::rust_api::reads_and_writes;
use super::settings::Settings;
use crate::flags::BTREE;
use crate::workload::kind::Report;

pub(crate) struct Btree;

fn options(settings: &Settings) -> Options {
    Options::new().create_if_missing(settings.create).cache_size(settings.cache_size)
}

impl Engine for Btree {
    type Store = Tree;

    fn name(&self) -> &str {
        BTREE
    }

    fn version(&self) -> String {
        format!("Stepwell:   version {}, B+ tree", env!("CARGO_PKG_VERSION"))
    }

    fn kind(&self) -> Kind {
        Kind::Btree
    }

    fn has_leveldbs_format(&self) -> bool {
        false
    }

    fn open(&self, dir: &Path, settings: &Settings) -> Outcome<Tree> {
        Ok(options(settings).open(dir)?)
    }

    fn destroy(&self, dir: &Path, settings: &Settings) -> Outcome {
        Ok(options(settings).destroy(dir)?)
    }
}

impl Store for Tree {
    reads_and_writes!(stepwell_btree::Cursor);

    fn compact(&self) -> Outcome {
        Err(Failure::usage("a B+ tree has no compaction"))
    }

    fn report(&self, report: Report) -> Outcome<String> {
        if report == Report::Tables {
            return Err(Failure::usage("a B+ tree has no SSTables"));
        }
        // The check reads pages too, so the counters come first.
        let (stats, shape) = (self.stats()?, self.check()?);
        let figures = [
            ("Pairs", shape.pairs),
            ("Height", shape.height as u64),
            ("Leaf pages", shape.leaf_pages),
            ("Leaf fill (%)", (shape.leaf_fill * 100.0).round() as u64),
            ("Inner pages", shape.inner_pages),
            ("Overflow pages", shape.overflow_pages),
            ("Free pages", shape.free_pages),
            ("Cache (bytes)", stats.cache_bytes as u64),
            ("Page reads", stats.page_reads),
            ("Page writes", stats.page_writes),
            ("Checkpoints", stats.checkpoints),
        ];
        Ok(figures.map(|(name, figure)| format!("{name:16}{figure:12}\n")).concat())
    }

    fn as_tree(&self) -> Option<&Tree> {
        Some(self)
    }
}

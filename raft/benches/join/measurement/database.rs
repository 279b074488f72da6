//! The large database that the cluster starts from.

use std::path::Path;

use stepwell::Db;
use stepwell_testkit::random::Rng;

use crate::harness::{Node, Request};

const VALUE_SIZE: u64 = 1024;

pub(super) struct Database {
    pairs: u64,
}

impl Database {
    pub(super) fn build(path: &Path, bytes: u64) -> Self {
        let pairs = bytes / VALUE_SIZE;
        let db = Db::open(path).unwrap();
        db.bulk_load(|loader| (0..pairs).try_for_each(|pair| loader.put(key(pair), value(pair))))
            .unwrap();
        db.close().unwrap();
        Self { pairs }
    }

    /// Reads a sample from the node's own copy.
    pub(super) fn assert_held_by(&self, node: &Node) {
        let mut client = node.client();
        for pair in (0..=1000).map(|step| step * (self.pairs - 1) / 1000) {
            let response =
                client.call(&Request::get(&format!("/v1/keys/{}?stale=true", key(pair))));
            assert!(response.body == value(pair), "node {} lacks {}", node.id(), key(pair));
        }
    }
}

fn key(pair: u64) -> String {
    format!("base-{pair:012}")
}

fn value(pair: u64) -> Vec<u8> {
    let mut value = vec![0; VALUE_SIZE as usize];
    Rng::with_seed(pair).fill(&mut value);
    value
}

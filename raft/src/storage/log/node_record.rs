//! One record of the node's own, beside its log.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use stepwell::{Db, WriteBatch};

use super::keys;
use crate::encoding::encode;
use crate::storage::format::read_record;

/// Where a node keeps its identity. That lies in the log's database, so that a node which has lost
/// its log and its vote has also lost its name. Both calls block.
#[derive(Clone)]
pub(crate) struct NodeRecord(Db);

impl NodeRecord {
    pub(super) fn new(db: Db) -> Self {
        Self(db)
    }

    pub(crate) fn load<T: DeserializeOwned>(&self) -> io::Result<Option<T>> {
        read_record(&self.0, keys::NODE)
    }

    pub(crate) fn save(&self, record: &impl Serialize) -> io::Result<()> {
        let mut batch = WriteBatch::new();
        batch.put(keys::NODE, encode(record)?);
        Ok(self.0.write_sync(&batch)?)
    }
}

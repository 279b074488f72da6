//! Stepwell's B+ tree. An unsynced commit survives a crash of the process, and a power cut leaves a
//! prefix of the commits.

use std::path::Path;

use stepwell_btree::{Options, Tree, WriteBatch};

use super::store::{Durability, Store};
use crate::data::{Digest, Key, Values};
use crate::error::Result;

pub fn open(dir: &Path, cache_size: usize) -> Result<Tree> {
    Ok(Options::new().cache_size(cache_size).open(dir)?)
}

impl Store for Tree {
    fn insert(
        &self,
        keys: &[Key],
        values: &Values,
        per_commit: usize,
        durability: Durability,
    ) -> Result {
        let mut batch = WriteBatch::new();
        for keys in keys.chunks(per_commit) {
            if let ([key], Durability::Unsynced) = (keys, durability) {
                self.put(key, values.of(key))?;
                continue;
            }
            batch.clear();
            keys.iter().for_each(|key| batch.put(key, values.of(key)));
            match durability {
                Durability::Synced => self.write_sync(&batch)?,
                Durability::Unsynced => self.write(&batch)?,
            }
        }
        Ok(())
    }

    fn load(&self, keys: &[Key], values: &Values) -> Result {
        Ok(self
            .bulk_load(|loader| keys.iter().try_for_each(|key| loader.put(key, values.of(key))))?)
    }

    fn settle(&self) -> Result {
        self.wait_for_background()?;
        Ok(self.flush()?)
    }

    fn get(&self, keys: &[Key]) -> Result<Digest> {
        let (snapshot, mut digest) = (self.snapshot(), Digest::default());
        for key in keys {
            snapshot.get_with(key, |value| digest.add(key, value))?;
        }
        Ok(digest)
    }

    fn scan(&self, starts: &[Key], limit: usize) -> Result<Digest> {
        let (snapshot, mut digest) = (self.snapshot(), Digest::default());
        for start in starts {
            // A new cursor for each scan, since redb and heed cannot use theirs again.
            let mut cursor = snapshot.cursor();
            for step in 0..limit {
                if step == 0 { cursor.seek_ge(start) } else { cursor.next() }?;
                let Some((key, value)) = cursor.entry() else { break };
                digest.add(key, value);
            }
        }
        Ok(digest)
    }

    fn leaf_fill(&self) -> Result<Option<f64>> {
        Ok(Some(self.check()?.leaf_fill))
    }

    fn close(self: Box<Self>) -> Result {
        Ok(Tree::close(&self)?)
    }
}

//! Changing a database of either engine.

use std::path::Path;

use stepwell::{Options, WriteBatch};
use stepwell_btree::Tree;
use stepwell_tools::engine::Engine;
use stepwell_tools::exit::Outcome;
use stepwell_tools::keys::KeyBounds;

use crate::choice::Choice;
use crate::editor::{Editor, Missing, keeping_history};
use crate::store::Store;
use crate::tree;

pub(crate) enum Writer {
    Lsm(Box<Editor>),
    /// An open for writing loses no history here, so it is not put off as an [`Editor`]'s is.
    Btree(Tree),
}

impl Writer {
    /// Creates the database if there is none. `options` are for an LSM store.
    pub(crate) fn open_or_create(dir: &Path, engine: Engine, options: Options) -> Outcome<Self> {
        Self::open_with(dir, engine, options, Missing::Create)
    }

    pub(crate) fn open(dir: &Path) -> Outcome<Self> {
        let engine = Choice::default().engine_for(dir)?;
        Self::open_with(dir, engine, keeping_history(), Missing::Refuse)
    }

    fn open_with(dir: &Path, engine: Engine, options: Options, missing: Missing) -> Outcome<Self> {
        Ok(match engine {
            Engine::Lsm => Self::Lsm(Editor::open(dir, options, missing)?.into()),
            Engine::Btree => Self::Btree(tree::to_write(dir, missing)?),
        })
    }

    /// The database as it is now. The first change may close this handle.
    pub(crate) fn reader(&self) -> Store {
        match self {
            Self::Lsm(editor) => Store::Lsm(editor.reader().clone()),
            Self::Btree(tree) => Store::Btree(tree.clone()),
        }
    }

    /// A handle that can write. From here on the files change.
    pub(crate) fn writable(&mut self) -> Outcome<Store> {
        if let Self::Lsm(editor) = self {
            editor.writer()?;
        }
        Ok(self.reader())
    }

    pub(crate) fn write(&mut self, batch: &WriteBatch) -> Outcome {
        match self {
            Self::Lsm(editor) => editor.write(batch),
            Self::Btree(tree) => Ok(tree.write(batch)?),
        }
    }

    pub(crate) fn delete_range(&mut self, bounds: KeyBounds) -> Outcome {
        match self {
            Self::Lsm(editor) => Ok(editor.writer()?.delete_range(bounds)?),
            Self::Btree(tree) => Ok(tree.delete_range(bounds)?),
        }
    }

    /// Lets the compactions or the purge that the writes have caused come to an end.
    pub(crate) fn wait_for_background(&self) -> Outcome {
        match self {
            Self::Lsm(editor) => editor.wait_for_background(),
            Self::Btree(tree) => Ok(tree.wait_for_background()?),
        }
    }

    /// Makes the database durable as it is now.
    pub(crate) fn close(self) -> Outcome {
        match self {
            Self::Lsm(editor) => editor.close(),
            Self::Btree(tree) => {
                tree.sync()?;
                // No later command runs long enough to purge what this one has deleted.
                tree.wait_for_background()?;
                Ok(tree.close()?)
            }
        }
    }
}

/// Refuses a key that no database of `engine` takes, so that none is created for it.
pub(crate) fn check_key(engine: Engine, key: &[u8]) -> Result<(), String> {
    match engine {
        Engine::Lsm => Ok(()),
        Engine::Btree => tree::check_key(key),
    }
}

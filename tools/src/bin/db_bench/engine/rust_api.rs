//! The calls that `Db` and `Tree` answer alike. They have methods of the same names and share no
//! trait, so macros write the adapter once for both.

use stepwell::WriteBatch;
use stepwell_tools::exit::Outcome;

use super::interface::{Batch, Cursor, Move};

/// The types of a `Store`, and its methods that read and write.
macro_rules! reads_and_writes {
    ($cursor:ty) => {
        type Batch = stepwell::WriteBatch;
        type Cursor<'a> = $cursor;

        #[inline]
        fn set(&self, key: &[u8], value: Option<&[u8]>) -> Outcome {
            Ok(value.map_or_else(|| self.delete(key), |value| self.put(key, value))?)
        }

        fn batch(&self) -> stepwell::WriteBatch {
            stepwell::WriteBatch::new()
        }

        fn write(&self, batch: &mut stepwell::WriteBatch, durability: Durability) -> Outcome {
            match durability {
                Durability::Buffered => self.write(batch)?,
                Durability::Synced => self.write_sync(batch)?,
            }
            batch.clear();
            Ok(())
        }

        #[inline]
        fn get<R>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> R) -> Outcome<Option<R>> {
            Ok(self.get(key)?.as_deref().map(read))
        }

        fn cursor(&self) -> $cursor {
            self.cursor()
        }
    };
}
pub(super) use reads_and_writes;

macro_rules! impl_cursor {
    ($cursor:ty) => {
        impl Cursor for $cursor {
            #[inline]
            fn go(&mut self, movement: Move<'_>) -> Outcome<Option<(&[u8], &[u8])>> {
                match movement {
                    Move::First => self.first()?,
                    Move::Last => self.last()?,
                    Move::Next => self.next()?,
                    Move::Prev => self.prev()?,
                    Move::Seek(key) => self.seek_ge(key)?,
                }
                Ok(self.entry())
            }
        }
    };
}

impl_cursor!(stepwell::Cursor);
impl_cursor!(stepwell_btree::Cursor);

impl Batch for WriteBatch {
    #[inline]
    fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        match value {
            Some(value) => self.put(key, value),
            None => self.delete(key),
        }
    }
}

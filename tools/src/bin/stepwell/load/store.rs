//! Putting the pairs into the database.

use stepwell::{Db, ErrorKind, MemoryFileSystem, Options, WriteBatch};
use stepwell_tools::exit::{Failure, Outcome};

use super::pair::Pair;
use crate::editor::Editor;
use crate::lines::bad_line;
use crate::writer::Writer;

const BATCH_SIZE: usize = 1 << 20;
/// So much of a sorted load is tried in memory first, so that a file that is not sorted after all
/// leaves the database's files as they were.
const REHEARSED_SIZE: usize = 4 << 20;

type Next<'a> = &'a mut dyn FnMut() -> Outcome<Option<Pair>>;
/// Adds the file's name to a failure.
type InFile<'a> = &'a dyn Fn(Failure) -> Failure;

/// How far a load has come.
#[derive(Default)]
pub(super) struct Stored {
    pub(super) pairs: u64,
    pub(super) line: u64,
}

impl Stored {
    /// Stores every pair before the end or the first bad row.
    pub(super) fn in_batches(&mut self, writer: &mut Writer, next: Next<'_>) -> Outcome {
        let (mut batch, mut line) = (WriteBatch::new(), 0);
        loop {
            let read = next();
            if let Ok(Some(pair)) = &read {
                batch.put(&pair.key, &pair.value);
                line = pair.line;
            }
            let is_over = !matches!(read, Ok(Some(_)));
            if is_over || batch.size() >= BATCH_SIZE {
                writer.write(&batch)?;
                *self = Self { pairs: self.pairs + batch.len() as u64, line };
                batch.clear();
            }
            if is_over {
                read?;
                // Closing now would leave a full level 0 for the next program to sort out.
                return writer.wait_for_background();
            }
        }
    }

    /// Stores all of the pairs or none.
    pub(super) fn in_bulk(
        &mut self,
        writer: &mut Writer,
        next: Next<'_>,
        in_file: InFile<'_>,
    ) -> Outcome {
        match writer {
            Writer::Lsm(editor) => self.in_tables(editor, next, in_file),
            Writer::Btree(tree) => {
                self.pairs = tree.bulk_load(|loader| {
                    put_all(|key, value| loader.put(key, value), &[], next, in_file)
                })?;
                Ok(())
            }
        }
    }

    fn in_tables(&mut self, editor: &mut Editor, next: Next<'_>, in_file: InFile<'_>) -> Outcome {
        let (mut head, mut size, mut has_more) = (Vec::new(), 0, true);
        while has_more && size < REHEARSED_SIZE {
            let pair = next()?;
            has_more = pair.is_some();
            size += pair.as_ref().map_or(0, |it| size_of::<Pair>() + it.key.len() + it.value.len());
            head.extend(pair);
        }
        let in_memory = editor.order().apply(Options::new().file_system(MemoryFileSystem::new()));
        let pairs = bulk_load(&in_memory.open("rehearsal")?, &head, &mut || Ok(None), in_file)?;
        let mut batch = WriteBatch::new();
        head.iter().for_each(|pair| batch.put(&pair.key, &pair.value));
        self.pairs = match has_more {
            true => bulk_load(editor.writer()?, &head, next, in_file)?,
            false if editor.is_changed_by(&batch)? => {
                bulk_load(editor.writer()?, &head, &mut || Ok(None), in_file)?
            }
            false => pairs,
        };
        Ok(())
    }
}

fn bulk_load(db: &Db, head: &[Pair], rest: Next<'_>, in_file: InFile<'_>) -> Outcome<u64> {
    db.bulk_load(|loader| put_all(|key, value| loader.put(key, value), head, rest, in_file))
}

/// Gives `head` to a loader, and then the rest. Returns how many pairs that was.
fn put_all(
    mut load: impl FnMut(&[u8], &[u8]) -> stepwell::Result<()>,
    head: &[Pair],
    rest: Next<'_>,
    in_file: InFile<'_>,
) -> Outcome<u64> {
    let mut pairs = 0;
    let mut put = |Pair { line, key, value }: &Pair| {
        pairs += 1;
        load(key, value).map_err(|error| match error.kind() {
            ErrorKind::InvalidArgument => in_file(bad_line(*line, error.message())),
            _ => error.into(),
        })
    };
    head.iter().try_for_each(&mut put)?;
    while let Some(pair) = rest()? {
        put(&pair)?;
    }
    Ok(pairs)
}

//! A sequence of batches whose result can be worked out from the number of the last, so that a reader
//! can check a writer that it shares nothing with.

use stepwell_btree::{Result, Tree, WriteBatch};

use crate::data::{Model, Writes, apply, batch_of, compare, contents, key, noise};

const KEYS: usize = 400;
/// So many batches write every key.
pub(crate) const CYCLE: usize = KEYS / 4;

fn writes(generation: usize) -> Writes {
    let write = |part: usize| {
        let len = [None, Some(30), Some(3000), Some(6000), Some(20_000), Some(2000), Some(4000)];
        let value = len[(generation + part) % len.len()].map(|len| noise(generation, len).into());
        (key((generation * 4 + part) * 7 % KEYS).into(), value)
    };
    let number = (b"generation"[..].into(), Some(generation.to_string().as_bytes().into()));
    (0..4).map(write).chain([number]).collect()
}

/// They count from 1.
pub(crate) fn batch(generation: usize) -> WriteBatch {
    batch_of(&writes(generation))
}

/// The last generation in `tree`, all of whose pairs must be those of that generation.
pub(crate) fn checked_generation(tree: &Tree) -> Result<usize> {
    let number = tree.get_with("generation", |digits| str::from_utf8(digits).unwrap().parse());
    let last: usize = number?.map_or(0, |number| number.unwrap());
    let (found, mut expected) = (contents(tree)?, Model::new());
    (last.saturating_sub(CYCLE) + 1..=last)
        .for_each(|number| apply(&mut expected, &writes(number)));
    compare(&found, &expected).unwrap();
    Ok(last)
}

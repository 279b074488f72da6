//! What the tests of Stepwell's crates share. Its functions panic where a test should fail.

pub mod check;
pub mod child;
pub mod corpus;
pub mod disk;
pub mod files;
pub mod fixtures;
pub mod forge;
#[cfg(feature = "btree")]
pub mod forge_tree;
pub mod leveldb;
pub mod model;
pub mod programs;
pub mod random;
mod sleeper;
pub mod threads;

/// Keys with their values.
pub type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

/// Everything in `db`, in its order.
pub fn pairs_of(db: &stepwell::Db) -> Pairs {
    db.iter().collect::<stepwell::Result<_>>().expect("a scan of the whole database")
}

/// The live pairs that an inspector finds, in the order of their bytes.
pub fn inspected_pairs(inspector: &stepwell::inspect::Inspector) -> stepwell::Result<Pairs> {
    let mut pairs = Vec::new();
    inspector.pairs(.., |key, value| {
        pairs.push((key.to_vec(), value.to_vec()));
        std::ops::ControlFlow::Continue(())
    })?;
    Ok(pairs)
}

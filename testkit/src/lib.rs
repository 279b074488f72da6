//! What the tests of Stepwell's crates share. Its functions panic where a test should fail.

pub mod corpus;
pub mod disk;
pub mod files;
pub mod forge;
pub mod leveldb;
pub mod random;

/// Keys with their values.
pub type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

/// Everything in `db`, in its order.
pub fn pairs_of(db: &stepwell::Db) -> Pairs {
    db.iter().collect::<stepwell::Result<_>>().expect("a scan of the whole database")
}

//! What only the LSM tree has: comparators, and read-only handles that catch up.

use std::cmp::Ordering;

use stepwell::{Comparator, MemoryFileSystem, Options};
use stepwell_query::{Catalog, ErrorKind, Query};

use crate::{Engine, PREFIX, refused, users, with_users};

#[test]
fn a_catalog_needs_bytewise_order() {
    struct Backwards;
    impl Comparator for Backwards {
        fn name(&self) -> &str {
            "backwards"
        }

        fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
            b.cmp(a)
        }
    }
    let backwards = Options::new().file_system(MemoryFileSystem::new()).comparator(Backwards);
    let opened = Catalog::open(&backwards.open("db").unwrap(), PREFIX);
    refused(opened, ErrorKind::Incompatible, "comparator");
}

#[test]
fn a_read_only_catalog_sees_the_tables_that_its_database_catches_up_with() {
    let options = Options::new().file_system(MemoryFileSystem::new());
    let writer = Catalog::open(&options.open("db").unwrap(), PREFIX).unwrap();
    let follower = options.read_only(true).open("db").unwrap();
    let reader = Catalog::open(&follower, PREFIX).unwrap();
    writer.create_table(&users()).unwrap();
    writer.insert("users", (1, "a", 0)).unwrap();
    follower.catch_up().unwrap();
    assert_eq!(reader.count(&Query::new("users")).unwrap(), 1);
}

#[test]
fn a_transaction_has_no_btree_store() {
    let (_db, catalog) = with_users(Engine::Lsm, 0);
    assert!(catalog.transaction().unwrap().btree_store().is_none());
}

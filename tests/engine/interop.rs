//! Sharing a directory with C++ LevelDB.

use std::collections::BTreeMap;

use stepwell::{Db, ErrorKind, Options};
use stepwell_testkit::leveldb::{LevelDb, Settings};
use stepwell_testkit::random::{self, Rng, for_each_seed};
use stepwell_testkit::{Pairs, files, pairs_of};

const STRICT: Settings = Settings { paranoid: true, create: true };
const KEYS: usize = 6000;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

trait Store {
    fn set(&self, key: &[u8], value: Option<&[u8]>);
    fn find(&self, key: &[u8]) -> Option<Vec<u8>>;
    fn all(&self) -> Pairs;
    fn squeeze(&self, first: &[u8], last: &[u8]);
}

impl Store for Db {
    fn set(&self, key: &[u8], value: Option<&[u8]>) {
        value.map_or_else(|| self.delete(key), |value| self.put(key, value)).unwrap();
    }
    fn find(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.get(key).unwrap()
    }
    fn all(&self) -> Pairs {
        assert!(self.recovery_report().is_empty());
        pairs_of(self)
    }
    fn squeeze(&self, first: &[u8], last: &[u8]) {
        self.compact(first..=last).unwrap();
    }
}

impl Store for LevelDb {
    fn set(&self, key: &[u8], value: Option<&[u8]>) {
        value.map_or_else(|| self.delete(key), |value| self.put(key, value));
    }
    fn find(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.get(key)
    }
    fn all(&self) -> Pairs {
        self.pairs().unwrap()
    }
    fn squeeze(&self, first: &[u8], last: &[u8]) {
        self.compact(Some((first, last)));
    }
}

fn take_turn(store: &dyn Store, model: &mut Model, rng: &mut Rng) {
    let check = |model: &Model, rng: &mut Rng| {
        assert!(store.all().into_iter().eq(model.clone()));
        for key in model.keys().cloned().chain((0..300).map(|_| random::key(rng, KEYS))) {
            assert_eq!(store.find(&key).as_ref(), model.get(&key), "{}", key.escape_ascii());
        }
    };
    check(model, rng);
    for _ in 0..rng.usize(..4000) {
        let (key, value) = (random::key(rng, KEYS), (rng.u8(..4) > 0).then(|| random::value(rng)));
        store.set(&key, value.as_deref());
        if rng.usize(..2500) == 0 {
            store.squeeze(&key, &random::key(rng, KEYS));
        }
        match value {
            Some(value) => model.insert(key, value),
            None => model.remove(&key),
        };
    }
    check(model, rng);
}

#[test]
#[ignore = "needs C++ LevelDB: apt-get install libleveldb-dev"]
fn the_two_engines_take_turns_on_one_directory() {
    for_each_seed(4, |rng| {
        let (dir, mut model) = (tempfile::tempdir().unwrap(), Model::new());
        let ours = Options::new().write_buffer_size(16 << 10).table_size(8 << 10).block_size(700);
        for turn in rng.usize(..2)..14 {
            if turn % 2 == 0 {
                let db = ours.clone().paranoid_checks(true).open(&dir).unwrap();
                take_turn(&db, &mut model, rng);
            } else {
                take_turn(&LevelDb::open(dir.path(), STRICT).unwrap(), &mut model, rng);
            }
        }
    });
}

/// With its first data block damaged, a table can still rule keys out, but only by its filter.
#[test]
#[ignore = "needs C++ LevelDB: apt-get install libleveldb-dev"]
fn each_engine_really_consults_the_others_filters() {
    for is_ours in [true, false] {
        let dir = tempfile::tempdir().unwrap();
        let open = |is_ours| -> Box<dyn Store> {
            if is_ours {
                Box::new(Db::open(&dir).unwrap())
            } else {
                Box::new(LevelDb::open(dir.path(), STRICT).unwrap())
            }
        };
        let writer = open(is_ours);
        (0..100).for_each(|n| writer.set(format!("key{n:03}").as_bytes(), Some(b"value")));
        writer.squeeze(b"a", b"z");
        drop(writer);
        files::edit(&files::named(dir.path(), ".ldb")[0], |bytes| bytes[10] ^= 1);
        assert_eq!(open(!is_ours).find(b"key050 and more"), None);
        assert_eq!(
            Db::open(&dir).unwrap().get("key050").unwrap_err().kind(),
            ErrorKind::Corruption
        );
    }
}

#[test]
#[ignore = "needs C++ LevelDB: apt-get install libleveldb-dev"]
fn each_engine_respects_the_others_lock() {
    let dir = tempfile::tempdir().unwrap();
    let ours = Db::open(&dir).unwrap();
    assert!(LevelDb::open(dir.path(), STRICT).unwrap_err().starts_with("IO error: lock "));
    drop(ours);
    let _theirs = LevelDb::open(dir.path(), STRICT).unwrap();
    assert_eq!(Db::open(&dir).unwrap_err().kind(), ErrorKind::Locked);
}

//! Kept changes, positions, the bytes of changes and expiry frames, as releases stored them. Each
//! `tests/fixtures/history-*` is never changed again.

use std::path::Path;
use std::time::{Duration, SystemTime};

use stepwell::{Change, Options, Position};
use stepwell_testkit::{files, fixtures, pairs_of};

use crate::change_feed::changes;
use crate::keyspaces::text;

const HOUR: Duration = Duration::from_secs(3600);

fn at_hour(hour: u32) -> Options {
    Options::new().clock(move || SystemTime::UNIX_EPOCH + hour * HOUR)
}

/// The primary is left as a crash leaves it, with its last change in the log.
fn write_set(directory: &Path) {
    let live = tempfile::tempdir().unwrap();
    let options = at_hour(0).keep_changes(1 << 20).mapped_log(false);
    let db = options.open(&live).unwrap();
    db.put("a", "1").and(db.put("b", "2")).and(db.checkpoint(directory.join("standby"))).unwrap();
    db.delete_range("b"..="c").and(db.close()).unwrap();
    let db = options.open(&live).unwrap();
    db.bulk_load(|loader| loader.put("c", "3").and(loader.put("d", "4"))).unwrap();
    db.keyspace("s/").expiring(HOUR).put("e", "5").and(db.sync()).unwrap();

    std::fs::create_dir(directory.join("primary")).unwrap();
    for (name, bytes) in files::contents(live.path()) {
        std::fs::write(directory.join("primary").join(name), bytes).unwrap();
    }
    std::fs::write(directory.join("position"), db.position().unwrap().to_string()).unwrap();
    for (index, change) in changes(&db, &Position::START).unwrap().iter().enumerate() {
        std::fs::write(directory.join(format!("change-{index}")), change.to_bytes()).unwrap();
    }
}

fn check_set(directory: &Path) {
    let copy = files::copy_of(directory);
    let path = |name: &str| copy.path().join(name);
    let position: Position = std::fs::read_to_string(path("position")).unwrap().parse().unwrap();
    let read =
        |index| Change::from_bytes(&std::fs::read(path(&format!("change-{index}"))).unwrap());
    let stored: Vec<_> = (0..5).map(|index| read(index).unwrap()).collect();
    for is_read_only in [true, false] {
        let primary = at_hour(0).read_only(is_read_only).open(path("primary")).unwrap();
        assert_eq!(primary.position().unwrap(), position);
        let kept = changes(&primary, &Position::START).unwrap();
        assert!(kept.iter().map(Change::to_bytes).eq(stored.iter().map(Change::to_bytes)));
    }
    for (name, first) in [("new", 0), ("standby", 2)] {
        let standby = at_hour(0).open(path(name)).unwrap();
        stored[first..].iter().try_for_each(|change| standby.apply_change(change)).unwrap();
        assert_eq!((standby.position().unwrap(), pairs_of(&standby).len()), (position, 4));
        assert_eq!(text(standby.keyspace("").expiring(HOUR).iter()), "a=1 c=3 d=4 s/e=5");
    }
    let later = at_hour(1).open(path("primary")).unwrap();
    assert_eq!(text(later.keyspace("").expiring(HOUR).iter()), "a=1 c=3 d=4");
}

#[test]
fn the_history_that_each_release_stored_goes_on() {
    fixtures::released(env!("CARGO_MANIFEST_DIR"), "history-")
        .iter()
        .for_each(|set| check_set(set));
}

#[test]
fn the_history_that_this_version_stores_goes_on() {
    fixtures::write_and_check("STEPWELL_NEW_HISTORY", write_set, check_set);
}

//! Key spaces whose pairs expire, on a clock that the tests move.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use stepwell::{Db, Options, Position, WriteBatch};
use stepwell_testkit::disk::Disk;
use stepwell_testkit::pairs_of;
use stepwell_testkit::threads::eventually;

use crate::change_feed::changes;
use crate::keyspaces::text;
use crate::{key, noise, table_bytes};

const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Default)]
struct Clock(Arc<AtomicU64>);

impl Clock {
    fn advance(&self, time: Duration) {
        self.0.fetch_add(time.as_millis() as u64, SeqCst);
    }
}

fn setting() -> (Options, Clock, Disk) {
    let (clock, disk) = (Clock::default(), Disk::new());
    let milliseconds = clock.0.clone();
    let now = move || SystemTime::UNIX_EPOCH + Duration::from_millis(milliseconds.load(SeqCst));
    (Options::new().file_system(disk.clone()).clock(now), clock, disk)
}

#[test]
fn no_read_shows_a_pair_from_its_deadline_on() {
    let (options, clock, _) = setting();
    let db = options.open("db").unwrap();
    let sessions = db.keyspace("s/").expiring(HOUR);
    let mut batch = WriteBatch::new();
    sessions.in_batch(&mut batch).put("a", "batch");
    db.write(&batch).and(sessions.put("c", "")).unwrap();
    sessions
        .put_for("b", "own", 2 * HOUR)
        .and(sessions.put_for("e", "ever", Duration::MAX))
        .unwrap();
    sessions.bulk_load(|loader| loader.put("d", "load")).unwrap();
    sessions.transact(|transaction| transaction.put("f", "transaction")).unwrap();
    sessions.keyspace("g/").update("", |_| Some("nested".into())).unwrap();

    clock.advance(HOUR - Duration::from_millis(1));
    assert_eq!(text(sessions.iter()), "a=batch b=own c= d=load e=ever f=transaction g/=nested");
    assert!(sessions.writes_in(&batch).eq([(&b"a"[..], Some(&b"batch"[..]))]));
    let (snapshot, made_before) = (sessions.snapshot(), sessions.iter());
    let transaction = sessions.transaction();
    clock.advance(Duration::from_millis(1));
    for pairs in [sessions.iter(), made_before, snapshot.iter(), transaction.iter()] {
        assert_eq!(text(pairs.rev()), "e=ever b=own");
    }
    assert_eq!(sessions.multi_get(&["a", "b"]).unwrap(), [None, Some(b"own".to_vec())]);
    assert_eq!((snapshot.get("a").unwrap(), sessions.contains_key("c").unwrap()), (None, false));
    assert!(sessions.writes_in(&batch).eq([(&b"a"[..], None)]));
    let mut cursor = sessions.cursor();
    cursor.seek_ge("c").unwrap();
    assert_eq!(cursor.entry(), Some((&b"e"[..], &b"ever"[..])));

    assert!(sessions.compare_and_swap("a", None, Some(b"again")).unwrap());
    sessions.update("c", |old| Some(format!("{old:?}").into())).unwrap();
    clock.advance(HOUR / 2);
    assert_eq!(text(sessions.range(.."d")), "a=again b=own c=None");
    db.keyspace("s/").put_for("h", "", HOUR).unwrap_err();
}

#[test]
fn the_two_ends_of_an_iterator_meet_although_the_pair_between_them_has_expired() {
    let (options, clock, _) = setting();
    let sessions = options.open("db").unwrap().keyspace("").expiring(2 * HOUR);
    sessions.put("a", "").and(sessions.put_for("b", "", HOUR)).and(sessions.put("c", "")).unwrap();
    let mut pairs = sessions.iter();
    assert_eq!(text(pairs.by_ref().rev().take(2)), "c= b=");
    clock.advance(HOUR);
    assert_eq!(text(pairs), "a=");
}

#[test]
fn only_frames_of_their_own_key_under_a_declared_prefix_are_removed() {
    let (options, clock, _) = setting();
    let db = options.open("db").unwrap();
    for prefix in ["s/", "t/"] {
        db.keyspace(prefix).expiring(HOUR).put("framed", "value").unwrap();
    }
    let frame = db.get("s/framed").unwrap().unwrap();
    assert_eq!(
        (&frame[..12], &frame[16..]),
        (&b"\xe5SW\x01\0\0\0\0\0\x36\xee\x80"[..], &b"value"[..])
    );
    db.put("s/copied", &frame).and(db.put("s/plain", [0; 30])).and(db.close()).unwrap();
    clock.advance(2 * HOUR);

    let db = options.open("db").unwrap();
    db.compact(..).unwrap();
    assert_eq!(pairs_of(&db).len(), 4);
    let sessions = db.keyspace("s/").expiring(HOUR);
    db.compact(..).unwrap();
    let keys: Vec<_> = pairs_of(&db).into_iter().map(|(key, _)| key).collect();
    assert_eq!(keys, [&b"s/copied"[..], b"s/plain", b"t/framed"]);
    assert_eq!(sessions.multi_get(&["copied", "plain"]).unwrap(), [Some(frame), Some(vec![0; 30])]);
}

#[test]
fn an_expired_pair_does_not_uncover_an_older_one_that_lasts_longer() {
    let (options, clock, _) = setting();
    let db = options.open("db").unwrap();
    let sessions = db.keyspace("s/").expiring(100 * HOUR);
    (0..300).try_for_each(|number| sessions.put(key(number), "old")).and(db.compact(..)).unwrap();
    let snapshot = sessions.snapshot();
    (0..300)
        .try_for_each(|number| sessions.put_for(key(number), noise(number, 2000), HOUR))
        .unwrap();
    db.flush().unwrap();
    clock.advance(HOUR);
    eventually("the new values are removed", || table_bytes(&db) < 100 << 10);
    assert_eq!((sessions.iter().count(), snapshot.iter().count()), (0, 300));
}

fn fill_sessions(db: &Db, count: usize) {
    let sessions = db.keyspace("session/").expiring(HOUR);
    for number in (0..count).map(|number| number * 7919 % count) {
        sessions.put(key(number), noise(number, 1000)).unwrap();
        if number.is_multiple_of(100) {
            db.put(format!("user/{number}"), "stays").unwrap();
        }
    }
}

/// Each place where the pairs can lie: deep tables, level 0, and the memtable.
#[test]
fn the_space_comes_back_while_the_database_is_idle() {
    let cases = [256 << 10, 2 << 20, 64 << 20].map(|write_buffer_size| {
        let (options, clock, disk) = setting();
        let db = options.write_buffer_size(write_buffer_size).open("db").unwrap();
        fill_sessions(&db, 5000);
        db.wait_for_background().unwrap();
        assert!(disk.used() > 5_000_000);
        clock.advance(HOUR);
        (db, disk)
    });
    for (db, disk) in cases {
        eventually("the space comes back", || disk.used() < 500_000);
        assert_eq!(db.prefix("user/").count(), 50);
    }
}

#[test]
fn so_it_does_for_what_expires_later_and_for_a_prefix_that_is_declared_late() {
    let (options, clock, disk) = setting();
    fill_sessions(&options.open("db").unwrap(), 2000);
    let db = options.open("db").unwrap();
    let early = db.keyspace("early/").expiring(HOUR / 2);
    (0..2000).try_for_each(|number| early.put(key(number), noise(number, 1000))).unwrap();
    let late = db.keyspace("late/").expiring(2 * HOUR);
    late.bulk_load(|loader| (0..2000).try_for_each(|it| loader.put(key(it), noise(it, 1000))))
        .unwrap();
    clock.advance(HOUR);
    eventually("the early pairs go", || disk.used() < 4_500_000);
    assert_eq!(db.prefix("session/").count(), 2000);
    let _ = db.keyspace("session/").expiring(HOUR);
    eventually("the sessions go", || disk.used() < 2_500_000);
    assert_eq!(late.iter().count(), 2000);
    clock.advance(HOUR);
    eventually("the late pairs go", || disk.used() < 500_000);
}

#[test]
fn a_standby_gets_the_frames_and_removes_them_itself() {
    let (options, clock, _) = setting();
    let primary = options.clone().keep_changes(1 << 30).open("primary").unwrap();
    fill_sessions(&primary, 1000);
    let position = primary.position().unwrap();
    clock.advance(HOUR);
    primary.compact(..).unwrap();
    assert_eq!((primary.position().unwrap(), pairs_of(&primary).len()), (position, 10));

    let standby = options.open("standby").unwrap();
    let _ = standby.keyspace("session/").expiring(HOUR);
    changes(&primary, &Position::START)
        .unwrap()
        .iter()
        .try_for_each(|it| standby.apply_change(it))
        .unwrap();
    eventually("the standby removes them", || pairs_of(&standby).len() == 10);
    assert_eq!(standby.position().unwrap(), position);
}

#[test]
fn the_space_comes_back_from_a_table_of_level_0_that_spans_other_pairs() {
    let (options, clock, _) = setting();
    let db = options.open("db").unwrap();
    let orders = db.keyspace("order/");
    orders
        .bulk_load(|loader| (0..5000).try_for_each(|it| loader.put(key(it), noise(it, 1000))))
        .unwrap();
    fill_sessions(&db, 500);
    db.put("counter", "1").and(db.flush()).unwrap();
    clock.advance(HOUR);
    eventually("the sessions go", || db.prefix("session/").next().is_none());
}

#[test]
fn removing_an_expired_pair_is_no_conflict() {
    let (options, clock, _) = setting();
    let db = options.open("db").unwrap();
    let sessions = db.keyspace("s/").expiring(HOUR);
    sessions.put("key", "old").unwrap();
    clock.advance(HOUR);
    let mut transaction = sessions.transaction();
    assert_eq!(transaction.get("key").unwrap(), None);
    db.compact(..).unwrap();
    assert!(pairs_of(&db).is_empty());
    transaction.put("key", "new").and(transaction.commit()).unwrap();
}

#[test]
fn nothing_is_removed_while_old_versions_are_kept() {
    let (options, clock, _) = setting();
    let db = options.keep_old_versions(true).open("db").unwrap();
    let sessions = db.keyspace("s/").expiring(HOUR);
    sessions.put("key", "evidence").unwrap();
    clock.advance(HOUR);
    db.compact(..).unwrap();
    assert_eq!((sessions.iter().count(), pairs_of(&db).len()), (0, 1));
}

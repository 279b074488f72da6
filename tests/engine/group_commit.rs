//! Synced commits that wait together share a sync, and are still serializable.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use stepwell::{Db, ErrorKind, Options, Result, Transaction, WriteBatch};
use stepwell_testkit::disk::{CallKind, Disk, Verdict};
use stepwell_testkit::pairs_of;
use stepwell_testkit::random::Rng;
use stepwell_testkit::threads::{Gate, Task, eventually};

use crate::key;

const MEMBERS: usize = 16;

type Member = Box<dyn FnOnce() -> Result<()> + Send>;

struct Queue {
    disk: Disk,
    db: Db,
    log_sync: Gate,
    syncs_fail: Arc<AtomicBool>,
}

impl Queue {
    fn new() -> Self {
        let (disk, log_sync) = (Disk::new(), Gate::default());
        let syncs_fail = Arc::new(AtomicBool::new(false));
        let (gate, fails) = (log_sync.clone(), syncs_fail.clone());
        disk.intercept(move |call| {
            if call.is(CallKind::Sync, "log") {
                if fails.load(SeqCst) {
                    return Verdict::Fail(std::io::ErrorKind::Other);
                }
                gate.pass();
            }
            Verdict::Proceed
        });
        let db = Options::new().file_system(disk.clone()).open("db").unwrap();
        Self { disk, db, log_sync, syncs_fail }
    }

    fn transaction(&self, work: impl FnOnce(&mut Transaction) -> Result<()>) -> Member {
        let mut transaction = self.db.transaction();
        work(&mut transaction).unwrap();
        Box::new(move || transaction.commit_sync())
    }

    fn plain_write(&self, key: &str, value: &str) -> Member {
        let (db, mut batch) = (self.db.clone(), WriteBatch::new());
        batch.put(key, value);
        let key = key.to_owned();
        Box::new(move || db.write_sync(&batch).inspect(|()| assert!(db.contains_key(key).unwrap())))
    }

    /// Transactions that conflict with nothing.
    fn bystanders(&self) -> Vec<Member> {
        let claim = |n| self.transaction(|own| own.get(key(n)).and_then(|_| own.put(key(n), "")));
        (0..MEMBERS).map(claim).collect()
    }

    /// Holds another write's sync until `members` have queued after it, in this order.
    fn line_up(&self, members: Vec<Member>) -> Vec<Task<Result<()>>> {
        self.log_sync.close();
        let mut tasks = vec![Task::spawn("the first write", self.plain_write("first", ""))];
        eventually("the first sync", || self.log_sync.is_holding());
        for member in members {
            tasks.push(Task::spawn("a member", member));
            tasks[tasks.len() - 1].settle();
        }
        tasks
    }

    /// Commits `members` in one group with the bystanders, and says which of them succeeded.
    fn commit(&self, mut members: Vec<Member>) -> Vec<bool> {
        let count = members.len();
        members.extend(self.bystanders());
        let tasks = self.line_up(members);
        let before = self.log_sync.arrivals();
        self.log_sync.open();
        let mut results: Vec<_> = tasks.into_iter().map(Task::finish).collect();
        results.remove(0).unwrap();
        results.drain(count..).for_each(Result::unwrap);
        let syncs = self.log_sync.arrivals() - before;
        assert!((1..=2).contains(&syncs), "{syncs} syncs for {} commits", count + MEMBERS);

        let rebooted = self.disk.image().after_power_cut(&mut Rng::with_seed(0));
        let recovered = Options::new().file_system(rebooted).open("db").unwrap();
        assert_eq!(pairs_of(&recovered), pairs_of(&self.db));
        assert_eq!(self.db.prefix("key").count(), MEMBERS);
        for error in results.iter().filter_map(|result| result.as_ref().err()) {
            assert_eq!(error.kind(), ErrorKind::Conflict, "{error}");
        }
        results.iter().map(Result::is_ok).collect()
    }
}

#[test]
fn transactions_and_plain_writes_that_wait_together_share_a_sync() {
    let queue = Queue::new();
    let writes = (0..4).map(|n| queue.plain_write(&format!("plain{n}"), "")).collect();
    assert_eq!(queue.commit(writes), [true; 4]);
}

#[test]
fn only_one_of_the_transactions_in_a_group_that_read_and_write_the_same_place_commits() {
    type Claim = fn(&mut Transaction, &str) -> Result<()>;
    let claims: [Claim; 3] = [
        |own, name| own.get("seat").and_then(|_| own.put("seat", name)),
        |own, name| own.multi_get(&["other", "seat"]).and_then(|_| own.put("seat", name)),
        |own, name| {
            assert_eq!(own.prefix("seat").count(), 0);
            own.put(format!("seat/{name}"), name)
        },
    ];
    for claim in claims {
        let queue = Queue::new();
        let rivals = (0..5).map(|n| queue.transaction(|own| claim(own, &n.to_string()))).collect();
        let outcomes = queue.commit(rivals);
        let winners = (0..5).filter(|&n| outcomes[n]).map(|n| n.to_string().into_bytes());
        let seated: Vec<_> = queue.db.prefix("seat").map(|pair| pair.unwrap().1).collect();
        assert_eq!(seated, winners.collect::<Vec<_>>());
        assert_eq!(seated.len(), 1);
    }
}

#[test]
fn write_skew_is_refused_inside_a_group() {
    let (queue, doctors) = (Queue::new(), ["doctor:ada", "doctor:grace"]);
    doctors.iter().for_each(|doctor| queue.db.put(doctor, "on call").unwrap());
    let leave = |own, other| queue.transaction(|t| t.get(other).and_then(|_| t.delete(own)));
    let outcomes = queue.commit(vec![leave(doctors[0], doctors[1]), leave(doctors[1], doctors[0])]);
    assert_ne!(outcomes[0], outcomes[1]);
    assert_eq!(queue.db.prefix("doctor:").count(), 1);
}

#[test]
fn a_transaction_never_overwrites_a_plain_write_in_its_group_that_it_did_not_see() {
    for is_plain_first in [true, false] {
        let queue = Queue::new();
        let mut members = vec![
            queue.transaction(|own| own.get("stock").and_then(|_| own.put("stock", "stale"))),
            queue.plain_write("stock", "plain"),
        ];
        if is_plain_first {
            members.reverse();
        }
        queue.commit(members);
        // Either the transaction came first, or it met a conflict.
        assert_eq!(queue.db.get("stock").unwrap().unwrap(), b"plain");
    }
}

#[test]
fn a_refused_transaction_causes_no_conflict_for_the_rest_of_its_group() {
    let queue = Queue::new();
    let copy = |from, to| queue.transaction(|own| own.get(from).and_then(|_| own.put(to, "copy")));
    let members = vec![copy("first", "second"), copy("second", "third")];
    assert_eq!(queue.commit(members), [false, true]);
    assert_eq!(queue.db.multi_get(&["second", "third"]).unwrap(), [None, Some(b"copy".to_vec())]);
}

#[test]
fn a_failed_sync_fails_every_transaction_that_shared_it() {
    let queue = Queue::new();
    let tasks = queue.line_up(queue.bystanders());
    queue.syncs_fail.store(true, SeqCst);
    queue.log_sync.open();
    let mut results = tasks.into_iter().map(Task::finish);
    results.next().unwrap().unwrap();
    let kinds: Vec<_> = results.map(|result| result.unwrap_err().kind()).collect();
    assert_eq!(kinds, [ErrorKind::Io; MEMBERS]);
    assert_eq!(queue.db.prefix("key").count(), 0);
}

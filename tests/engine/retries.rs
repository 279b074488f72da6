//! How `transact` gets through after conflicts, and whom its priority may delay.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use stepwell::{Db, ErrorKind, Result, Transaction, WriteBatch};
use stepwell_testkit::threads::{Task, eventually};

fn open() -> Db {
    stepwell::Options::new().file_system(stepwell::MemoryFileSystem::new()).open("db").unwrap()
}

fn count(value: Option<Vec<u8>>) -> u64 {
    value.map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap()))
}

fn increment(transaction: &mut Transaction, key: &str) -> Result<()> {
    let old = count(transaction.get(key)?);
    transaction.put(key, (old + 1).to_le_bytes())
}

/// Runs a slow increment beside a thread that repeats `quick`. No attempt ends before that thread has
/// committed again or is held up, so luck cannot let it through.
fn check_slow_wins(quick: fn(&Db) -> Result<()>, during_each_attempt: fn(&Db)) {
    const MOST_ATTEMPTS: u32 = 16;
    const WORK: Duration = Duration::from_millis(20);
    let db = open();
    let (commits, is_over) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicBool::new(false)));
    let (own_db, own_commits, stops) = (db.clone(), commits.clone(), is_over.clone());
    let rival = Task::spawn("the quick transactions", move || {
        while !stops.load(SeqCst) {
            match quick(&own_db) {
                Ok(()) => _ = own_commits.fetch_add(1, SeqCst),
                Err(error) => assert_eq!(error.kind(), ErrorKind::Conflict),
            }
        }
    });
    let mut attempts = 0;
    let slow = db.transact(|transaction| {
        attempts += 1;
        if attempts > MOST_ATTEMPTS {
            return Err(std::io::Error::other("the slow transaction starves"));
        }
        increment(transaction, "stock")?;
        let seen = commits.load(SeqCst);
        thread::sleep(WORK);
        during_each_attempt(&db);
        eventually("a quick commit", || commits.load(SeqCst) > seen + 1 || rival.is_blocked());
        Ok(())
    });
    let seen = commits.load(SeqCst);
    eventually("the quick transactions go on", || commits.load(SeqCst) > seen + 1);
    is_over.store(true, SeqCst);
    rival.finish();
    slow.unwrap();
    assert!(attempts > 1, "there was no conflict");
    assert_eq!(count(db.get("stock").unwrap()), commits.load(SeqCst) + 1, "an update was lost");
}

fn quick_transact(db: &Db) -> Result<()> {
    db.transact(|transaction| increment(transaction, "stock"))
}

#[test]
fn a_slow_transaction_beside_quick_ones_commits_within_a_few_attempts() {
    fn begin(db: &Db) -> Result<Transaction> {
        let mut transaction = db.transaction();
        increment(&mut transaction, "stock").map(|()| transaction)
    }
    check_slow_wins(quick_transact, |_| ());
    check_slow_wins(|db| begin(db)?.commit(), |_| ());
    check_slow_wins(|db| begin(db)?.commit_sync(), |_| ());
}

/// Had these writes waited for the priority to lapse, the quick transactions would get in too.
#[test]
fn plain_writes_go_through_while_a_transaction_has_priority() {
    check_slow_wins(quick_transact, |db| {
        let db = db.clone();
        let writes = Task::spawn("the plain writes", move || {
            let mut batch = WriteBatch::new();
            batch.put("batched", "value");
            db.put("plain", "value")?;
            db.delete("plain")?;
            db.write(&batch)?;
            db.write_sync(&batch)
        });
        writes.finish().unwrap();
    });
}

/// Increments `key`, with a plain write that spoils enough attempts to earn priority. Returns how
/// many attempts there were.
fn increment_after_conflicts(db: &Db, key: &str, mut during_each_attempt: impl FnMut(u64)) -> u64 {
    let mut attempts = 0;
    let committed = db.transact(|transaction| {
        attempts += 1;
        increment(transaction, key)?;
        during_each_attempt(attempts);
        if attempts < LAST_ATTEMPT { db.put(key, 0u64.to_le_bytes()) } else { Ok(()) }
    });
    committed.unwrap();
    attempts
}

const LAST_ATTEMPT: u64 = 12;

#[test]
fn a_closure_may_commit_another_transaction_or_wait_for_another_threads_commit() {
    fn commit(db: &Db) {
        db.transact(|transaction| increment(transaction, "inner")).unwrap();
    }
    fn commit_elsewhere(db: &Db) {
        let db = db.clone();
        Task::spawn("the inner transaction", move || commit(&db)).finish();
    }
    for inner in [commit, commit_elsewhere] {
        let db = open();
        let own = db.clone();
        let outer = move || increment_after_conflicts(&own, "outer", |_| inner(&own));
        assert_eq!(Task::spawn("the outer transaction", outer).finish(), LAST_ATTEMPT);
        assert_eq!(count(db.get("inner").unwrap()), LAST_ATTEMPT);
    }
}

#[test]
fn a_closure_may_wait_for_a_transaction_that_wants_priority_too() {
    for is_on_another_thread in [false, true] {
        let db = open();
        let own = db.clone();
        let during_each_attempt = move |attempt| {
            let db = own.clone();
            let inner = move || increment_after_conflicts(&db, "inner", |_| ());
            if attempt == LAST_ATTEMPT {
                _ = if is_on_another_thread {
                    Task::spawn("inner", inner).finish()
                } else {
                    inner()
                };
            }
        };
        let own = db.clone();
        let outer = move || increment_after_conflicts(&own, "outer", during_each_attempt);
        assert_eq!(Task::spawn("the outer transaction", outer).finish(), LAST_ATTEMPT);
        assert_eq!(count(db.get("inner").unwrap()), 1);
    }
}

/// Every priority lapses here, since it holds back the commit that its holder waits for. If each
/// conflict could cost one, this would take hours.
#[test]
fn many_threads_whose_closures_wait_for_other_commits_keep_going() {
    const COMMITS: u64 = 300;
    let db = open();
    let threads = [(); 8].map(|()| {
        let db = db.clone();
        let work = move |transaction: &mut Transaction, db: Db| {
            increment(transaction, "stock")?;
            let audit = move || db.transact(|transaction| transaction.put("audit", "entry"));
            thread::spawn(audit).join().unwrap()
        };
        let repeat = move || (0..COMMITS).try_for_each(|_| db.transact(|it| work(it, db.clone())));
        Task::spawn("a thread's transactions", repeat)
    });
    threads.into_iter().try_for_each(Task::finish).unwrap();
    assert_eq!(count(db.get("stock").unwrap()), 8 * COMMITS);
}

#[test]
fn it_gives_up_after_500_attempts_if_plain_writes_keep_conflicting() {
    let (db, mut attempts) = (open(), 0);
    let outcome = db.transact(|transaction| {
        attempts += 1;
        assert!(attempts <= 500);
        increment(transaction, "stock")?;
        db.put("stock", 7u64.to_le_bytes())
    });
    assert_eq!((outcome.unwrap_err().kind(), attempts), (ErrorKind::Conflict, 500));
    quick_transact(&db).unwrap();
    assert_eq!(count(db.get("stock").unwrap()), 8);
}
